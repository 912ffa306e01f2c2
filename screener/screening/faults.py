"""The fault-on trajectory, and critical clearing times along it."""

from collections.abc import Callable

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import at_setpoints, held_plant
from screener.dynamics.simulation import trajectory
from screener.grid.contingencies import Fault
from screener.grid.operating_point import OperatingPoint

HORIZON_S = 2.0
STEP_S = 0.001
_SCAN = 20  # steps between the clearing times that are simulated before bisection


def clearing_times(fault: Fault) -> Floats:
    """The times at which the trajectory is examined. They include the study's own."""
    horizon = max(HORIZON_S, 1.5 * fault.clearing_time_s)
    return np.union1d(np.linspace(0, horizon, round(HORIZON_S / STEP_S) + 1).round(9), [fault.clearing_time_s])


def fault_on(point: OperatingPoint, fault: Fault, times_s: Floats) -> Floats:
    """The measurements (times, 3, microgrids) of all microgrids while the fault lasts."""
    count = len(point.microgrids)
    path = np.empty((len(times_s), 3, count))
    for part in point.reducer.faulted(fault.bus).islands:
        if members := [index for index in part.terminals if index < count]:
            plant = held_plant(point, part.terminals, part.admittance)
            path[:, :, members] = trajectory(plant, at_setpoints(plant), times_s, 1e-10).reshape(len(times_s), 3, -1)
    return path


def leading_by_search(count: int, holds: Callable[[int], bool]) -> int:
    """The first index at which a costly test fails, by a scan and bisection. One between two that pass is missed."""
    good = -1
    for bad in [*range(0, count - 1, _SCAN), count - 1]:
        if not holds(bad):
            while bad - good > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if holds(middle) else (good, middle)
            return bad
        good = bad
    return count
