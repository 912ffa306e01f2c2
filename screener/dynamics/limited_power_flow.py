"""The steady state of an island in which current limiters act, for `equilibrium`.

The conditions are those of `grid.powerflow`: each terminal has an active law in δ, P and ω, and a reactive one in E and
Q. Here P and Q are the powers after the limiters. They have kinks, so SciPy's hybrid method takes Newton's place.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import root

from screener.arrays import Floats
from screener.dynamics.controls import Plant
from screener.dynamics.limiter import effective_voltages
from screener.grid.powerflow import TerminalEquation, TerminalVoltages, power_terms

_STEP_TOLERANCE = 1e-13
_LARGEST_MISMATCH = 1e-9  # in pu or rad


def solve_limited_flow(
    plant: Plant, laws: Sequence[TerminalEquation], start: TerminalVoltages, *, drifts: bool
) -> TerminalVoltages | None:
    """Return the solution that is reached from `start`, or None. `laws` has the active laws, then the reactive ones.

    If the island `drifts`, ω is solved for and the first angle keeps its starting value. Otherwise ω is zero.
    """
    count = len(plant.admittance)
    targets, state_coefficients, power_coefficients, omega_coefficients = np.array(laws, float).T

    def voltages_of(unknowns: Floats) -> TerminalVoltages:
        if drifts:  # ω stands in the first angle's place
            return TerminalVoltages(np.append(start.angle_rad[0], unknowns[1:count]), unknowns[count:], unknowns[0])
        return TerminalVoltages(unknowns[:count], unknowns[count:])

    def mismatch(unknowns: Floats) -> Floats:
        flow = voltages_of(unknowns)
        effective = effective_voltages(plant.admittance, plant.limiters, flow.phasors)
        power_pu = power_terms(plant.admittance, effective).sum(axis=1)
        state_terms = state_coefficients * np.concatenate([flow.angle_rad, flow.voltage_pu])
        injection_terms = power_coefficients * np.concatenate([power_pu.real, power_pu.imag])
        return np.asarray(state_terms + injection_terms + omega_coefficients * flow.omega_rad_s - targets)

    first_guess = np.concatenate([start.angle_rad, start.voltage_pu])
    if drifts:
        first_guess[0] = start.omega_rad_s
    solution = root(mismatch, first_guess, tol=_STEP_TOLERANCE).x
    residual = float(np.abs(mismatch(solution)).max())
    flow = voltages_of(solution)
    if not (residual < _LARGEST_MISMATCH and (flow.voltage_pu > 0).all()):
        return None
    return TerminalVoltages(flow.angle_rad.copy(), flow.voltage_pu.copy(), float(flow.omega_rad_s), residual)
