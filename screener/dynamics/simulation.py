"""Time-domain simulation of an island's droop equations, with SciPy's adaptive integrator.

Screening uses it for the trajectory during a fault, to tell `unproven` from `unstable`, and to find the equilibrium at
which an island settles. The reports use it for time responses. A simulation never makes a contingency secure.

A `Plant` holds an island's reduced network, droop gains and set-points. Its variables are a *measurement*, of shape
(3m,): the absolute angles, then the frequency offsets ω, then the voltage magnitudes of the m microgrids. A `Model` is
a plant together with an equilibrium, and its *state* holds the deviations from that equilibrium.
"""

import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from screener.arrays import Bools, Complexes, Floats
from screener.dynamics.controls import Controls, Limiters, Plant
from screener.dynamics.equations import eigenvalues, many_rates, write_rates
from screener.dynamics.model import ANGLE, OMEGA, Model
from screener.jit import compiled

_MAX_STEPS = 200_000  # that the integrator may take between two output times
_SETTLING_TOLERANCE = 1e-7  # the integrator's tolerance where only the end of a trajectory matters

_AT_EQUILIBRIUM = 1e-3  # a state has arrived when every deviation is below this, in rad, rad/s or pu
_STALLED_CHANGE = 1e-6  # a state has stopped when it moves less than this in a time constant, in the same units
_AT_REST_RATE = 1e-5  # a plant is at rest when its rates are below this, in the same units per second
_RUNAWAY_RAD = 8 * np.pi  # four turns: an angle that slips this far is taken to have lost synchronism
_LONGEST_S = 1e5  # the most time that is simulated from one state


@compiled
def _rates(
    measurement: Floats,
    _time_s: float,
    admittance: Complexes,
    frequency_droop: Bools,
    m_active: Floats,
    d_active: Floats,
    voltage_droop: Bools,
    m_voltage: Floats,
    d_voltage: Floats,
    angle_rad: Floats,
    voltage_pu: Floats,
    power_pu: Complexes,
    limiters: Limiters | None,
) -> Floats:
    """Return the time derivative of a measurement. The integrator calls this at every step.

    The plant comes as its separate arrays, because numba dispatches those ten times faster than a named tuple.
    """
    controls = Controls(frequency_droop, m_active, d_active, voltage_droop, m_voltage, d_voltage)
    plant = Plant(admittance, controls, angle_rad, voltage_pu, power_pu, limiters)
    phasors = np.empty(len(angle_rad), np.complex128)
    rates = np.empty_like(measurement)
    write_rates(plant, measurement, phasors, rates)
    return rates


def trajectory(plant: Plant, start: Floats, times_s: Floats, tolerance: float = 1e-8) -> Floats:
    """Integrate from the measurement `start` at `times_s[0]`, and return the measurements (times, 3m) at `times_s`.

    `tolerance` is both relative and absolute. If the integration breaks down, every entry of the result is NaN.
    """
    setpoints = (plant.angle_rad, plant.voltage_pu, plant.power_pu)
    plant_arrays = (plant.admittance, *plant.controls, *setpoints, plant.limiters)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)  # odeint reports a failure only as a warning
        try:
            path = odeint(_rates, start, times_s, args=plant_arrays, rtol=tolerance, atol=tolerance, mxstep=_MAX_STEPS)
        except ODEintWarning:
            return np.full((len(times_s), len(start)), np.nan)
    return np.asarray(path)


def _measurement_after(plant: Plant, start: Floats, duration_s: float) -> Floats:
    """Return the measurement that the plant reaches `duration_s` after `start`; NaN if the integration breaks down."""
    path = trajectory(plant, start, np.array([0.0, duration_s]), _SETTLING_TOLERANCE)
    return np.asarray(path[-1])


def reaches_equilibrium(model: Model, state: Floats, decay_per_s: float | None = None) -> bool:
    """Return whether the simulation from `state` settles at the model's equilibrium.

    One that slips a pole and settles a whole turn away does not count. `decay_per_s` is the decay rate of the slowest
    linear mode, which a caller that has the eigenvalues can pass to save computing them again.
    """
    if decay_per_s is None:
        decay_per_s = -eigenvalues(model)[0].real  # the first has the largest real part
    if not decay_per_s > 0:
        return False
    if np.abs(state).max() < _AT_EQUILIBRIUM:
        return True

    is_angle = model.layout.quantity == ANGLE  # a mask of the states
    runaway_rad = _RUNAWAY_RAD + np.abs(state).max()
    time_limit_s = min(100 / decay_per_s + 100, _LONGEST_S)  # a hundred time constants, and a hundred seconds more

    # The intervals start short, so that a runaway is noticed early, and grow to two time constants.
    interval_s = min(1 / decay_per_s, 1.0)
    elapsed_s = 0.0
    measurement = model.measurement_at(state)
    while elapsed_s < time_limit_s:
        previous_state = state
        measurement = _measurement_after(model.plant, measurement, interval_s)
        state = model.deviation(measurement)
        if np.abs(state).max() < _AT_EQUILIBRIUM:
            return True

        time_constants = min(1.0, interval_s * decay_per_s)
        stopped_elsewhere = np.abs(state - previous_state).max() < _STALLED_CHANGE * time_constants
        in_synchronism = (np.abs(state[is_angle]) < runaway_rad).all()
        if stopped_elsewhere or not in_synchronism or np.isnan(state).any():
            return False

        elapsed_s += interval_s
        interval_s = min(1.5 * interval_s, 2 / decay_per_s)
    return False


def settle(plant: Plant, start: Floats) -> Floats | None:
    """Simulate from the measurement `start`, and return the measurement at which the plant comes to rest.

    At rest, all angles may still turn together, as they do in an island off nominal frequency. The result is None if
    the angles slip apart, if the integration breaks down, or if the plant still moves after 1,023 s.
    """
    microgrid_count = len(plant.controls.m_active)
    has_grid = len(plant.admittance) > microgrid_count
    measurement = start
    for interval_s in 2.0 ** np.arange(10):
        previous = measurement
        measurement = _measurement_after(plant, previous, interval_s)

        rates = many_rates(plant, measurement[None]).reshape(3, microgrid_count)
        angle_rate_spread = np.ptp(rates[ANGLE])  # among the microgrids only; a grid's angle is not compared
        largest_other_rate = np.abs(rates[OMEGA:]).max()  # of the frequencies and the magnitudes
        if max(angle_rate_spread, largest_other_rate) < _AT_REST_RATE:
            return measurement

        angle_changes_rad = (measurement - previous)[:microgrid_count]
        if has_grid:
            angle_changes_rad = np.append(angle_changes_rad, 0.0)  # the grid's angle does not move
        if not np.ptp(angle_changes_rad) < 4 * _RUNAWAY_RAD:  # written so that NaN also ends the search
            return None
    return None
