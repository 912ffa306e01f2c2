"""A Newton-Raphson power flow on a network that has been reduced to its terminals.

A terminal is an ideal voltage source (a microgrid or a grid) with angle δ and magnitude E. With Y the admittance matrix
between the terminals and V = E exp(jδ), terminal k injects the power P + jQ = V_k conj(Σ_i Y_ki V_i). ω is the offset
from nominal frequency, which all terminals share in a steady state.

Each terminal has two equations, called laws: an active one in δ, P and ω, and a reactive one in E and Q. A law can hold
a value fixed or express a droop. So one solver serves both the pre-event power flow (`screener.grid.dispatch`) and the
post-event equilibrium (`screener.dynamics`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats

_MAX_ITERATIONS = 80  # more than Newton's method usually needs, because its steps are shortened
_MAX_STEP = 0.4  # rad or pu; short steps make a jump to a solution far from the start unlikely
_COLLAPSED_VOLTAGE_PU = 1e-3  # the search is given up once a magnitude falls to this
_TOLERANCE = 1e-10  # rad, pu or rad/s: the scale of the next two bounds on Newton's step
_NEGLIGIBLE_STEP = _TOLERANCE * 1e-3  # a step below this means convergence, whatever the mismatch
_SMALL_STEP = 1e3 * _TOLERANCE  # a step below this means convergence if the mismatch is only rounding error
_RELATIVE_ROUNDING = 1e-14  # the rounding error of a mismatch, relative to the size of the terms in it


class TerminalEquation(NamedTuple):
    """One linear equation that a terminal obeys: `state`·(δ or E) + `power`·(P or Q) + `omega`·ω = `target`.

    For example, `TerminalEquation(0.3, power=1.0)` as an active law holds P at 0.3 pu.
    """

    target: float  # the right-hand side
    state: float = 0.0  # the coefficient of δ in an active law, or of E in a reactive one
    power: float = 0.0  # the coefficient of P in an active law, or of Q in a reactive one
    omega: float = 0.0  # the coefficient of ω


@dataclass(frozen=True, eq=False)
class TerminalVoltages:
    """The voltages of the terminals in a steady state, or a guess at them."""

    angle_rad: Floats  # (terminals,): δ, not wrapped to ±π
    voltage_pu: Floats  # (terminals,): E
    omega_rad_s: float = 0.0  # ω
    residual: float = 0.0  # the largest mismatch that `solve_flow` left in any law

    @property
    def phasors(self) -> Complexes:
        """The terminals' complex voltages, E exp(jδ)."""
        return np.asarray(self.voltage_pu * np.exp(1j * self.angle_rad), dtype=complex)


def power_terms(admittance: Complexes, phasors: Complexes) -> Complexes:
    """Return the matrix of the terms V_k conj(Y_ki V_i). Row k sums to the complex power that terminal k injects."""
    return phasors[:, None] * np.conj(admittance * phasors[None, :])


def power_derivatives(admittance: Complexes, flow: TerminalVoltages) -> tuple[Complexes, Complexes]:
    """Return the matrices ∂S_k/∂δ_i and ∂S_k/∂E_i, where S_k = P + jQ is the power that terminal k injects."""
    terms = power_terms(admittance, flow.phasors)
    injected = np.diag(terms.sum(axis=1))
    by_angle = 1j * (injected - terms)
    by_magnitude = (injected + terms) / flow.voltage_pu  # divides column i by E_i
    return by_angle, by_magnitude


def solve_flow(
    admittance: Complexes,
    active: list[TerminalEquation],
    reactive: list[TerminalEquation],
    start: TerminalVoltages,
    *,
    drifts: bool = False,
) -> TerminalVoltages | None:
    """Return the solution that Newton's method reaches from `start`, or None if it reaches none.

    `active` and `reactive` each have one law for each terminal. An island `drifts` if nothing holds its frequency at
    nominal. Then ω is solved for, and the first angle keeps its starting value as the reference. Otherwise ω is zero.
    """
    count = len(active)
    equations = _Equations(admittance, [*active, *reactive])

    # The variables are every δ, then every E, then ω. There is one equation too few, so one of them stays fixed.
    if drifts:
        start_omega_rad_s = start.omega_rad_s
        solved_for = np.arange(1, 2 * count + 1)
    else:
        start_omega_rad_s = 0.0
        solved_for = np.arange(2 * count)
    variables = np.concatenate([start.angle_rad, start.voltage_pu, [start_omega_rad_s]])

    for _ in range(_MAX_ITERATIONS):
        flow = TerminalVoltages(
            angle_rad=variables[:count].copy(), voltage_pu=variables[count:-1].copy(), omega_rad_s=float(variables[-1])
        )
        if not (flow.voltage_pu > _COLLAPSED_VOLTAGE_PU).all():
            return None

        mismatch = equations.mismatch(flow)
        jacobian = equations.jacobian(flow)
        with_omega_column = np.column_stack([jacobian, equations.omega_coefficients])
        try:
            step = np.asarray(np.linalg.solve(with_omega_column[:, solved_for], -mismatch), dtype=float)
        except np.linalg.LinAlgError:
            return None
        if _has_converged(mismatch, jacobian, step):
            return TerminalVoltages(
                flow.angle_rad, flow.voltage_pu, flow.omega_rad_s, residual=float(np.abs(mismatch).max())
            )

        # The laws are linear in ω, so only the angles and magnitudes decide how much the step is shortened.
        voltage_step = step[:-1] if drifts else step
        longest = np.abs(voltage_step).max()
        variables[solved_for] += step * _MAX_STEP / max(longest, _MAX_STEP)
    return None


class _Equations:
    """All the laws of an island as one system: each terminal's active law, and then each terminal's reactive law."""

    def __init__(self, admittance: Complexes, laws: list[TerminalEquation]) -> None:
        self.admittance = admittance
        columns = np.array(laws, dtype=float).T
        self.targets, self.state_coefficients, self.power_coefficients, self.omega_coefficients = columns

    def mismatch(self, flow: TerminalVoltages) -> Floats:
        """Return each law's left-hand side minus its target."""
        injected = power_terms(self.admittance, flow.phasors).sum(axis=1)
        state_terms = self.state_coefficients * np.concatenate([flow.angle_rad, flow.voltage_pu])
        injection_terms = self.power_coefficients * np.concatenate([injected.real, injected.imag])
        omega_terms = self.omega_coefficients * flow.omega_rad_s
        mismatch: Floats = state_terms + injection_terms + omega_terms - self.targets
        return mismatch

    def jacobian(self, flow: TerminalVoltages) -> Floats:
        """Return the derivatives of the mismatches (rows) with respect to every δ and then every E (columns)."""
        complex_slopes = np.hstack(power_derivatives(self.admittance, flow))
        power_slopes = np.vstack([complex_slopes.real, complex_slopes.imag])
        jacobian: Floats = np.diag(self.state_coefficients) + self.power_coefficients[:, None] * power_slopes
        return jacobian


def _has_converged(mismatch: Floats, jacobian: Floats, step: Floats) -> bool:
    """Tell whether another Newton step would gain nothing.

    Large admittances put so much rounding error into the powers that the step may never become negligible. A small step
    is therefore enough once the mismatch is down to that error.
    """
    longest = np.abs(step).max()
    if longest < _NEGLIGIBLE_STEP:
        return True
    rounding_error = _RELATIVE_ROUNDING * (1 + np.abs(jacobian).sum(axis=1))
    return bool((np.abs(mismatch) <= rounding_error).all() and longest < _SMALL_STEP)
