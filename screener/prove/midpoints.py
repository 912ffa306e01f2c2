"""The vector field as plain arrays for compiled kernels, and the bounds that make up for dropping its intervals.

The kernels of `boxes` and `funnel` compute in ordinary floating point with the midpoints of the coefficients in

    f(x) = Lx + Σ sine_gain·(ab sin z) + cosine_gain·(1 − ab cos z).

The sum is over the couplings between terminals. z is the deviation of a coupling's angle difference, and a and b are
its two magnitudes relative to the equilibrium. The kernels then allow for two errors: that of taking midpoints
(`midpoint_error`), and their own rounding, which is a small multiple of the sum of all terms' sizes (`rate_majorant`).
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.prove.arithmetic.interval import UNIT_ROUNDOFF
from screener.prove.field import VectorField

LARGEST_INPUT = 2.0**40  # with no coefficient above this in size, nothing in the kernels overflows

# A factor that makes a positive result of a few operations an upper bound of its exact value. It covers thousands
# of roundings.
ROUND_UP = 1 + 2**13 * UNIT_ROUNDOFF
_SQUARE_UNDERFLOW = 2.0**-800  # more than two squares can lose by underflow

# The terms into which the kernels expand one coupling. Let A ≥ 1 be the largest |ab|, and let z vary by at most 1.
# Then each of these is at most A·(|sine_gain| + |cosine_gain|) in size.
_CONSTANT_TERMS = 1  # the 1 in 1 − ab cos z
_TAYLOR_TERMS = 3  # those of ab·exp(iz) of order 0, 1 and 2
_REMAINDER_TERMS = 1  # the bound of all higher orders
_TERMS_PER_COUPLING = _CONSTANT_TERMS + _TAYLOR_TERMS + _REMAINDER_TERMS


class FieldMidpoints(NamedTuple):
    """A `VectorField` with each interval replaced by its midpoint. Index n stands for a state that does not exist."""

    linear: Floats  # (n, n): L
    angle_states: Ints  # (couplings, 2): z is the first of these states minus the second
    voltage_states: Ints  # (couplings, 2): the states that a and b depend on
    per_unit: Floats  # (n + 1,): a = 1 + x[i]·per_unit[i]; zero at index n
    rate_rows: Ints  # (couplings, 2 or 4): the states whose rates the coupling enters; 4 with any voltage droop
    sine_gain: Floats  # (couplings, 2 or 4): for each of those rates
    cosine_gain: Floats
    amplitude: Floats  # at least √(sine_gain² + cosine_gain²)


def midpoints_of(field: VectorField) -> FieldMidpoints:
    """The field's midpoints, in the contiguous arrays that the kernels are compiled for."""
    sine_gain = np.ascontiguousarray(field.sine_gain.midpoint)
    cosine_gain = np.ascontiguousarray(field.cosine_gain.midpoint)
    return FieldMidpoints(
        linear=np.ascontiguousarray(field.linear.midpoint),
        angle_states=np.ascontiguousarray(field.angle_states),
        voltage_states=np.ascontiguousarray(field.voltage_states),
        per_unit=np.append(1 / field.nominal[:-1], 0.0),
        rate_rows=np.ascontiguousarray(field.rate_rows),
        sine_gain=sine_gain,
        cosine_gain=cosine_gain,
        amplitude=np.sqrt(sine_gain**2 + cosine_gain**2 + _SQUARE_UNDERFLOW) * ROUND_UP,
    )


def fit_for_kernels(midpoints: FieldMidpoints, *other_inputs: Floats) -> bool:
    """Whether the field's coefficients, and a kernel's other inputs, are all numbers within ±LARGEST_INPUT."""
    inputs = (midpoints.linear, midpoints.sine_gain, midpoints.cosine_gain, midpoints.per_unit, *other_inputs)
    return all((np.abs(values) <= LARGEST_INPUT).all() for values in inputs)


def _sum_of_sizes(field: VectorField, extent: Floats, linear_sizes: Floats, coupling_sizes: Floats) -> Floats:
    """For each rate, the sum of its terms' sizes where |x| ≤ extent, if its coefficients have the given sizes."""
    # `nominal` (n + 1,) holds each magnitude at the equilibrium. Only the entries for magnitudes and index n are used.
    largest_magnitudes = 1 + np.append(extent, 0) / field.nominal
    largest_product = largest_magnitudes[field.voltage_states].prod(axis=1)  # A
    coupling_terms = _TERMS_PER_COUPLING * largest_product[:, None] * coupling_sizes
    by_rate = np.bincount(field.rate_rows.ravel(), coupling_terms.ravel(), field.state_count + 1)
    return np.asarray(linear_sizes @ extent + by_rate[:-1])


def rate_majorant(field: VectorField, extent: Floats) -> Floats:
    """F (n,): the sum of the sizes of all terms in the kernels' expansion of each rate, where |x| ≤ extent."""
    coupling_sizes = np.abs(field.sine_gain.midpoint) + np.abs(field.cosine_gain.midpoint)
    return _sum_of_sizes(field, extent, np.abs(field.linear.midpoint), coupling_sizes)


def midpoint_error(field: VectorField, extent: Floats) -> Floats:
    """A bound (n,) of how far each rate with the coefficients' midpoints is from the exact one, where |x| ≤ extent.

    The bound is itself rounded, so callers double it.
    """
    coupling_radii = field.sine_gain.radius + field.cosine_gain.radius
    return _sum_of_sizes(field, extent, field.linear.radius, coupling_radii)
