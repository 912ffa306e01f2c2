"""The tables of a pandapower network, grouped by what becomes of them, and the names that their rows carry.

A pandapower network has one pandas table for each kind of element, with a row for each element. The modules of this
package use these groups to decide what to convert, what to refuse, and what to report as not used.
"""

from collections import Counter
from typing import Any, TypeAlias

Net: TypeAlias = Any  # a `pandapowerNet`: a dictionary with a pandas table for each kind of element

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
# Curves that are saved as Python objects: a transformer's impedance by tap position, and reactive limits by power.
CURVE_TABLES = ("characteristic", "q_capability_characteristic")
# The columns that hold a bus's index, by table. A switch between two buses also has one in its column `element`.
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(("switch", *SINGLE_BUS_TABLES), ("bus",)),
}
# The percentages of a load's P and Q that are of constant current and of constant impedance.
LOAD_SHARE_COLUMNS = ["const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent"]
BUS_BUS_SWITCH = "b"  # in a switch's column `et` (element type), the code of a switch between two buses


def in_service(table: Any) -> Any:
    """Return the rows of a table whose elements are in service."""
    return table[table["in_service"].astype(bool)]


def grid_buses(net: Net) -> list[int]:
    """Return the indices of the buses in service at which an external grid or a slack generator is in service."""
    generators = in_service(net.gen)
    buses = [*in_service(net.ext_grid)["bus"], *generators["bus"][generators["slack"].astype(bool)]]
    return [bus for bus in buses if net.bus["in_service"][bus]]


def unique_names(table: Any) -> dict[Any, str]:
    """Return the name of each element of a table, by its index. Blank names and shared names are left out."""
    names = {index: str(name).strip() for index, name in table["name"].dropna().items()}
    name_counts = Counter(names.values())
    return {index: name for index, name in names.items() if name and name_counts[name] == 1}
