"""Estimate, by simulation, which points of a plotted plane return to the equilibrium.

The plots draw this estimate of the true region of attraction in grey behind the proved region, to show how conservative
the proof is. It proves nothing itself. A *state* x holds an island's n deviations from its post-event equilibrium, and
a `Plane` is the two-dimensional slice of those states that a plot shows.
"""

from collections.abc import Callable
from typing import NamedTuple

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

_COARSE_POINTS = 17  # along each axis of the first grid
_FAST_REFINEMENTS = 4  # how often the grid's spacing is halved, if simulating is fast
_SLOW_REFINEMENTS = 1  # and if it is slow
_MOST_REFINEMENTS_WITH_LIMITS = 2  # each step of a saturated island has to solve its network anew
_SLOW_FROM_STATES = 40  # an island with this many states is slow to simulate
_EDGE_NEIGHBOURHOOD = 5  # a point is near the region's edge if a square this many points wide has both outcomes

_SLIP_ALLOWANCE_RAD = 3 * np.pi  # a trajectory is given up when an angle goes this far beyond the plotted range
_UNBOUNDED = 1e9  # the same limit for frequencies and voltages: in effect, none


class _Simulator(NamedTuple):
    """A way to simulate one island."""

    returns: Callable[[Floats], Bools]  # tells, for each of the states (k, n), whether it returns to the equilibrium
    is_fast: bool  # whether a fine grid is affordable


def _goal_ellipsoid(island: Island) -> Floats:
    """Return the matrix G of an ellipsoid xᵀGx < 1 around the equilibrium, in which a simulation counts as returned.

    That is the island's first proved region, which is an ellipsoid. If nothing is proved, it is the level set of xᵀPx
    whose longest semi-axis is 0.01. Here AᵀP + PA = −I, and A is the Jacobian at the equilibrium.
    """
    if island.certificates:
        first = island.certificates[0]
        return first.function.quadratic / first.d_star
    model = island.model
    lyapunov_matrix: Floats = solve_continuous_lyapunov(jacobian(model).T, -np.eye(model.state_count))
    smallest_eigenvalue = np.linalg.eigvalsh(lyapunov_matrix)[0]
    return np.asarray(lyapunov_matrix / (1e-4 * smallest_eigenvalue))


def _choose_simulator(island: Island, largest_state: Floats) -> _Simulator:
    """Return the cheapest simulator that suits the island, for starting states within ±`largest_state` (n,)."""
    model = island.model
    decay_per_s = -eigenvalues(model)[0].real  # of the slowest mode: the largest real part comes first
    if not decay_per_s > 0:  # nothing returns to an unstable equilibrium
        return _Simulator(returns=lambda states: np.zeros(len(states), bool), is_fast=True)

    quantity = model.layout.quantity  # (n,): each state's kind; `layout.owner` (n,) is its microgrid
    upper = np.where(quantity == ANGLE, largest_state + _SLIP_ALLOWANCE_RAD, _UNBOUNDED)
    collapsed_voltage_pu = -model.voltage_pu[model.layout.owner]  # the deviation at which a magnitude is zero
    lower = np.where(quantity == VOLTAGE, collapsed_voltage_pu, -upper)
    # `Basin` simulates in fixed steps, and gives up on a state that leaves the box from `lower` to `upper`. A
    # fineness of 2 halves its steps, and doubles the time simulated.
    basin = Basin(model, _goal_ellipsoid(island), lower, upper, fineness=2)
    if basin.outlasts_slowest_mode:  # its steps are enough for the slowest mode to die away
        return _Simulator(returns=basin.returns, is_fast=model.state_count < _SLOW_FROM_STATES)

    # The model is too stiff for `Basin`'s fixed steps, so each state goes to the adaptive integrator.
    def returns(states: Floats) -> Bools:
        return np.array([reaches_equilibrium(model, state, decay_per_s) for state in states], bool)

    return _Simulator(returns, is_fast=False)


def _refined(region: Bools, plane: Plane, simulator: _Simulator) -> Bools:
    """Return the region on a grid of half the spacing. Only the new points near its edge are simulated."""
    count = 2 * len(region) - 1
    coarse_index = np.arange(count) // 2
    for axis in range(region.ndim):
        region = region.take(coarse_index, axis=axis)  # a copy, in which each new point has a neighbour's outcome

    to_simulate = maximum_filter(region, _EDGE_NEIGHBOURHOOD) != minimum_filter(region, _EDGE_NEIGHBOURHOOD)
    coarse_points = tuple(slice(None, None, 2) for _ in range(region.ndim))
    to_simulate[coarse_points] = False  # their outcomes are known from the coarser grid
    region[to_simulate] = simulator.returns(plane.states_at(plane.points(count)[to_simulate]))
    return region


def simulated_region(plane: Plane) -> Bools:
    """Return whether each point of a grid over the plane's window returns to the equilibrium in simulation.

    The grid is `plane.points(len(result))`. It is finer for an island that is fast to simulate.
    """
    corner_states = plane.states_at(plane.points(2)).reshape(-1, plane.island.model.state_count)
    simulator = _choose_simulator(plane.island, largest_state=np.abs(corner_states).max(axis=0))

    grid = plane.points(_COARSE_POINTS)
    states = plane.states_at(grid.reshape(-1, len(plane.axes)))
    region = simulator.returns(states).reshape(grid.shape[:-1])

    refinements = _FAST_REFINEMENTS if simulator.is_fast else _SLOW_REFINEMENTS
    if plane.island.model.limiters is not None:
        refinements = min(refinements, _MOST_REFINEMENTS_WITH_LIMITS)
    for _ in range(refinements):
        region = _refined(region, plane, simulator)
    return region
