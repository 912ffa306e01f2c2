"""Finding a voltage base for the buses of a balanced feeder whose file gives them none.

The MATPOWER and pandapower readers call `inherited_kv`. Buses that lines and switches join are at one voltage level,
so a bus can take its base from any other on its level.
"""

import numpy as np

from screener.arrays import Floats, Ints
from screener.grid.graph import components


def inherited_kv(bus_kv: Floats, joined: Ints) -> Floats:
    """Return `bus_kv` (buses,) with each base that is not a positive number taken from the bus's voltage level.

    `joined` (pairs, 2) has the positions of the buses at the ends of each line or switch. A base is left at zero if its
    level has none, or several that differ.
    """
    is_known = np.isfinite(bus_kv) & (bus_kv > 0)
    level = components(len(bus_kv), [joined])
    highest_kv = np.zeros(len(bus_kv))  # by level
    lowest_kv = np.full(len(bus_kv), np.inf)
    np.maximum.at(highest_kv, level[is_known], bus_kv[is_known])
    np.minimum.at(lowest_kv, level[is_known], bus_kv[is_known])
    level_kv = np.where(highest_kv == lowest_kv, highest_kv, 0.0)
    return np.where(is_known, bus_kv, level_kv[level])
