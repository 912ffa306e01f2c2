"""Which states of a plane return to the equilibrium in simulation."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.ndimage import maximum_filter, minimum_filter

from screener.arrays import Bools, Floats
from screener.dynamics.basin import Basin
from screener.dynamics.equations import eigenvalues, jacobian
from screener.dynamics.model import ANGLE, VOLTAGE
from screener.dynamics.simulation import reaches_equilibrium
from screener.reports.plots.case import Island
from screener.reports.plots.plane import Plane

_COARSE = 17
_LARGE_STATES = 40


def simulator(island: Island, reach: Floats) -> tuple[Callable[[Floats], Bools], bool]:
    """A test of states (k, n) within ±`reach`, and whether it is fast. It stops in a proved ellipsoid, if any."""
    model, quantity = island.model, island.model.layout.quantity
    decay = -eigenvalues(model)[0].real
    if not decay > 0:
        return lambda states: np.zeros(len(states), bool), True
    if island.certificates:
        goal = island.certificates[0].function.quadratic / island.certificates[0].d_star
    else:
        goal = solve_continuous_lyapunov(jacobian(model).T, -np.eye(model.states))
        goal /= 1e-4 * np.linalg.eigvalsh(goal)[0]
    upper = np.where(quantity == ANGLE, reach + 3 * np.pi, 1e9)
    basin = Basin(model, goal, np.where(quantity == VOLTAGE, -model.voltage_pu[model.layout.owner], -upper), upper, 2)
    if basin.outlasts_slowest_mode:
        return basin.holds, model.states < _LARGE_STATES
    return lambda states: np.array([reaches_equilibrium(model, state, decay) for state in states], bool), False


def simulated_region(plane: Plane) -> Bools:
    """On a grid of the window. It starts coarse, and only its boundary is simulated again as it is refined."""
    reach = np.abs(plane.points(2) @ plane.span).reshape(-1, plane.span.shape[1]).max(axis=0)
    returns, is_fast = simulator(plane.island, reach)
    grid = plane.points(_COARSE)
    region = returns(grid.reshape(-1, len(plane.axes)) @ plane.span).reshape(grid.shape[:-1])
    for _ in range(4 if is_fast else 1):
        count = 2 * len(region) - 1
        region = region[np.ix_(*[np.arange(count) // 2] * region.ndim)]
        doubtful = maximum_filter(region, 5) != minimum_filter(region, 5)
        doubtful[(slice(None, None, 2),) * region.ndim] = False
        region[doubtful] = returns(plane.points(count)[doubtful] @ plane.span)
    return region
