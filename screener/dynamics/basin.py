"""Rough simulation of many states at once, to tell the learner which of them are worth winning."""

import numpy as np

from screener.arrays import Bools, Floats
from screener.dynamics.controls import Plant
from screener.dynamics.equations import eigenvalues, write_rates
from screener.dynamics.model import Model
from screener.jit import compiled

_MAX_STEPS = 1500


@compiled
def _arrivals(
    plant: Plant, starts: Floats, view: Floats, origin: Floats, box: Floats, goal: Floats, step: float, steps: int
) -> Bools:
    """Kutta's third-order method. The state is view·measurement − origin."""
    size, states = starts.shape[1], len(origin)
    arrived, phasors = np.zeros(len(starts), np.bool_), np.empty(len(plant.angle_rad), np.complex128)
    now, trial, state = np.empty(size), np.empty(size), np.empty(states)
    first, second, third = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(starts)):
        now[:] = starts[row]
        for _ in range(steps):
            inside, level, speed = True, 0.0, 0.0
            for i in range(states):
                state[i] = -origin[i]
                for k in range(size):
                    state[i] += view[i, k] * now[k]
                inside &= box[0, i] < state[i] < box[1, i]
            for i in range(states):
                for k in range(states):
                    level += state[i] * goal[i, k] * state[k]
            if level < 1 or not inside:
                arrived[row] = inside
                break
            write_rates(plant, now, phasors, first)
            for k in range(size):
                trial[k] = now[k] + 0.5 * step * first[k]
                speed += abs(first[k])
            if speed * step < 1e-4:  # at some other equilibrium
                break
            write_rates(plant, trial, phasors, second)
            for k in range(size):
                trial[k] = now[k] + step * (2 * second[k] - first[k])
            write_rates(plant, trial, phasors, third)
            for k in range(size):
                now[k] += step / 6 * (first[k] + 4 * second[k] + third[k])
    return arrived


class Basin:
    """The states that reach the ellipsoid xᵀ goal x < 1 without leaving the box from `lower` to `upper`.

    `fineness` shortens the steps, and lengthens the time simulated, by that factor.
    """

    def __init__(self, model: Model, goal: Floats, lower: Floats, upper: Floats, fineness: int = 1) -> None:
        values = eigenvalues(model)
        self._model, self._goal, self._box = model, goal, np.array([lower, upper])
        self._view = np.ascontiguousarray(model.project(np.eye(len(model.at_rest))).T)
        self._step = float(1 / max(np.abs(values).max(), 3 * np.abs(values.imag).max()))
        needed = 8 / (-values[0].real * self._step) + 20
        self.outlasts_slowest_mode = bool(needed <= fineness * _MAX_STEPS)
        self._steps = int(fineness**2 * min(_MAX_STEPS, needed))
        self._step /= fineness

    def holds(self, states: Floats) -> Bools:
        """Which of the states (k, n) seem to."""
        model = self._model
        origin = model.project(model.at_rest)
        return _arrivals(
            model.plant, model.measurement(states), self._view, origin, self._box, self._goal, self._step, self._steps
        )
