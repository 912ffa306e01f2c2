"""The Taylor expansion of one hidden unit, σ = tanh, on an interval of its argument, with bounded remainders.

With τ = σ(z) at the interval's centre z:

    σ′ = 1 − τ²,    σ″ = −2τσ′,    σ‴ = (6τ² − 2)σ′,    σ⁗ = (16 − 24τ²)τσ′.

Everywhere, |σ‴| ≤ 2, |σ⁗| ≤ 4.09, |σ⁗| ≤ 8σ′ and |σ⁽⁵⁾| ≤ 16σ′. As |σ″| ≤ 2σ′, within a distance ρ ≤ 1 of z the
slope σ′ grows by a factor of at most exp(2ρ) ≤ 1 + 2ρ + 4.4ρ².

The code is written for real numbers, and the module `boxes.rounding` bounds what floating point adds. A `Simd` value
holds the same quantity for several boxes at once. `fma(a, b, c)` is a·b + c, and `if_less(a, b, x, y)` is `x if a < b
else y`.
"""

from typing import NamedTuple

from screener.jit import inlined
from screener.prove.arithmetic.elementary import tanh
from screener.prove.arithmetic.simd import Simd, absolute, fma, if_less, maximum

# The coefficients of ρ and ρ² in the bound of exp(2ρ).
GROWTH_LINEAR = 2.0
GROWTH_QUADRATIC = 4.4

# These are rounded up.
ONE_THIRD = 0.3334
TWO_THIRDS = 0.6667
_THIRD_DERIVATIVE_OVER_6 = 0.3334  # bounds |σ‴|/3! everywhere
_FOURTH_DERIVATIVE_OVER_6 = 0.682  # bounds |σ⁗|/3! everywhere


class UnitExpansion(NamedTuple):
    """For every t with |t| ≤ ρ:

    σ(z + t)  = value + slope·t − value·slope·t²        ± value_remainder·ρ³
    σ′(z + t) = slope − 2·value·slope·t + half_third_derivative·t²  ± slope_remainder·ρ³
    """

    value: Simd  # τ
    slope: Simd  # σ′
    half_third_derivative: Simd  # σ‴/2
    value_remainder: Simd
    slope_remainder: Simd


@inlined
def _steepest_slope(slope: Simd, reach: Simd) -> Simd:
    """A bound of σ′ within the distance `reach` of a point at which it is `slope`. It is never more than 1."""
    growth = fma(fma(GROWTH_QUADRATIC, reach, GROWTH_LINEAR), reach, 1.0)
    grown = slope * growth
    # Take `grown` only if both it and the reach are below 1. The true reach may slightly exceed the computed one. That
    # is safe, because at a reach of 1 the polynomial is 7.4, which is above e².
    return if_less(maximum(grown, reach), 1.0, grown, 1.0)


@inlined
def _at_most(limit: float, value: Simd) -> Simd:
    """The smaller of the two. A value of NaN stays NaN."""
    return if_less(limit, value, limit, value)


@inlined
def expand_unit(argument: Simd, reach: Simd) -> UnitExpansion:
    """Expand tanh around `argument`, for distances up to ρ = `reach`.

    Each remainder is bounded in two ways, and the smaller bound is taken. One is the next Taylor term plus a bound of
    the term after it. The other is Lagrange's form, with the derivative's largest value anywhere.
    """
    value = tanh(argument)
    square = value * value
    slope = 1.0 - square
    half_third_derivative = fma(3.0, square, -1.0) * slope
    quarter_fourth_derivative = fma(-6.0, square, 4.0) * value * slope  # σ⁗/4
    # ρ·max σ′, which bounds the term after the next in both remainders. Here and below, max is over the interval.
    tail = reach * _steepest_slope(slope, reach)

    # σ's remainder divided by ρ³ is at most |σ‴|/3! + ρ·max|σ⁗|/4!. As 8/4! = 1/3, that is at most (|σ‴/2| + tail)/3.
    of_value = ONE_THIRD * (absolute(half_third_derivative) + tail)
    value_remainder = _at_most(_THIRD_DERIVATIVE_OVER_6, of_value)

    # For σ′ it is at most |σ⁗|/3! + ρ·max|σ⁽⁵⁾|/4!. As 16/4! = 2/3, that is at most (|σ⁗/4| + tail)·2/3.
    of_slope = TWO_THIRDS * (absolute(quarter_fourth_derivative) + tail)
    slope_remainder = _at_most(_FOURTH_DERIVATIVE_OVER_6, of_slope)

    return UnitExpansion(value, slope, half_third_derivative, value_remainder, slope_remainder)
