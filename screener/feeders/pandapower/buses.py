"""Checking the buses of a pandapower network, and preparing them for pandapower's own routines.

`network` calls `prepare_buses` before anything is converted or solved. pandapower allocates arrays as long as its
largest index, and files that come from other programs have indices in the billions. So such buses are renumbered, and
every bus keeps the file's index as its name, in a column of its own.
"""

import numpy as np
import pandas as pd

from screener.arrays import Floats, Ints
from screener.errors import InputError, named_buses
from screener.feeders.base_voltages import inherited_kv
from screener.feeders.pandapower.tables import BUS_BUS_SWITCH, BUS_COLUMNS, Net

SAVED_INDEX = "screener_name"  # the column of the bus table that has each bus's index in the file, as text

_LARGEST_KEPT_INDEX = 1_000_000
_PLAUSIBLE_RATIO = 1.3  # a bus's voltage base is within this factor of the rating of a winding at it


def bus_names(net: Net) -> dict[int, str]:
    """Return the name of each bus by its index."""
    return dict(net.bus[SAVED_INDEX].items())


def _check_references(net: Net) -> None:
    """Refuse a repeated bus index, and an element at a bus that the network does not have."""
    if not net.bus["in_service"].any():
        raise InputError("it has no bus that is in service")
    if not net.bus.index.is_unique:
        raise InputError(f"the bus index {net.bus.index[net.bus.index.duplicated()][0]} is used more than once")
    references = [(table, net[table][column]) for table, columns in BUS_COLUMNS.items() for column in columns]
    references.append(("switch", net.switch["element"][net.switch["et"] == BUS_BUS_SWITCH]))
    for table, buses in references:
        missing = buses[~buses.isin(net.bus.index)]
        if len(missing) > 0:
            raise InputError(f"{table} {missing.index[0]} names bus {missing.iloc[0]}, which the network does not have")


def _renumber(net: Net) -> None:
    """Number the buses from 0, in the order of their table."""
    saved_indices = net.bus.index
    for table, columns in BUS_COLUMNS.items():
        for column in columns:
            net[table][column] = saved_indices.get_indexer(net[table][column])
    is_between_buses = net.switch["et"] == BUS_BUS_SWITCH
    elements = net.switch["element"]
    net.switch["element"] = np.where(is_between_buses, saved_indices.get_indexer(elements), elements)
    net.bus = net.bus.reset_index(drop=True)


def _joined_positions(net: Net) -> Ints:
    """Return the positions (pairs, 2) in the bus table of the buses that each line or bus-bus switch joins."""
    switches = net.switch[net.switch["et"] == BUS_BUS_SWITCH]
    ends = np.concatenate([net.line[["from_bus", "to_bus"]], switches[["bus", "element"]]]).astype(np.int64)
    return np.asarray(net.bus.index.get_indexer(ends.ravel()).reshape(-1, 2))


def _windings(net: Net) -> tuple[Ints, Floats]:
    """Return, for each transformer winding, its bus's position in the bus table and its rated voltage in kV."""
    positions = []
    rated_kv = []
    for table in ("trafo", "trafo3w"):
        for column in BUS_COLUMNS[table]:
            side = column.removesuffix("_bus")
            positions.append(net.bus.index.get_indexer(net[table][column]))
            rated_kv.append(net[table][f"vn_{side}_kv"].to_numpy(float))
    return np.concatenate(positions), np.concatenate(rated_kv)


def _complete_bases(net: Net) -> list[str]:
    """Give each bus without a voltage base that of its level, or of a winding on it. Return notes on doubtful bases."""
    names = net.bus[SAVED_INDEX].to_numpy()
    joined = _joined_positions(net)
    winding_positions, winding_kv = _windings(net)
    saved_kv = pd.to_numeric(net.bus["vn_kv"], errors="coerce").to_numpy(float)
    bus_kv = inherited_kv(saved_kv, joined)
    is_unknown = bus_kv[winding_positions] == 0
    bus_kv[winding_positions[is_unknown]] = winding_kv[is_unknown]
    bus_kv = inherited_kv(bus_kv, joined)
    is_needed = np.isin(np.arange(len(bus_kv)), joined)  # without a base, a line's ohms cannot be put in per unit
    if (bus_kv[is_needed] == 0).any():
        unknown = named_buses(list(names[is_needed & (bus_kv == 0)]))
        raise InputError(f"vn_kv is missing or not positive at {unknown}, and no other bus or transformer gives it")
    net.bus["vn_kv"] = bus_kv

    ratios = np.concatenate([bus_kv[winding_positions] / winding_kv, bus_kv[joined[:, 1]] / bus_kv[joined[:, 0]]])
    is_implausible = (ratios > _PLAUSIBLE_RATIO) | (ratios < 1 / _PLAUSIBLE_RATIO)
    doubtful = np.unique(np.concatenate([winding_positions, joined[:, 1]])[is_implausible])
    notes = []
    if (bus_kv != saved_kv).any():
        completed = named_buses(list(names[bus_kv != saved_kv]))
        notes.append(f"vn_kv is missing at {completed}, and is taken from any lines and transformers there")
    if len(doubtful) > 0:
        notes.append(
            f"vn_kv at {named_buses(list(names[doubtful]))} is far from the voltage of a transformer or line there. "
            "It is used as it stands, as in pandapower, so check it"
        )
    return notes


def prepare_buses(net: Net) -> list[str]:
    """Check and name the buses, and complete their voltage bases. This changes `net`, and returns any notes."""
    _check_references(net)
    net.bus[SAVED_INDEX] = net.bus.index.map(str)
    if net.bus.index.min() < 0 or net.bus.index.max() > _LARGEST_KEPT_INDEX:
        _renumber(net)
    for table in ("gen", "ext_grid"):  # pandapower allocates by their indices too, and nothing is named after those
        net[table] = net[table].reset_index(drop=True)
    return _complete_bases(net)
