"""Newton's method on a reduced network, for dispatch and droop laws alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats

_ITERATIONS = 80
_LONGEST_STEP = 0.4  # rad or pu; short steps keep to the solution nearest the start
_TOLERANCE = 1e-10


class Law(NamedTuple):
    """One terminal's condition: `state`·(δ or E) + `power`·(P or Q) + `omega`·ω = `target`."""

    target: float
    state: float = 0.0
    power: float = 0.0
    omega: float = 0.0


@dataclass(frozen=True, eq=False)
class Flow:
    """A steady state of the terminals, which all turn at `omega_rad_s` off nominal."""

    angle_rad: Floats
    voltage_pu: Floats
    omega_rad_s: float = 0.0
    residual: float = 0.0

    @property
    def phasors(self) -> Complexes:
        """The terminals' complex voltages."""
        return np.asarray(self.voltage_pu * np.exp(1j * self.angle_rad), dtype=complex)


def power_terms(admittance: Complexes, phasors: Complexes) -> Complexes:
    """The matrix whose k-th row sums to the complex power that terminal k injects."""
    return phasors[:, None] * np.conj(admittance * phasors[None, :])


def power_derivatives(admittance: Complexes, flow: Flow) -> tuple[Complexes, Complexes]:
    """The derivatives of the injected powers with respect to angles and to magnitudes."""
    terms = power_terms(admittance, flow.phasors)
    power = np.diag(terms.sum(axis=1))
    return 1j * (power - terms), (power + terms) / flow.voltage_pu


def solve_flow(
    admittance: Complexes, active: list[Law], reactive: list[Law], start: Flow, *, drifts: bool = False
) -> Flow | None:
    """The solution nearest `start`, or None.

    If the island `drifts`, its frequency is an unknown and the first angle keeps its starting value.
    """
    count = len(active)
    target, state, power, omega = np.array([*active, *reactive], dtype=float).T
    unknowns = np.concatenate([start.angle_rad, start.voltage_pu, [start.omega_rad_s if drifts else 0.0]])
    free = np.arange(2 * count) + drifts
    for _ in range(_ITERATIONS):
        flow = Flow(unknowns[:count].copy(), unknowns[count:-1].copy(), float(unknowns[-1]))
        if not (flow.voltage_pu > 1e-3).all():
            return None
        injected = power_terms(admittance, flow.phasors).sum(axis=1)
        flows = np.concatenate([injected.real, injected.imag])
        mismatch = state * unknowns[:-1] + power * flows + omega * unknowns[-1] - target
        slopes = np.hstack(power_derivatives(admittance, flow))
        jacobian = np.diag(state) + power[:, None] * np.vstack([slopes.real, slopes.imag])
        try:
            step = np.linalg.solve(np.column_stack([jacobian, omega])[:, free], -mismatch)
        except np.linalg.LinAlgError:
            return None
        if np.abs(step).max() < _TOLERANCE * 1e-3 or _at_rounding(mismatch, jacobian, step):
            return Flow(flow.angle_rad, flow.voltage_pu, flow.omega_rad_s, float(np.abs(mismatch).max()))
        longest = np.abs(step[: len(step) - drifts]).max()
        unknowns[free] += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)
    return None


def _at_rounding(mismatch: Floats, jacobian: Floats, step: Floats) -> bool:
    """Whether the mismatch is as small as rounding in the powers lets it be."""
    noise = 1e-14 * (1 + np.abs(jacobian).sum(axis=1))
    return bool((np.abs(mismatch) <= noise).all() and np.abs(step).max() < 1e3 * _TOLERANCE)
