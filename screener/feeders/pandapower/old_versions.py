"""Bringing a network that an older pandapower saved up to date, for `loading`.

pandapower's `convert_format` does most of it: it renames columns, turns kW into MW, and reverses the sign of version
1's generation. It takes for granted some tables and columns that the earliest versions did not write, and it
changes the meaning of some tap changers. Both are seen to here.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.convert_format import convert_format

from screener.errors import InputError
from screener.feeders.pandapower.tables import MODELLED_TABLES, Net

_FIRST_VERSION = 1.0  # of a file in kW that does not give its version
# The columns that version 1 gained in its later releases, with the values that leave a network as it was.
_LATER_COLUMNS: dict[str, dict[str, Any]] = {
    "line": {"parallel": 1},
    "trafo": {"parallel": 1, "shift_degree": 0.0, "tp_st_degree": np.nan},
    "load": {"scaling": 1.0},
    "sgen": {"scaling": 1.0, "type": None},
    "gen": {"scaling": 1.0},
    "ext_grid": {"va_degree": 0.0},
}


def entries_at_top_level(entries: dict[str, Any]) -> dict[str, Any]:
    """Return a file's entries in the layout of later versions, if it is one that wrote everything as tables."""
    if "parameters" not in entries:
        return entries
    lifted = dict(entries["parameters"]["parameter"])  # "version", "f_hz" and so on
    for name, entry in entries.items():
        if name == "user_pf_options":
            lifted[name] = {option: column["0"] for option, column in entry.items()}
        elif name not in ("parameters", "dtypes") and not name.endswith("_std_types"):
            lifted[name] = entry
    return lifted


def table_from_columns(columns: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Return the table that a dictionary of columns describes."""
    table = pd.DataFrame.from_dict(columns, orient="columns")
    table.index = table.index.astype(np.int64)
    for name in table.columns[table.isna().all()]:
        table[name] = np.nan  # pandas would keep None, which cannot be converted to MW
    return table


def _is_in_kw(net: Net) -> bool:
    """Return whether the network has the columns of version 1."""
    return any("p_kw" in net[table] or "sn_kva" in net[table] for table in MODELLED_TABLES)


def _complete_version_1(net: Net) -> None:
    """Add what `convert_format` expects of a network of version 1."""
    for table, columns in (("sgen", ["p_kw", "q_kvar"]), ("gen", ["p_kw"])):
        if len(net[table]) == 0:
            in_kw = {column.replace("_k", "_m"): column for column in columns}
            net[table] = net[table].rename(columns=in_kw)
    for table, defaults in _LATER_COLUMNS.items():
        for column, value in defaults.items():
            if column not in net[table] and len(net[table]) > 0:
                net[table][column] = value


def _refuse_changed_tap_changers(trafos: Any) -> None:
    """Refuse a tap changer, off its neutral position, that pandapower now reads otherwise than when it was saved."""
    columns_by_version = [
        ("tp_phase_shifter", "tp_pos", "tp_mid", "tp_st_percent", "tp_st_degree"),
        ("tap_phase_shifter", "tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree"),
        ("tap2_phase_shifter", "tap2_pos", "tap2_neutral", "tap2_step_percent", "tap2_step_degree"),
    ]
    for flag, *columns in columns_by_version:
        if flag not in trafos:
            continue
        position, neutral, percent, degrees = trafos.reindex(columns=columns).astype(float).to_numpy().T
        is_off_neutral = np.nan_to_num(position - neutral) != 0
        has_percent = np.nan_to_num(percent) != 0
        has_degrees = np.nan_to_num(degrees) != 0
        # `convert_format` ignores the flag, and takes a step in degrees alone for an ideal phase shifter.
        was_ideal = trafos[flag].fillna(False).to_numpy(bool)
        has_changed = is_off_neutral & np.where(was_ideal, has_percent, has_degrees & ~has_percent)
        if has_changed.any():
            raise InputError(
                f"trafo {trafos.index[has_changed][0]}: its {flag} meant another kind of tap changer than pandapower "
                "now reads from its steps. Open it in pandapower 3, set its tap_changer_type and save it again"
            )


def bring_up_to_date(net: Net, saved_version: Any) -> None:
    """Convert the network to the installed pandapower's format. `saved_version` is None if the file gives none."""
    if _is_in_kw(net):
        net.version = _FIRST_VERSION if saved_version is None else saved_version
        _complete_version_1(net)
    if "tap_changer_type" not in net.trafo:
        _refuse_changed_tap_changers(net.trafo)
    convert_format(net, drop_invalid_geodata=True)
