"""The Taylor expansion of one hidden unit, σ = tanh, on an interval of its argument, with bounded remainders.

With τ = σ(z) at the interval's centre z:

    σ′ = 1 − τ²,    σ″ = −2τσ′,    σ‴ = (6τ² − 2)σ′,    σ⁗ = (16 − 24τ²)τσ′.

Everywhere, |σ‴| ≤ 2, |σ⁗| ≤ 4.09, |σ⁗| ≤ 8σ′ and |σ⁽⁵⁾| ≤ 16σ′. As |σ″| ≤ 2σ′, within a distance ρ ≤ 1 of z the
slope σ′ grows by a factor of at most exp(2ρ) ≤ 1 + 2ρ + 4.4ρ².

The code is written for real numbers, and `rounding` bounds what floating point adds. A `Simd` value holds the same
quantity for several boxes at once. `fma(a, b, c)` is a·b + c, and `if_less(a, b, x, y)` is `x if a < b else y`.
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
_LARGEST_THIRD_OVER_6 = 0.3334  # |σ‴|/3! anywhere
_LARGEST_FOURTH_OVER_6 = 0.682  # |σ⁗|/3! anywhere


class UnitExpansion(NamedTuple):
    """For every t with |t| ≤ ρ:

    σ(z + t)  = value + slope·t − value·slope·t²        ± value_remainder·ρ³
    σ′(z + t) = slope − 2·value·slope·t + half_third·t²  ± slope_remainder·ρ³
    """

    value: Simd  # τ
    slope: Simd  # σ′
    half_third: Simd  # σ‴/2
    value_remainder: Simd
    slope_remainder: Simd


@inlined
def _steepest_slope(slope: Simd, reach: Simd) -> Simd:
    """A bound of σ′ within the distance `reach` of a point at which it is `slope`. It is never more than 1."""
    growth = fma(fma(GROWTH_QUADRATIC, reach, GROWTH_LINEAR), reach, 1.0)
    grown = slope * growth
    # The bound of the growth is used only for a reach below 1. At 1 it is 7.4 > e², so it holds a little beyond, which
    # covers rounding in the reach.
    return if_less(maximum(grown, reach), 1.0, grown, 1.0)


@inlined
def expand_unit(argument: Simd, reach: Simd) -> UnitExpansion:
    """Expand tanh around `argument`, for distances up to ρ = `reach`.

    Each remainder is bounded in two ways, and the smaller bound is taken. One is the next Taylor term plus a bound of
    the term after it. The other is Lagrange's form, with the derivative's largest value anywhere.
    """
    value = tanh(argument)
    square = value * value
    slope = 1.0 - square
    half_third = fma(3.0, square, -1.0) * slope
    quarter_fourth = fma(-6.0, square, 4.0) * value * slope
    tail = reach * _steepest_slope(slope, reach)

    # Of σ, over ρ³: |σ‴|/3! + ρ·max|σ⁗|/4!, which is at most (|σ‴/2| + ρ·max σ′)/3.
    of_value = ONE_THIRD * (absolute(half_third) + tail)
    value_remainder = if_less(_LARGEST_THIRD_OVER_6, of_value, _LARGEST_THIRD_OVER_6, of_value)

    # Of σ′, over ρ³: |σ⁗|/3! + ρ·max|σ⁽⁵⁾|/4!, which is at most (|σ⁗/4| + ρ·max σ′)·2/3.
    of_slope = TWO_THIRDS * (absolute(quarter_fourth) + tail)
    slope_remainder = if_less(_LARGEST_FOURTH_OVER_6, of_slope, _LARGEST_FOURTH_OVER_6, of_slope)

    return UnitExpansion(value, slope, half_third, value_remainder, slope_remainder)
