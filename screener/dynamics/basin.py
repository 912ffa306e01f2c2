"""A fast, rough simulation of many states at once, to estimate which of them return to the equilibrium.

The basin, or region of attraction, is the set of states from which an island returns to its equilibrium. Training uses
the estimate to ignore states that no certificate could cover, and the plots draw it behind the proved region. It comes
from fixed-step integration, so it proves nothing.

A *measurement* holds the absolute angles, then the frequency offsets, then the voltage magnitudes of the m microgrids,
and has shape (3m,). A *state* x holds the n deviations from the equilibrium that the island's model uses.
"""

import numpy as np

from screener.arrays import Bools, Floats
from screener.dynamics.controls import Plant
from screener.dynamics.equations import eigenvalues, write_rates
from screener.dynamics.model import Model
from screener.jit import compiled, inlined

_MAX_STEPS = 1500  # for one trajectory, at fineness 1
_TIME_CONSTANTS = 8  # how long to simulate, in time constants of the slowest mode
_EXTRA_STEPS = 20  # so that a model whose modes are all fast still gets enough steps
_STEPS_PER_RADIAN = 3  # of the fastest oscillation
_STALLED_CHANGE = 1e-4  # a measurement whose entries change by less than this in a step, in total, has stopped


@inlined
def _write_state(projection: Floats, equilibrium: Floats, measurement: Floats, state: Floats) -> None:
    """Put projection · measurement − equilibrium into `state`."""
    for i in range(len(state)):
        state[i] = -equilibrium[i]
        for k in range(len(measurement)):
            state[i] += projection[i, k] * measurement[k]


@inlined
def _is_in_box(state: Floats, lower: Floats, upper: Floats) -> bool:
    """Return whether lower < state < upper in every entry. A state with a NaN is outside."""
    inside = True
    for i in range(len(state)):
        inside &= lower[i] < state[i] < upper[i]
    return inside


@inlined
def _quadratic_form(matrix: Floats, state: Floats) -> float:
    """Return xᵀ matrix x for the state x."""
    total = 0.0
    for i in range(len(state)):
        for k in range(len(state)):
            total += state[i] * matrix[i, k] * state[k]
    return total


@compiled
def _reach_goal(
    plant: Plant,
    starts: Floats,
    projection: Floats,
    equilibrium: Floats,
    lower: Floats,
    upper: Floats,
    goal: Floats,
    step_s: float,
    steps: int,
) -> Bools:
    """Return, for each measurement in `starts` (k, 3m), whether its trajectory enters the ellipsoid xᵀ goal x < 1.

    The state is x = projection · measurement − equilibrium. A trajectory fails if x leaves the box from `lower` to
    `upper`, stops elsewhere, or has not arrived after `steps` steps of Kutta's third-order Runge-Kutta method.
    """
    size = starts.shape[1]
    arrived = np.zeros(len(starts), np.bool_)

    # All work arrays are made here, because allocating in the loop would cost more than the arithmetic.
    phasors = np.empty(len(plant.angle_rad), np.complex128)
    state = np.empty(len(equilibrium))
    measurement = np.empty(size)
    trial = np.empty(size)
    start_rates = np.empty(size)
    middle_rates = np.empty(size)
    end_rates = np.empty(size)

    for row in range(len(starts)):
        for k in range(size):  # numba takes seconds longer to compile an assignment of the whole row
            measurement[k] = starts[row, k]
        for _ in range(steps):
            _write_state(projection, equilibrium, measurement, state)
            if not _is_in_box(state, lower, upper):
                break
            if _quadratic_form(goal, state) < 1:
                arrived[row] = True
                break

            write_rates(plant, measurement, phasors, start_rates)
            total_rate = 0.0
            for k in range(size):
                trial[k] = measurement[k] + 0.5 * step_s * start_rates[k]
                total_rate += abs(start_rates[k])
            if total_rate * step_s < _STALLED_CHANGE:  # it rests at some other equilibrium
                break

            write_rates(plant, trial, phasors, middle_rates)
            for k in range(size):
                trial[k] = measurement[k] + step_s * (2 * middle_rates[k] - start_rates[k])

            write_rates(plant, trial, phasors, end_rates)
            for k in range(size):
                measurement[k] += step_s / 6 * (start_rates[k] + 4 * middle_rates[k] + end_rates[k])
    return arrived


class Basin:
    """The states x that, in simulation, reach the ellipsoid xᵀ goal x < 1 without leaving a box.

    The model must be linearly stable. `goal` has shape (n, n), and the box runs from `lower` to `upper`, both (n,).
    `fineness` shortens the steps, and lengthens the time simulated, by that factor.

    `outlasts_slowest_mode` is false if the modes' speeds differ so much that the slowest needs more steps than are
    allowed. Some states that do return are then reported as not returning.
    """

    def __init__(self, model: Model, goal: Floats, lower: Floats, upper: Floats, fineness: int = 1) -> None:
        self._model = model
        self._goal = goal
        # Contiguous copies keep the kernel to one compiled signature.
        self._lower = np.array(lower, float)
        self._upper = np.array(upper, float)
        # `project` picks the states from a measurement. It is linear, so projecting the identity gives its matrix.
        self._projection = np.ascontiguousarray(model.project(np.eye(len(model.equilibrium_measurement))).T)  # (n, 3m)

        modes = eigenvalues(model)  # the largest real part first
        fastest_per_s = max(np.abs(modes).max(), _STEPS_PER_RADIAN * np.abs(modes.imag).max())
        slowest_decay_per_s = -modes[0].real
        coarse_step_s = float(1 / fastest_per_s)
        steps_needed = _TIME_CONSTANTS / (slowest_decay_per_s * coarse_step_s) + _EXTRA_STEPS

        self.outlasts_slowest_mode = bool(steps_needed <= fineness * _MAX_STEPS)
        self._steps = int(fineness**2 * min(_MAX_STEPS, steps_needed))
        self._step_s = coarse_step_s / fineness

    def returns(self, states: Floats) -> Bools:
        """Return, for each of the states (k, n), whether its simulation reaches the goal ellipsoid."""
        model = self._model
        return _reach_goal(
            plant=model.plant,
            starts=model.measurement_at(states),
            projection=self._projection,
            equilibrium=model.project(model.equilibrium_measurement),
            lower=self._lower,
            upper=self._upper,
            goal=self._goal,
            step_s=self._step_s,
            steps=self._steps,
        )
