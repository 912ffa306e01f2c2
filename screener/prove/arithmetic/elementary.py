"""sin, cos and tanh from Taylor polynomials, so that no proof rests on the accuracy of a maths library.

For an exact argument with |z| ≤ LARGEST_ARGUMENT, each result errs by at most `error_at(|z|)`. The docstrings count
errors in units of the roundoff u = 2⁻⁵³. A `Simd` value is WIDTH numbers that are worked on at once.

`fma(a, b, c)` is a·b + c, and `if_less(a, b, x, y)` is `x if a < b else y`, for each of those numbers.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, inlined
from screener.prove.arithmetic.interval import UNIT_ROUNDOFF, Interval
from screener.prove.arithmetic.simd import (
    WIDTH,
    Simd,
    absolute,
    broadcast,
    fma,
    if_less,
    power_of_two,
    read_row,
    round_to_nearest,
    write_row,
)

Size = TypeVar("Size", float, Interval)

LARGEST_ARGUMENT = 2.0**20

_FIXED_ERROR = 128 * UNIT_ROUNDOFF  # `sin_cos` needs 22u of this, and `tanh` 25u
_ERROR_PER_RADIAN = 4 * UNIT_ROUNDOFF  # `sin_cos` needs 1.4u of this

# Taylor coefficients, the highest power first. Those of sin(z)/z and cos z are for powers of z².
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(11)))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in reversed(range(13)))
_LN2 = 0.6931471805599453
_TANH_SATURATES = 20.0  # beyond this, tanh is less than u away from 1


def error_at(size: Size) -> Size:
    """The most by which sin, cos or tanh of this module errs at an exact argument of this absolute value."""
    return size * _ERROR_PER_RADIAN + _FIXED_ERROR


@inlined
def _polynomial(coefficients: tuple[float, ...], argument: Simd) -> Simd:
    """A polynomial's value by Horner's rule. The coefficient of the highest power comes first."""
    total = broadcast(coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, argument, coefficients[k])
    return total


@inlined
def sin_cos(z: Simd) -> tuple[Simd, Simd]:
    """sin z and cos z, from their series at z − kπ for the nearest whole k. An odd k changes both signs.

    The computed z − kπ is off by at most u(1.4|z| + 4), and lies within ±1.571. Cutting the series off adds 3u.
    Horner's rule adds (3j + 3)u of the j-th term, for j = 0, 1, …, which sums to less than 15u.
    """
    half_turns = round_to_nearest(z * (1 / math.pi))
    reduced = fma(half_turns, -math.pi, z)
    parity = absolute(half_turns - 2.0 * round_to_nearest(half_turns * 0.5))  # 1 if odd, and 0 if even
    sign = 1.0 - 2.0 * parity
    square = reduced * reduced
    return sign * reduced * _polynomial(_SINE, square), sign * _polynomial(_COSINE, square)


@inlined
def tanh(z: Simd) -> Simd:
    """tanh z, from tanh |z| = (1 − e)/(1 + e) with e = exp y and y = −2|z|.

    e is 2ᵏ·exp(y − k ln 2), for the nearest whole k. That reduction leaves e a relative error of u(1.5|y| + 1),
    cutting the series off adds 3u, and Horner's rule 6u. As |y|e ≤ 0.37, e is off by at most 11u, and the quotient
    by twice that and 3u more.
    """
    size = if_less(_TANH_SATURATES, absolute(z), _TANH_SATURATES, absolute(z))
    exponent = -2.0 * size
    doublings = round_to_nearest(exponent * (1 / _LN2))
    reduced = fma(doublings, -_LN2, exponent)
    exponential = _polynomial(_EXPONENTIAL, reduced) * power_of_two(doublings)
    numerator = if_less(z, 0.0, exponential - 1.0, 1.0 - exponential)
    return numerator / (1.0 + exponential)


@compiled
def _evaluate(arguments: Floats, sines: Floats, cosines: Floats, tanhs: Floats) -> None:
    """Fill the last three arrays with the functions' values at the arguments. All have the shape (k, WIDTH)."""
    for row in range(len(arguments)):
        sine, cosine = sin_cos(read_row(arguments, row))
        write_row(sines, row, sine)
        write_row(cosines, row, cosine)
        write_row(tanhs, row, tanh(read_row(arguments, row)))


class Enclosures(NamedTuple):
    """Intervals that hold the three functions' exact values."""

    sin: Interval
    cos: Interval
    tanh: Interval


def enclose_functions(argument: Interval) -> Enclosures:
    """Enclose sin, cos and tanh of a one-dimensional interval. Beyond LARGEST_ARGUMENT the radius is infinite."""
    count = len(argument.midpoint)
    arguments, sines, cosines, tanhs = np.zeros((4, math.ceil(count / WIDTH), WIDTH))
    arguments.flat[:count] = argument.midpoint
    _evaluate(arguments, sines, cosines, tanhs)
    size = np.abs(argument.midpoint)
    # None of the functions has a slope above 1, so the argument's radius carries over as it is.
    radius = (error_at(Interval.of(size)) + argument.radius).upper
    radius = np.where(size <= LARGEST_ARGUMENT, radius, np.inf)
    return Enclosures(
        sin=Interval(sines.ravel()[:count], radius),
        cos=Interval(cosines.ravel()[:count], radius),
        tanh=Interval(tanhs.ravel()[:count], radius),
    )
