"""The proof that an ellipsoid xᵀPx ≤ d is a region of attraction, for any number of states.

`channels` writes the dynamics as f(x) = Lx + Σ slope·b·(cᵀx), a sum over *channels*. Each has an input cᵀx, a column b
that says which rates it enters, and a slope that depends on the state. On the ellipsoid, each slope lies within a
radius r of a centre m. With V = xᵀPx, A = L + Σ m·bcᵀ and any multipliers λ > 0,

    V̇ = 2xᵀPf ≤ xᵀ[AᵀP + PA + Σ r·λ ccᵀ + P(Σ r·bbᵀ/λ)P]x,

because 2pq ≤ λp² + q²/λ for p = cᵀx and q = bᵀPx. If P is positive definite and the bracket is negative definite, V
decays exponentially on the ellipsoid, which no trajectory can then leave.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import SectorCertificate
from screener.prove.arithmetic.definite import Definiteness, prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval, upper_root
from screener.prove.ellipsoid.channels import Channels, channels_of, slope_ranges
from screener.prove.field import VectorField
from screener.prove.headroom import proof_level
from screener.prove.outcome import Outcome, Result


class Ellipsoid(NamedTuple):
    """The set yᵀ matrix y ≤ level, where y is all of a model's states or some of them."""

    states: Ints  # the positions of y among the states
    matrix: Floats
    level: float


class Reach(NamedTuple):
    """How far the quantities that the slopes depend on can move within an ellipsoid."""

    voltage_swing: Floats  # (n + 1,): bounds a magnitude's deviation divided by its equilibrium value; else zero
    angle_rad: Floats  # bounds the deviation of the angle difference of each coupling that has a sine channel


class InequalityTerms(NamedTuple):
    """Enclosures of the three sums in the module's inequality, each (n, n)."""

    nominal: Interval  # A
    inputs: Interval  # Σ r·λ ccᵀ
    outputs: Interval  # Σ r·bbᵀ/λ


def reach_on(field: VectorField, channels: Channels, ellipsoid: Ellipsoid, definiteness: Definiteness) -> Reach:
    """Bound the magnitudes and angle differences on the ellipsoid, by (cᵀx)² ≤ d·cᵀP⁻¹c.

    `definiteness` holds a matrix T, its `transform`, for which a known multiple of TTᵀ is at least P⁻¹ as a quadratic
    form. That order between matrices is written ⪰.
    """
    # Rows of zeros stand for the states outside the ellipsoid, and for index n, a state that does not exist.
    transform = np.zeros((field.state_count + 1, len(ellipsoid.states)))
    transform[ellipsoid.states] = definiteness.transform
    shape = definiteness._replace(transform=transform).ellipsoid_shape(ellipsoid.level)  # ⪰ d·P⁻¹

    state_reach = upper_root(shape[np.diag_indices(field.state_count + 1)])
    relative_reach = (Interval.of(state_reach) / field.nominal).upper
    voltage_swing = np.where(np.append(field.is_voltage, False), relative_reach, 0.0)

    first, second = field.angle_states[channels.angle_couplings].T  # z = x[first] − x[second]
    angle_rad = upper_root(shape[first, first] + shape[second, second] - shape[first, second] * 2.0)
    return Reach(voltage_swing, angle_rad)


def sum_channels(field: VectorField, channels: Channels, multipliers: Floats, slopes: Interval) -> InequalityTerms:
    """Add up the channels' outer products. Each b and c has few entries, so only those are formed.

    The arrays below have the axes (channel, entry of the left vector, entry of the right vector).
    """
    n = field.state_count
    input_states = np.column_stack([channels.plus, channels.minus])
    input_signs = np.array([1.0, -1.0])  # the entries of c at those two states
    left_rows = channels.rows[:, :, None]
    left_column = channels.column[:, :, None]

    centres = slopes.midpoint[:, None, None]
    mean_terms = left_column * centres * input_signs  # m·bcᵀ
    nominal = field.linear + mean_terms.summed_into_matrix(left_rows, input_states[:, None, :], n)

    input_weights = (Interval.of(slopes.radius) * multipliers)[:, None, None]
    input_terms = input_weights * np.outer(input_signs, input_signs)  # r·λ ccᵀ
    inputs = input_terms.summed_into_matrix(input_states[:, :, None], input_states[:, None, :], n)

    output_weights = (Interval.of(slopes.radius) / multipliers)[:, None, None]
    output_terms = left_column * output_weights * channels.column[:, None, :]  # r·bbᵀ/λ
    outputs = output_terms.summed_into_matrix(left_rows, channels.rows[:, None, :], n)
    return InequalityTerms(nominal, inputs, outputs)


def terms_on_ellipsoid(
    field: VectorField, channels: Channels, multipliers: Floats, ellipsoid: Ellipsoid
) -> InequalityTerms | Outcome:
    """The inequality's terms on an ellipsoid whose states include all the channels' inputs, or why there are none."""
    if np.shape(multipliers) != channels.plus.shape or not (multipliers > 0).all():
        return Outcome(Result.REFUTED, "it needs one positive multiplier for each channel")
    definiteness = prove_definite(Interval.of(ellipsoid.matrix))
    if definiteness is None:
        return why_not_definite(Interval.of(ellipsoid.matrix), "the quadratic's positivity")
    reach = reach_on(field, channels, ellipsoid, definiteness)
    if not (reach.voltage_swing < 1).all():
        return Outcome(Result.UNDECIDED, "the ellipsoid may hold a voltage that is not positive")
    slopes = slope_ranges(field, channels, reach.voltage_swing, reach.angle_rad)
    return sum_channels(field, channels, multipliers, slopes)


def prove_ellipsoid(field: VectorField, certificate: SectorCertificate) -> Outcome:
    """Prove that every state with xᵀPx ≤ d*·HEADROOM converges to the equilibrium, with its magnitudes positive."""
    matrix = certificate.function.quadratic
    ellipsoid = Ellipsoid(np.arange(field.state_count), matrix, proof_level(certificate.d_star))
    terms = terms_on_ellipsoid(field, channels_of(field), certificate.multipliers, ellipsoid)
    if isinstance(terms, Outcome):
        return terms
    drift = matrix @ terms.nominal  # PA
    rate_bound = drift + drift.T + terms.inputs + matrix @ terms.outputs @ matrix
    if prove_definite(-rate_bound) is None:
        return why_not_definite(-rate_bound, "the matrix inequality")
    return Outcome(Result.PROVED)
