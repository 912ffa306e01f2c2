"""Current limiters, and the network's solution when they act, in ordinary floating point.

A microgrid is a source E behind its coupling impedance z. With V the voltage at its bus, its limiter lets through

    I = sat((E − V)/z),    sat(u) = u·min(1, I_max/|u|),    and its power is  P + jQ = V·conj(I) + z|I|².

This is the limiter of WECC's grid-forming model REGFM_A1. At the limit the source acts as if its coupling had grown
from z to (1 + λ)z, with a real *growth* λ > 0. Equally, it acts as an ideal source at the *effective voltage*
Ẽ = E − λzI, whose power is Ẽ·conj(I). So the reduced admittance matrix Y of the ideal model serves as it is: I = YẼ.
"""

import numpy as np

from screener.arrays import Complexes, Floats
from screener.dynamics.controls import Limiters
from screener.dynamics.elimination import solve_in_place
from screener.jit import compiled, inlined

_TOLERANCE = 1e-12  # of a limited current, as a share of its limit
_LOOSE_TOLERANCE = 1e-8  # is accepted in the end, because rounding in a weakly loaded island may allow no better
_NEWTON_STEPS = 25
_ROUNDS = 20  # of Newton's method, with sweeps between them
_SWEEPS = 10
# One step of Newton's method may change a coupling's factor 1 + λ only within these multiples of itself.
_MOST_SHRINKING = 0.5
_MOST_GROWING = 4.0


@compiled
def _respond(admittance: Complexes, limiters: Limiters, ideal_currents: Complexes, growth: Floats) -> Complexes:
    """Return the matrix [I R] (m, 1 + m): the currents with these growths, and R with ∂I_k/∂λ_j = −R_kj·I_j.

    With A = Y·diag z and Λ = diag λ, the currents solve (1 + AΛ)I = the ideal currents, and R = (1 + AΛ)⁻¹A.
    """
    count = len(growth)
    system = np.empty((count, 2 * count + 1), np.complex128)
    for k in range(count):
        for j in range(count):
            coupled = admittance[k, j] * limiters.coupling_pu[j]
            system[k, j] = coupled * growth[j]
            system[k, count + 1 + j] = coupled
        system[k, k] += 1
        system[k, count] = ideal_currents[k]
    solve_in_place(system)
    return system[:, count:]


@inlined
def _mismatch(limiters: Limiters, currents: Complexes, growth: Floats) -> float:
    """Return the most by which a current exceeds its limit or, with λ > 0, falls short of it, as a share of it."""
    largest = 0.0
    for k in range(len(growth)):
        excess = abs(currents[k]) / limiters.limit_pu[k] - 1
        if growth[k] > 0:
            excess = abs(excess)
        if np.isnan(excess):
            return np.inf
        largest = max(largest, excess)
    return largest


@inlined
def _newton_step(limiters: Limiters, response: Complexes, growth: Floats) -> None:
    """Improve the growths of the sources that are at or over their limits, towards I_max/|I| = 1.

    That ratio is nearly linear in λ, as the current of a source is nearly inverse to its impedance.
    """
    currents = response[:, 0]
    limited = np.flatnonzero((growth > 0) | (np.abs(currents) > limiters.limit_pu))
    system = np.empty((len(limited), len(limited) + 1))
    for row, k in enumerate(limited):
        size = abs(currents[k])
        for column, j in enumerate(limited):
            shrinking = (np.conj(currents[k]) * response[k, 1 + j] * currents[j]).real / size  # −∂|I_k|/∂λ_j
            system[row, column] = shrinking * limiters.limit_pu[k] / size**2
        system[row, -1] = 1 - limiters.limit_pu[k] / size
    solve_in_place(system)
    for row, k in enumerate(limited):
        factor = 1 + growth[k]
        if np.isfinite(system[row, -1]):
            new_factor = min(max(factor + system[row, -1], _MOST_SHRINKING * factor), _MOST_GROWING * factor)
            growth[k] = max(new_factor - 1, 0.0)


@inlined
def _sweep(admittance: Complexes, limiters: Limiters, ideal_currents: Complexes, growth: Floats) -> None:
    """Give each source in turn the growth that meets its limit while the others keep theirs. Slow, but robust.

    A change t of its own growth divides its current by 1 + R_kk·t, so t is the larger root of a quadratic.
    """
    for k in range(len(growth)):
        response = _respond(admittance, limiters, ideal_currents, growth)
        own = response[k, 1 + k]
        excess_factor = abs(response[k, 0]) / limiters.limit_pu[k]
        discriminant = (abs(own) * excess_factor) ** 2 - own.imag**2
        if discriminant > 0:
            growth[k] = max(growth[k] + (np.sqrt(discriminant) - own.real) / abs(own) ** 2, 0.0)
        else:
            growth[k] = 0.0


@compiled
def limited_currents(admittance: Complexes, limiters: Limiters, phasors: Complexes, growth: Floats) -> Complexes:
    """Return the microgrids' currents (m,) when the terminals' sources are at `phasors`; NaN if none are found.

    `growth` (m,) holds a first guess of each λ, such as zero, and is overwritten with the solution's. If no ideal
    current is over its limit, the result is the ideal model's exactly.
    """
    count = len(growth)
    ideal_currents = np.zeros(count, np.complex128)
    for k in range(count):
        for j in range(len(phasors)):
            ideal_currents[k] += admittance[k, j] * phasors[j]
    if (np.abs(ideal_currents) <= limiters.limit_pu).all():
        growth[:] = 0.0
        return ideal_currents
    if not np.isfinite(ideal_currents).all():
        return np.full(count, complex(np.nan, np.nan))

    for _ in range(_ROUNDS):
        for step in range(_NEWTON_STEPS + 1):
            response = _respond(admittance, limiters, ideal_currents, growth)
            currents = response[:, 0].copy()
            tolerance = _TOLERANCE if step < _NEWTON_STEPS else _LOOSE_TOLERANCE
            if _mismatch(limiters, currents, growth) <= tolerance:
                return currents
            _newton_step(limiters, response, growth)
        for _ in range(_SWEEPS):
            _sweep(admittance, limiters, ideal_currents, growth)
    return np.full(count, complex(np.nan, np.nan))


@compiled
def apply_limiters(admittance: Complexes, limiters: Limiters | None, phasors: Complexes) -> None:
    """Replace the microgrids' source voltages E, at the start of `phasors` (terminals,), by their effective ones."""
    if limiters is not None:
        growth = np.zeros(len(limiters.limit_pu))
        currents = limited_currents(admittance, limiters, phasors, growth)
        for k in range(len(growth)):
            phasors[k] -= growth[k] * limiters.coupling_pu[k] * currents[k]


def effective_voltages(admittance: Complexes, limiters: Limiters | None, phasors: Complexes) -> Complexes:
    """Return Ẽ (terminals,) for sources at `phasors`. Currents, powers and bus voltages all follow from it linearly."""
    effective = np.array(phasors, complex)
    if limiters is not None:
        apply_limiters(admittance, limiters, effective)
    return effective
