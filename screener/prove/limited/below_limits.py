"""The proof that no current reaches its limit on an ellipsoid xᵀPx ≤ d, so that the ideal model holds there.

Turn microgrid k's ideal current back by its own angle. With c_j its term from terminal j at the equilibrium, z_j the
deviation of the angle difference δ_j − δ_k, and α_j that of j's magnitude over its equilibrium value, it is

    Σ c_j (1 + α_j) exp(i z_j) = I* + Δ + r,    I* = Σ c_j,    Δ = Σ c_j (α_j + i z_j),

with |r| ≤ Σ |c_j| (z_j²/2 + |α_j||z_j|). Δ is linear in the state, and |I* + Δ|² = |I*|² + 2 Re(conj I*·Δ) + |Δ|².
On the ellipsoid, any linear function l·x is at most √(d·lᵀP⁻¹l) in size. So the current is at most

    √(|I*|² + 2√d·along + d·spread) + d·bend,

where `along`, `spread` and `bend` bound Re(conj I*·Δ), |Δ|² and |r| for d = 1. This must stay below the current up to
which `network` proves that the ideal model's solution is the only one.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import SectorCertificate
from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval, upper_root
from screener.prove.headroom import proof_level
from screener.prove.limited.network import NO_UNIQUE_SOLUTION, LimitedNetwork
from screener.prove.outcome import Outcome, Result

_BISECTIONS = 40
_LEVEL_TO_SPARE = 0.999  # `highest_level_below_limits` leaves this room for the headroom and for rounding


class CurrentBound(NamedTuple):
    """The module's bound on each microgrid's ideal current. All have the shape (m,), and are upper bounds."""

    at_rest_squared: Floats  # |I*|²
    along: Floats
    spread: Floats
    bend: Floats

    def at_level(self, level: float) -> Floats:
        """An upper bound of each current on xᵀPx ≤ level."""
        root_level = upper_root(Interval.of(level))
        squared = Interval.of(self.along) * root_level * 2.0 + Interval.of(self.spread) * level + self.at_rest_squared
        return (Interval.of(self.bend) * level + upper_root(squared)).upper


def _selection(states: Ints, state_count: int) -> Floats:
    """The matrix (len(states), n) whose rows pick these states. The row of index n, which is no state, is zero."""
    return np.eye(state_count + 1)[states, :state_count]


def _reach(rows: Interval, shape: Interval) -> Floats:
    """Bound each row's linear function of the state, where (l·x)² ≤ lᵀ·shape·l for every l."""
    return upper_root(((rows @ shape) * rows) @ np.ones(len(shape.midpoint)))


def current_bound(network: LimitedNetwork, shape: Interval) -> CurrentBound:
    """The bound for an ellipsoid whose P⁻¹ is at most the enclosed matrix `shape`, as a quadratic form."""
    state_count = len(shape.midpoint)
    real = network.term_real
    imaginary = network.term_imaginary
    microgrids, terminals = real.midpoint.shape
    over_terminals = np.ones(terminals)
    rest_real = real @ over_terminals  # I*
    rest_imaginary = imaginary @ over_terminals

    # Row j of these gives terminal j's angle and its α. Then Σ c_j z_j = Σ c_j δ_j − I*·δ_k.
    angles = _selection(network.angle_states, state_count)
    magnitudes = Interval.of(_selection(network.voltage_states, state_count)) / network.voltage_pu[:, None]
    own_angles = angles[:microgrids]
    turning_real = real @ angles - rest_real[:, None] * own_angles
    turning_imaginary = imaginary @ angles - rest_imaginary[:, None] * own_angles
    change_real = real @ magnitudes - turning_imaginary  # Δ
    change_imaginary = imaginary @ magnitudes + turning_real
    along = _reach(rest_real[:, None] * change_real + rest_imaginary[:, None] * change_imaginary, shape)
    real_reach = Interval.of(_reach(change_real, shape))
    imaginary_reach = Interval.of(_reach(change_imaginary, shape))

    between_angles = angles @ shape @ angles.T
    each_angle = between_angles[np.diag_indices(terminals)]
    difference_squared = each_angle[:microgrids, None] + each_angle[None, :] - between_angles[:microgrids] * 2.0
    angle_reach = Interval.of(upper_root(difference_squared))  # of z, (m, T)
    term_size = upper_root(real * real + imaginary * imaginary)
    bend = ((angle_reach * 0.5 + _reach(magnitudes, shape)) * angle_reach * term_size) @ over_terminals
    return CurrentBound(
        at_rest_squared=(rest_real * rest_real + rest_imaginary * rest_imaginary).upper,
        along=along,
        spread=(real_reach * real_reach + imaginary_reach * imaginary_reach).upper,
        bend=bend.upper,
    )


def prove_below_limits(network: LimitedNetwork, certificate: SectorCertificate) -> Outcome:
    """Prove that wherever xᵀPx ≤ d*·HEADROOM, the limited network's only solution is the ideal model's."""
    if not (network.safe_current_pu > 0).all():
        return Outcome(Result.UNDECIDED, NO_UNIQUE_SOLUTION)
    matrix = Interval.of(certificate.function.quadratic)
    definiteness = prove_definite(matrix)
    if definiteness is None:
        return why_not_definite(matrix, "the quadratic's positivity")
    bound = current_bound(network, definiteness.ellipsoid_shape(1.0))
    if not (bound.at_level(proof_level(certificate.d_star)) < network.safe_current_pu).all():
        return Outcome(Result.UNDECIDED, "a current may reach its limit in the ellipsoid")
    return Outcome(Result.PROVED)


@np.errstate(all="ignore")
def highest_level_below_limits(network: LimitedNetwork, quadratic: Floats) -> float:
    """About the highest d* that `prove_below_limits` accepts for this P; zero if there is none. It proves nothing."""
    definiteness = prove_definite(Interval.of(quadratic))
    if definiteness is None:
        return 0.0
    bound = current_bound(network, definiteness.ellipsoid_shape(1.0))
    room = network.safe_current_pu**2 - bound.at_rest_squared
    if not (room > 0).all():
        return 0.0
    # For each microgrid, bisect on √d, from the value at which `spread` or `bend` alone would use up the room.
    is_limited = np.isfinite(room)  # a limit whose square overflows counts as none
    too_high = np.sqrt(np.minimum(room / bound.spread, network.safe_current_pu / bound.bend))
    low_enough = np.zeros(len(room))
    for _ in range(_BISECTIONS):
        root = (low_enough + too_high) / 2
        linear_part = np.sqrt(bound.at_rest_squared + 2 * root * bound.along + root**2 * bound.spread)
        fits = linear_part + root**2 * bound.bend < network.safe_current_pu
        low_enough = np.where(fits, root, low_enough)
        too_high = np.where(fits, too_high, root)
    return _LEVEL_TO_SPARE * float((low_enough[is_limited] ** 2).min(initial=np.inf))
