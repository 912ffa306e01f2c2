"""sin, cos and tanh from Taylor polynomials, so that no proof rests on a library's accuracy.

For an exact argument z, each result errs by at most `ERROR`·(1 + |z|/32). In units of u = 2⁻⁵³, ERROR is 128.
"""

import math

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, helper
from screener.prove.arithmetic.interval import Interval
from screener.prove.arithmetic.simd import (
    WIDTH,
    Lanes,
    fma,
    if_less,
    nearest,
    power_of_two,
    read_row,
    size,
    spread,
    write_row,
)

ERROR = 2.0**-46
LARGEST_ARGUMENT = 2.0**20

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(11)))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in reversed(range(13)))
_LN2 = 0.6931471805599453


@helper
def _horner(coefficients: tuple[float, ...], argument: Lanes) -> Lanes:
    total = spread(coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, argument, coefficients[k])
    return total


@helper
def sin_cos(z: Lanes) -> tuple[Lanes, Lanes]:
    """For |z| ≤ LARGEST_ARGUMENT.

    z − kπ is off by at most u(1.4|z| + 4), and lies within 1.571. Truncation adds 3u. Horner's rule adds
    (3j + 3)u of the j-th term, for j = 0, 1, …, which sums to less than 15u.
    """
    turns = nearest(z * (1 / math.pi))
    rest = fma(turns, -math.pi, z)
    sign = 1.0 - 2.0 * size(turns - 2.0 * nearest(turns * 0.5))
    square = rest * rest
    return sign * rest * _horner(_SINE, square), sign * _horner(_COSINE, square)


@helper
def tanh(z: Lanes) -> Lanes:
    """tanh |z| = (1 − e)/(1 + e) with e = exp(−2|z|), which is less than u away from 1 beyond |z| = 20.

    With y = −2|z|, the reduction y − k ln 2 leaves e a relative error of u(1.5|y| + 1), truncation adds 3u and
    Horner's rule 6u. As |y|e ≤ 0.37, e is off by at most 11u, and the quotient by twice that and 3u more.
    """
    exponent = -2.0 * if_less(20.0, size(z), 20.0, size(z))
    doublings = nearest(exponent * (1 / _LN2))
    small = _horner(_EXPONENTIAL, fma(doublings, -_LN2, exponent)) * power_of_two(doublings)
    return if_less(z, 0.0, small - 1.0, 1.0 - small) / (1.0 + small)


@compiled
def _evaluate(arguments: Floats, sines: Floats, cosines: Floats, tangents: Floats) -> None:
    for row in range(len(arguments)):
        sine, cosine = sin_cos(read_row(arguments, row))
        write_row(sines, row, sine)
        write_row(cosines, row, cosine)
        write_row(tangents, row, tanh(read_row(arguments, row)))


def enclose(argument: Interval) -> tuple[Interval, Interval, Interval]:
    """sin, cos and tanh of a one-dimensional ball. None of them has a slope above 1."""
    count = len(argument.mid)
    rows = np.zeros((4, -(-count // WIDTH), WIDTH))
    rows[0].flat[:count] = argument.mid
    _evaluate(*rows)
    error = (Interval.of(np.abs(argument.mid)) * (ERROR / 32) + ERROR + argument.rad).upper
    error[~(np.abs(argument.mid) <= LARGEST_ARGUMENT)] = np.inf
    sine, cosine, tangent = (Interval(values.ravel()[:count], error) for values in rows[1:])
    return sine, cosine, tangent
