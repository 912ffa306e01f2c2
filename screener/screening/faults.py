"""The fault-on trajectory, and the search for a critical clearing time along it.

While a fault lasts, the microgrids move from their pre-event state along the *fault-on trajectory*. Each point on it
is the state from which they would have to recover if the fault were cleared at that time. The *critical clearing time*
is the time from which they no longer do. The trajectory is integrated numerically, and is not proved.
"""

from collections.abc import Callable

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import at_setpoints, held_plant
from screener.dynamics.model import QUANTITIES
from screener.dynamics.simulation import trajectory
from screener.grid.contingencies import Fault
from screener.grid.operating_point import OperatingPoint

_HORIZON_S = 2.0  # the longest clearing time that is examined, unless the fault's own is too close to it
_HORIZON_OVER_CLEARING_TIME = 1.5  # the horizon is at least this many times the fault's own clearing time
_INTERVALS = 2000  # between the examined times; they are 1 ms long at the usual horizon
_TIME_DECIMALS = 9  # rounding makes an examined time equal to a clearing time that the study gives in milliseconds
_INTEGRATION_TOLERANCE = 1e-10
_SCAN_STRIDE = 20  # one in so many of the times is tested before bisection


def clearing_times(fault: Fault) -> Floats:
    """The times, in seconds and in order, at which the trajectory is examined. They include the fault's own."""
    horizon_s = max(_HORIZON_S, _HORIZON_OVER_CLEARING_TIME * fault.clearing_time_s)
    even_times_s = np.linspace(0, horizon_s, _INTERVALS + 1).round(_TIME_DECIMALS)
    return np.union1d(even_times_s, [fault.clearing_time_s])


def fault_on(point: OperatingPoint, fault: Fault, times_s: Floats) -> Floats:
    """The fault-on trajectory (times, 3, microgrids): the angle, ω and magnitude of every microgrid at these times."""
    microgrids = len(point.microgrids)
    path = np.empty((len(times_s), len(QUANTITIES), microgrids))
    for island in point.reducer.faulted(fault.bus).islands:
        members = [index for index in island.terminals if index < microgrids]  # the other terminals are grids
        if not members:
            continue
        # The island keeps its pre-event set-points, and starts from them. A measurement (3m,) has its m angles, then
        # its ω, then its magnitudes.
        plant = held_plant(point, island.terminals, island.admittance)
        measurements = trajectory(plant, at_setpoints(plant), times_s, _INTEGRATION_TOLERANCE)
        path[:, :, members] = measurements.reshape(len(times_s), len(QUANTITIES), -1)
    return path


def _bisect(passing: int, failing: int, passes: Callable[[int], bool]) -> int:
    """An index between these two that fails the test, and that comes right after one that passes."""
    while failing - passing > 1:
        middle = (passing + failing) // 2
        if passes(middle):
            passing = middle
        else:
            failing = middle
    return failing


def first_failure(count: int, passes: Callable[[int], bool]) -> int:
    """The first index below `count` at which a costly test fails, or `count` if none does.

    The indices are scanned in strides and then bisected, so a failure between two scanned ones that pass is missed.
    """
    last_passing = -1  # before the first index, so that a failure at 0 gives 0
    for index in [*range(0, count - 1, _SCAN_STRIDE), count - 1]:
        if not passes(index):
            return _bisect(last_passing, index, passes)
        last_passing = index
    return count
