"""Time-domain simulation. It explains and ranks; it never certifies."""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from screener.arrays import Floats
from screener.dynamics.controls import Controls, Plant
from screener.dynamics.equations import eigenvalues, many_rates, write_rates
from screener.dynamics.model import ANGLE, OMEGA, Model
from screener.jit import compiled

_SETTLED = 1e-3  # rad, rad/s or pu
_RUNAWAY_RAD = 8 * np.pi
_LONGEST_S = 1e5
_STEPS = 200_000


@compiled
def _rates(measurement: Floats, _time: float, *arrays: Any) -> Floats:
    """The plant comes as loose arrays, which numba dispatches ten times faster than a named tuple."""
    plant = Plant(arrays[0], Controls(*arrays[1:7]), arrays[7], arrays[8], arrays[9])
    rates = np.empty_like(measurement)
    write_rates(plant, measurement, np.empty(len(plant.angle_rad), np.complex128), rates)
    return rates


def trajectory(plant: Plant, start: Floats, times_s: Floats, tolerance: float = 1e-8) -> Floats:
    """The measurements (times, 3m) from `start` at `times_s[0]`; NaN if the integration breaks down."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            path = odeint(
                _rates,
                start,
                times_s,
                args=(plant.admittance, *plant.controls, *plant[2:]),
                rtol=tolerance,
                atol=tolerance,
                mxstep=_STEPS,
            )
        except ODEintWarning:
            return np.full((len(times_s), len(start)), np.nan)
    return np.asarray(path)


def reaches_equilibrium(model: Model, state: Floats, decay_per_s: float | None = None) -> bool:
    """Whether the simulation from `state` settles at the origin. One that ends a turn away does not."""
    decay = -eigenvalues(model)[0].real if decay_per_s is None else decay_per_s
    if not decay > 0:
        return False
    if np.abs(state).max() < _SETTLED:
        return True
    quantity = model.layout.quantity
    runaway = _RUNAWAY_RAD + np.abs(state).max()
    measurement, span = model.measurement(state), min(1 / decay, 1.0)
    elapsed = 0.0
    while elapsed < min(100 / decay + 100, _LONGEST_S):
        measurement = trajectory(model.plant, measurement, np.array([0.0, span]), 1e-7)[-1]
        previous, state = state, model.deviation(measurement)
        if np.abs(state).max() < _SETTLED:
            return True
        stuck = np.abs(state - previous).max() < 1e-6 * min(1.0, span * decay)
        if stuck or not (np.abs(state[quantity == ANGLE]) < runaway).all() or np.isnan(state).any():
            return False
        elapsed, span = elapsed + span, min(1.5 * span, 2 / decay)
    return False


def settle(plant: Plant, start: Floats) -> Floats | None:
    """The measurement at which the plant comes to rest, up to a common drift; None if it does not."""
    count, measurement = len(plant.controls.m_active), start
    for span in 2.0 ** np.arange(10):
        before, measurement = trajectory(plant, measurement, np.array([0.0, span]), 1e-7)
        rates = many_rates(plant, measurement[None]).reshape(3, count)
        if max(np.ptp(rates[ANGLE]), np.abs(rates[OMEGA:]).max()) < 1e-5:
            return np.asarray(measurement)
        slipped = np.ptp(np.append((measurement - before)[:count], [0.0] * (len(plant.admittance) > count)))
        if not slipped < 4 * _RUNAWAY_RAD:
            break
    return None
