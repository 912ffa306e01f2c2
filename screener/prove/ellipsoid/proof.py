"""The proof that an ellipsoid is a region of attraction, for any number of states.

On {xᵀPx ≤ d}, each channel's slope lies within `radius` of `centre`. With A = L + Σ centre·b cᵀ and any λ > 0,

    V̇ = 2xᵀPf ≤ xᵀ[AᵀP + PA + Σ radius·(λ c cᵀ + P b bᵀ P / λ)]x,

because 2pq ≤ λp² + q²/λ. If P is positive definite and that matrix negative definite, V decays exponentially
on the ellipsoid, which no trajectory can then leave.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import HEADROOM, SectorCertificate
from screener.prove.arithmetic.definite import Whitening, failure_of, prove_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.ellipsoid.channels import (
    COSINE_REACH,
    SINE_REACH,
    Channels,
    channels_of,
    greatest_cosine_slope,
    least_sine_slope,
)
from screener.prove.field import Field
from screener.prove.outcome import Outcome, Result


def _root(square: Interval) -> Floats:
    return np.nextafter(np.sqrt(np.maximum(square.upper, 0.0)), np.inf)


def _reaches(whitening: Whitening, held: Ints, level: float, field: Field, channels: Channels) -> tuple[Floats, Floats]:
    """Bounds on the ellipsoid of each state (n + 1,) and each turning coupling's z: |c·x|² ≤ d cᵀP⁻¹c."""
    transform = np.zeros((field.states + 1, len(held)))
    transform[held] = whitening.transform
    gram = (Interval.of(transform) @ transform.T) * level / whitening.floor
    every = np.arange(len(transform))
    plus, minus = channels.plus[: len(channels.turning)], channels.minus[: len(channels.turning)]
    return _root(gram[every, every]), _root(gram[plus, plus] + gram[minus, minus] - gram[plus, minus] * 2.0)


def slope_ranges(field: Field, channels: Channels, swing: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The centre and radius of each slope, where |a − 1| ≤ swing < 1 (n + 1,) and |z| ≤ reach (t,)."""
    first, second = (Interval.of(swing[end]) for end in field.voltages[channels.turning].T)
    least, most = (1.0 - first) * (1.0 - second), (1.0 + first) * (1.0 + second)
    sine = least_sine_slope(Interval.of(np.minimum(reach, SINE_REACH)))
    low, high = np.minimum((sine * least).lower, (sine * most).lower), most.upper
    middle = (low + high) / 2
    centres = [middle, np.zeros(len(reach)), np.full(len(channels.partner), -1.0), np.zeros(len(channels.exposed))]
    radii = [
        np.maximum((Interval.of(high) - middle).upper, (Interval.of(middle) - low).upper),
        (greatest_cosine_slope(Interval.of(np.minimum(reach, COSINE_REACH))) * most).upper,
        (Interval.of(swing[channels.partner]) / 2.0).upper,
        (Interval.of(swing[channels.exposed]) / 2.0 + 1.0).upper,
    ]
    return np.concatenate(centres), np.concatenate(radii)


class Terms(NamedTuple):
    """The sums in the module's inequality, each (n, n)."""

    nominal: Interval  # A
    inputs: Interval  # Σ radius·λ c cᵀ
    outputs: Interval  # Σ radius·b bᵀ/λ


def _terms(field: Field, channels: Channels, multipliers: Floats, centre: Floats, radius: Floats) -> Terms:
    size, ends, signs = field.states, np.column_stack([channels.plus, channels.minus]), np.array([1.0, -1.0])
    rows, column = channels.rows[:, :, None], channels.column[:, :, None]
    of_input, of_output = (
        (Interval.of(radius) * multipliers)[:, None, None],
        (Interval.of(radius) / multipliers)[:, None, None],
    )
    return Terms(
        field.linear + (column * centre[:, None, None] * signs).scatter(rows, ends[:, None, :], size),
        (of_input * np.outer(signs, signs)).scatter(ends[:, :, None], ends[:, None, :], size),
        (column * of_output * channels.column[:, None, :]).scatter(rows, channels.rows[:, None, :], size),
    )


def terms_on_ellipsoid(
    field: Field, channels: Channels, multipliers: Floats, held: Ints, matrix: Floats, level: float
) -> Terms | Outcome:
    """The terms where the states `held`, which include all the channels' inputs, satisfy yᵀ matrix y ≤ level."""
    if np.shape(multipliers) != channels.plus.shape or not (multipliers > 0).all():
        return Outcome(Result.REFUTED, "it needs one positive multiplier for each channel")
    whitening = prove_definite(Interval.of(matrix))
    if whitening is None:
        return failure_of(Interval.of(matrix), "the quadratic's positivity")
    extent, reach = _reaches(whitening, held, level, field, channels)
    swing = np.where(np.append(field.is_voltage, False), (Interval.of(extent) / field.nominal).upper, 0.0)
    if not (swing < 1).all():
        return Outcome(Result.UNDECIDED, "the ellipsoid may hold a voltage that is not positive")
    return _terms(field, channels, multipliers, *slope_ranges(field, channels, swing, reach))


def prove_sector(field: Field, certificate: SectorCertificate) -> Outcome:
    """Prove that every state with xᵀPx ≤ d*·HEADROOM converges to 0 and keeps its magnitudes positive."""
    matrix, level = certificate.function.quadratic, float((Interval.of(certificate.d_star) * HEADROOM).upper)
    terms = terms_on_ellipsoid(
        field, channels_of(field), certificate.multipliers, np.arange(field.states), matrix, level
    )
    if isinstance(terms, Outcome):
        return terms
    drift = matrix @ terms.nominal
    decay = -(drift + drift.T + terms.inputs + matrix @ terms.outputs @ matrix)
    return Outcome(Result.PROVED) if prove_definite(decay) else failure_of(decay, "the matrix inequality")
