"""The proof that an ellipsoid is a region of attraction, for any number of states.

On {xᵀPx ≤ d}, each channel's slope lies within `radius` of `centre`. With A = L + Σ centre·b cᵀ and any λ > 0,

    V̇ = 2xᵀPf ≤ xᵀ[AᵀP + PA + Σ radius·(λ c cᵀ + P b bᵀ P / λ)]x,

because 2pq ≤ λp² + q²/λ. If P is positive definite and that matrix negative definite, V decays exponentially
on the ellipsoid, which no trajectory can then leave.
"""

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, SectorCertificate
from screener.prove.ball import Ball
from screener.prove.channels import (
    COSINE_REACH,
    SINE_REACH,
    Channels,
    channels_of,
    greatest_cosine_slope,
    least_sine_slope,
)
from screener.prove.definite import Whitening, failure_of, prove_definite
from screener.prove.field import Field
from screener.prove.outcome import Outcome, Result


def _root(square: Ball) -> Floats:
    return np.nextafter(np.sqrt(np.maximum(square.upper, 0.0)), np.inf)


def _reaches(whitening: Whitening, level: float, channels: Channels) -> tuple[Floats, Floats]:
    """Bounds on the ellipsoid of each state (n + 1,) and each turning coupling's z: |c·x|² ≤ d cᵀP⁻¹c."""
    transform = np.pad(whitening.transform, ((0, 1), (0, 0)))
    gram = (Ball.of(transform) @ transform.T) * level / whitening.floor
    every = np.arange(len(transform))
    plus, minus = channels.plus[: len(channels.turning)], channels.minus[: len(channels.turning)]
    return _root(gram[every, every]), _root(gram[plus, plus] + gram[minus, minus] - gram[plus, minus] * 2.0)


def slope_ranges(field: Field, channels: Channels, swing: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The centre and radius of each slope, where |a − 1| ≤ swing < 1 (n + 1,) and |z| ≤ reach (t,)."""
    first, second = (Ball.of(swing[end]) for end in field.voltages[channels.turning].T)
    least, most = (1.0 - first) * (1.0 - second), (1.0 + first) * (1.0 + second)
    sine = least_sine_slope(Ball.of(np.minimum(reach, SINE_REACH)))
    low, high = np.minimum((sine * least).lower, (sine * most).lower), most.upper
    middle = (low + high) / 2
    centres = [middle, np.zeros(len(reach)), np.full(len(channels.partner), -1.0)]
    radii = [
        np.maximum((Ball.of(high) - middle).upper, (Ball.of(middle) - low).upper),
        (greatest_cosine_slope(Ball.of(np.minimum(reach, COSINE_REACH))) * most).upper,
        (Ball.of(swing[channels.partner]) / 2.0).upper,
    ]
    return np.concatenate(centres), np.concatenate(radii)


def _decay_matrix(
    field: Field, channels: Channels, certificate: SectorCertificate, centre: Floats, radius: Floats
) -> Ball:
    """Minus the matrix of the module's inequality."""
    size, matrix = field.states, certificate.function.quadratic
    ends, signs = np.column_stack([channels.plus, channels.minus]), np.array([1.0, -1.0])
    rows, column = channels.rows[:, :, None], channels.column[:, :, None]
    nominal = field.linear + (column * centre[:, None, None] * signs).scatter(rows, ends[:, None, :], size)
    weight = (Ball.of(radius) * certificate.multipliers)[:, None, None]
    inputs = (weight * np.outer(signs, signs)).scatter(ends[:, :, None], ends[:, None, :], size)
    weight = (Ball.of(radius) / certificate.multipliers)[:, None, None]
    outputs = (column * weight * channels.column[:, None, :]).scatter(rows, channels.rows[:, None, :], size)
    drift = matrix @ nominal
    return -(drift + drift.T + inputs + matrix @ outputs @ matrix)


def prove_sector(field: Field, certificate: SectorCertificate) -> Outcome:
    """Prove that every state with xᵀPx ≤ d*·HEADROOM converges to 0 and keeps its magnitudes positive."""
    channels = channels_of(field)
    if certificate.multipliers.shape != channels.plus.shape or not (certificate.multipliers > 0).all():
        return Outcome(Result.REFUTED, "it needs one positive multiplier for each channel")
    whitening = prove_definite(Ball.of(certificate.function.quadratic))
    if whitening is None:
        return failure_of(Ball.of(certificate.function.quadratic), "the quadratic's positivity")
    level = float((Ball.of(certificate.d_star) * HEADROOM).upper)
    extent, reach = _reaches(whitening, level, channels)
    swing = np.where(np.append(field.is_voltage, False), (Ball.of(extent) / field.nominal).upper, 0.0)
    if not (swing < 1).all():
        return Outcome(Result.UNDECIDED, "the ellipsoid may hold a voltage that is not positive")
    decay = _decay_matrix(field, channels, certificate, *slope_ranges(field, channels, swing, reach))
    if prove_definite(decay) is None:
        return failure_of(decay, "the matrix inequality")
    return Outcome(Result.PROVED)
