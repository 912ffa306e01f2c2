"""Allowances for rounding in the kernels that bound V and its rate on a box of states.

The kernels are written for real numbers and run in ordinary floating point. This module bounds the difference, once
for the whole domain. V = xᵀPx + q·x + w·tanh(Wx + b) + constant, and its rate is V̇ = ∇V·f, plus |Rψ|² if the claim
has a Schur factor R. There ψ = (∇V, x, sin z, 1 − cos z), for one angle difference z. A disturbance Δ adds Δ·|∇V|.
u = 2⁻⁵³ is the unit roundoff.

**The argument.** Each bound that the kernels compute is a sum of products of the data, of a box's centre and radii,
and of values of sin, cos and tanh. It passes through |·|, min and max, none of which enlarges an error.
(The one other choice, in `tanh_bounds`, is between two bounds that both hold where rounding could affect it.) Its
*majorant* is the same expression with every term made positive and every value of sin, cos and tanh replaced by 1.
Suppose that no term meets more than K roundings, and that none holds more than N such values, each within η of the
truth. To first order the computed bound is then within (K·u + N·η) majorants of the exact one, and twice that covers
all orders.

**The majorants.** Let X (n,), the `extent`, hold each state's largest size in the domain. Let s ≥ 1 bound the radius,
on the box, of every argument of sin, cos and tanh. The constants below add up the kernels' terms, and give these
majorants:

    of ∇V:  s⁴G, with G = 2|P|X + |q| + GRADIENT_TERMS·|w|ᵀ|W|
    of V:   s⁴(Xᵀ|P|X + |q|·X + VALUE_TERMS·Σ|w|)
    of f:   s³F, with F the sum of the sizes of each rate's terms (`midpoints.rate_majorant`)
    of V̇:   s⁷G·(F + Δ), to which a Schur factor adds the squares of |R|·(G, X, WAVE_TERMS, WAVE_TERMS)

The allowances are for s = 1, and the kernels multiply them by s⁴ and s⁷.
"""

import math
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.prove.arithmetic.elementary import error_at
from screener.prove.arithmetic.interval import UNIT_ROUNDOFF
from screener.prove.boxes.tanh_bounds import (
    GROWTH_LINEAR,
    GROWTH_QUADRATIC,
    ONE_THIRD,
    TWO_THIRDS,
)
from screener.prove.field import VectorField
from screener.prove.midpoints import midpoint_error, rate_majorant

# The majorants of one hidden unit's expressions in `tanh_bounds`. σ is tanh, and τ is its value, taken as 1.
_TANH = 1  # τ
_SLOPE = 1 + 1  # σ′ = 1 − τ²
_HALF_SECOND = _TANH * _SLOPE  # σ″/2 = −τσ′
_HALF_THIRD = (3 + 1) * _SLOPE  # σ‴/2 = (3τ² − 1)σ′
_QUARTER_FOURTH = (6 + 4) * _TANH * _SLOPE  # σ⁗/4 = (4 − 6τ²)τσ′
_STEEPEST = _SLOPE * (1 + GROWTH_LINEAR + GROWTH_QUADRATIC)  # the bound of σ′ on a box
_VALUE_REMAINDER = ONE_THIRD * (_HALF_THIRD + _STEEPEST)
_SLOPE_REMAINDER = TWO_THIRDS * (_QUARTER_FOURTH + _STEEPEST)

# A unit in V: its share of the constant, its Taylor terms of order 0, 1 and 2, and the remainder. That is 13.6.
VALUE_TERMS = math.ceil(_TANH + _TANH + _SLOPE + _HALF_SECOND + _VALUE_REMAINDER)
# A unit in ∇V: the Taylor terms of σ′ of order 0, 1 and 2, and the remainder. That is 37.2.
GRADIENT_TERMS = math.ceil(_SLOPE + 2 * _HALF_SECOND + _HALF_THIRD + _SLOPE_REMAINDER)
# 1 − cos z in ψ, which has more terms than sin z: the 1, its Taylor terms of order 0 and 1, and the remainder z²/2.
WAVE_TERMS = math.ceil(1 + 1 + 1 + 1 / 2)

# K: the roundings that one term can meet. In a running sum, a term is rounded again with each later addition.
_ROUNDINGS_PER_UNIT = 2  # it passes at most two sums over the hidden units: those of two factors of one product
_ROUNDINGS_PER_COUPLING = 2 * 5  # at most two sums over the couplings, in which each adds to one entry under five times
_ROUNDINGS_PER_PAIR_OF_STATES = 2  # in the sum over a matrix's entries that bounds a polynomial, with as many to spare
_ROUNDINGS_IN_SUMS_OVER_STATES = 10 * 8  # it passes at most ten such sums, and there are at most 8 states
_ROUNDINGS_IN_SCHUR_SUM = 2 * 8 + 2  # a Schur factor has at most 2n + 2 rows
_ROUNDINGS_OUTSIDE_SUMS = 102  # under 50 are needed
_OTHER_ROUNDINGS = _ROUNDINGS_IN_SUMS_OVER_STATES + _ROUNDINGS_IN_SCHUR_SUM + _ROUNDINGS_OUTSIDE_SUMS

# N: the term with the most values of sin, cos and tanh is τ⁵ from σ⁗, times a sine from f.
_FUNCTION_VALUES_PER_TERM = 6

_HIGHER_ORDERS = 2  # a first-order bound times this holds to all orders, and covers its own rounding
_UNDERFLOW = 2.0**-400  # more than all underflows together can lose, with no input above `midpoints.LARGEST_INPUT`

# The errors in a box's place, in units of u·X. The domain is at most 2X wide.
_ERROR_OF_STEP = 2  # the domain's width is rounded
_ERROR_OF_CENTRE = 2 + 1  # in lower + ticks·step: the product, and the sum
_ERROR_OF_RADIUS = 1 + 1 + 1  # in ticks·step + padding, which is at most X: the step, the product and the sum
_PADDING_TO_SPARE = 4
_PADDING = _PADDING_TO_SPARE * (_ERROR_OF_STEP + _ERROR_OF_CENTRE + _ERROR_OF_RADIUS) * UNIT_ROUNDOFF

# The bound of the core's quadratic on a box has sums over at most 8 states, and so fewer than 32 roundings a term.
_CORE_ROUNDINGS = 32
_CORE_TO_SPARE = 256


class Allowances(NamedTuple):
    """The most by which rounding can move the kernels' bounds, for s = 1."""

    value: float  # of V
    rate: float


def box_padding(domain_extent: Floats) -> Floats:
    """What to add to each radius of a box, so that the computed box holds the exact one that its ticks stand for."""
    return _PADDING * domain_extent + _UNDERFLOW


def core_allowance(core_matrix: Floats, core_level: float, extent: Floats) -> float:
    """The most by which rounding can move the kernels' comparison of xᵀ core_matrix x with the core's level."""
    majorant = extent @ np.abs(core_matrix) @ extent + core_level
    return float(_CORE_TO_SPARE * _CORE_ROUNDINGS * UNIT_ROUNDOFF * majorant + _UNDERFLOW)


def largest_argument(function: Lyapunov, extent: Floats) -> float:
    """A bound of every argument of sin, cos and tanh where |x| ≤ extent. NaN if the function holds a NaN."""
    of_units = np.abs(function.bias) + np.abs(function.weights) @ extent
    of_angle_differences = 2 * extent
    return float(np.append(of_units, of_angle_differences).max())


def roundings_per_term(field: VectorField, function: Lyapunov) -> int:
    """K, the most roundings that any one term of a bound meets."""
    return (
        _ROUNDINGS_PER_UNIT * function.units
        + _ROUNDINGS_PER_COUPLING * len(field.angle_states)
        + _ROUNDINGS_PER_PAIR_OF_STATES * field.state_count**2
        + _OTHER_ROUNDINGS
    )


def relative_error(field: VectorField, function: Lyapunov, extent: Floats) -> float:
    """2(K·u + N·η): the error of a computed bound, as a share of its majorant."""
    argument = largest_argument(function, extent)
    # An argument is a sum of n + 1 terms, each multiplied and added. No function here has a slope above 1.
    error_in_argument = 2 * (field.state_count + 1) * UNIT_ROUNDOFF * argument
    error_in_function_value = error_at(argument) + error_in_argument  # η
    from_roundings = roundings_per_term(field, function) * UNIT_ROUNDOFF
    return _HIGHER_ORDERS * (from_roundings + _FUNCTION_VALUES_PER_TERM * error_in_function_value)


def gradient_majorant(function: Lyapunov, extent: Floats) -> Floats:
    """G (n,), the majorant of ∇V."""
    of_quadratic = 2 * (np.abs(function.quadratic) @ extent)
    of_units = GRADIENT_TERMS * np.abs(function.output) @ np.abs(function.weights)
    return np.asarray(of_quadratic + np.abs(function.linear) + of_units)


def value_majorant(function: Lyapunov, extent: Floats) -> float:
    """The majorant of V."""
    of_polynomial = (np.abs(function.quadratic) @ extent + np.abs(function.linear)) @ extent
    return float(of_polynomial + VALUE_TERMS * np.abs(function.output).sum())


def total_rate_majorant(field: VectorField, function: Lyapunov, schur_factor: Floats, extent: Floats) -> float:
    """The majorant of V̇ + |Rψ|²."""
    gradient = gradient_majorant(function, extent)
    features = np.concatenate([gradient, extent, [WAVE_TERMS, WAVE_TERMS]])  # the majorant of ψ
    of_schur_term = ((np.abs(schur_factor) @ features) ** 2).sum()
    return float(gradient @ rate_majorant(field, extent) + of_schur_term)


def rounding_allowances(
    field: VectorField, function: Lyapunov, schur_factor: Floats, extent: Floats, disturbance: Floats | None = None
) -> Allowances:
    """The allowances for V and for its rate on any box within |x| ≤ extent."""
    share = relative_error(field, function, extent)
    of_value = share * value_majorant(function, extent)
    of_rate = share * total_rate_majorant(field, function, schur_factor, extent)
    if disturbance is not None:
        of_rate += share * float(gradient_majorant(function, extent) @ disturbance)
    # The kernels use the midpoints of the field's coefficients. If that moves f by e, it moves V̇ by at most G·e.
    of_midpoints = _HIGHER_ORDERS * gradient_majorant(function, extent) @ midpoint_error(field, extent)
    return Allowances(value=float(of_value + _UNDERFLOW), rate=float(of_rate + of_midpoints + _UNDERFLOW))
