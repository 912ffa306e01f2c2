"""The tables of a pandapower network, grouped by what becomes of them, and the names that their rows carry.

A pandapower network has one pandas table for each kind of element, with a row for each element. The modules of this
package use these groups to decide what to convert, what to refuse, and what to report as not used.
"""

from collections import Counter
from typing import Any

# The elements that join buses. Switches between two buses are branches too, but share their table with other switches.
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
# The elements that stand at one bus.
SINGLE_BUS_TABLES = (
    "load",
    "sgen",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    "storage",
    "gen",
    "shunt",
    "ward",
    "xward",
    "ext_grid",
)
# Everything that has a place in the feeder. A shipped network's hash is taken over these tables, in this order.
MODELLED_TABLES = ("bus", "switch", *BRANCH_TABLES, *SINGLE_BUS_TABLES)
# FACTS and DC elements, which cannot be modelled. One that is in service stops the load.
REFUSED_TABLES = (
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "dcline",
    "line_dc",
    "load_dc",
    "source_dc",
)
# Parameters that depend on a tap or step position, which pandapower looks up as it converts the network.
CHARACTERISTIC_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")


def unique_names(table: Any) -> dict[Any, str]:
    """Return the name of each element of a table, by its index. Blank names and shared names are left out."""
    names = {index: str(name).strip() for index, name in table["name"].dropna().items()}
    name_counts = Counter(names.values())
    return {index: name for index, name in names.items() if name and name_counts[name] == 1}
