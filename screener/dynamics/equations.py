"""The droop equations, as simulation and training evaluate them."""

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.dynamics.controls import Plant
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.grid.powerflow import Flow, power_derivatives
from screener.jit import compiled, helper


@helper
def write_rates(plant: Plant, measurement: Floats, phasors: Complexes, rates: Floats) -> None:
    """Put the rates of one measurement into `rates`. `phasors` (terminals,) is scratch space."""
    controls = plant.controls
    count = len(controls.m_active)
    for k in range(len(phasors)):
        angle = measurement[k] if k < count else plant.angle_rad[k]
        voltage = measurement[2 * count + k] if k < count else plant.voltage_pu[k]
        phasors[k] = complex(voltage * np.cos(angle), voltage * np.sin(angle))
    for k in range(count):
        current = 0j
        for j in range(len(phasors)):
            current += plant.admittance[k, j] * phasors[j]
        shortfall = plant.power_pu[k] - phasors[k] * current.conjugate()
        omega, inertia, droop = measurement[count + k], controls.m_active[k], controls.d_active[k]
        rates[count + k] = rates[2 * count + k] = 0.0
        if controls.frequency_droop[k]:
            rates[k], rates[count + k] = omega, (shortfall.real - droop * omega) / inertia
        else:
            rates[k] = (droop * shortfall.real - (measurement[k] - plant.angle_rad[k])) / inertia
        if controls.voltage_droop[k]:
            sag = plant.voltage_pu[k] - measurement[2 * count + k]
            rates[2 * count + k] = (controls.d_voltage[k] * shortfall.imag + sag) / controls.m_voltage[k]


@compiled
def many_rates(plant: Plant, measurements: Floats) -> Floats:
    """The rates of measurements (k, 3m)."""
    rates, phasors = np.empty_like(measurements), np.empty(len(plant.angle_rad), np.complex128)
    for row in range(len(measurements)):
        write_rates(plant, measurements[row], phasors, rates[row])
    return rates


def state_rates(model: Model, states: Floats) -> Floats:
    """f(x) for states of shape (k, n)."""
    return model.project(many_rates(model.plant, model.measurement(states)))


def linear_part(model: Model) -> tuple[Floats, Floats]:
    """L (n, n) and g (2, t) in f = Lx − g ΔS, where ΔS is a terminal's change of P (row 0) or Q (row 1).

    Each entry is exact or the result of one division.
    """
    controls, (angle, omega, voltage), count = model.controls, model.layout.index, len(model.microgrids)
    matrix, gains = np.zeros((model.states + 1,) * 2), np.zeros((2, len(model.admittance)))
    swings = controls.frequency_droop
    driven = driven_states(model)[0, :count]
    matrix[driven, driven] = -np.where(swings, controls.d_active, 1.0) / controls.m_active
    matrix[angle[:count][swings], omega[:count][swings]] = 1.0
    if model.layout.reference >= 0:
        matrix[angle, omega[model.layout.reference]] = -1.0
    matrix[voltage[:count], voltage[:count]] = -1.0 / controls.m_voltage
    gains[0, :count] = np.where(swings, 1.0, controls.d_active) / controls.m_active
    gains[1, :count] = np.where(controls.voltage_droop, controls.d_voltage / controls.m_voltage, 0.0)
    return matrix[:-1, :-1].copy(), gains


def driven_states(model: Model) -> Ints:
    """The state (2, t) whose rate each terminal's P (row 0) and Q (row 1) enter; n where there is none."""
    angle, omega, voltage = model.layout.index
    return np.array([np.where(omega < model.states, omega, angle), voltage])


def jacobian(model: Model) -> Floats:
    """The derivative of f at the equilibrium."""
    linear, gains = linear_part(model)
    matrix = np.pad(linear, (0, 1))
    slopes = power_derivatives(model.admittance, Flow(model.angle_rad, model.voltage_pu))
    for quantity, slope in zip((ANGLE, VOLTAGE), slopes, strict=True):
        for rows, gain, part in zip(driven_states(model), gains, (slope.real, slope.imag), strict=True):
            matrix[np.ix_(rows, model.layout.index[quantity])] -= gain[:, None] * part
    return matrix[:-1, :-1].copy()


def eigenvalues(model: Model) -> Complexes:
    """Those of the equilibrium, the slowest to decay first."""
    values = np.linalg.eigvals(jacobian(model)).astype(complex)
    return values[np.lexsort((values.imag, -values.real))]
