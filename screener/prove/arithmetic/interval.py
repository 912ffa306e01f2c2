"""Interval arithmetic on arrays, in midpoint-radius form, that covers its own rounding.

Every operation returns an interval that holds the exact result for all operands in the given intervals. The midpoint
is computed in ordinary floating point. The radius is the *spread*, by which the operands' radii can move the result,
plus a bound of the midpoint's rounding error, and is then enlarged for the rounding in computing the radius itself.

Assumed: IEEE 754 double precision, rounding to nearest, and that a matrix product adds its k terms in some order,
with or without fused multiply-adds. Overflow gives an infinite or NaN bound, which proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from screener.arrays import Floats, Ints

# One operation in double precision errs by at most this share of its exact result, unless it underflows.
UNIT_ROUNDOFF = 2.0**-53

# What is charged for one rounding: 2u. As (1 + u)ᵏ − 1 ≤ 2ku while ku ≤ 1, k roundings then cost just k such charges.
# The factor 2 also lets the charge be a share of the computed result, and not of the exact one.
_PER_ROUNDING = 2 * UNIT_ROUNDOFF
_ROUNDINGS_IN_A_RADIUS = 8  # apart from long sums; the product's radius has the most, with six operations
_ROUNDINGS_IN_ROUNDING_UP = 2  # the product and the sum in `_rounded_up`
# Added to every radius. It is far more than underflow can lose, and so large that the product of two radii does not
# underflow either, which would be slow.
_UNDERFLOW_ALLOWANCE = 2.0**-500

Operand: TypeAlias = "Interval | Floats | float"


def _rounded_up(computed: Floats, terms_summed: int = 0) -> Floats:
    """An upper bound of the exact value of one of this file's formulas for a radius, from its computed value.

    Those formulas take a few operations on non-negative numbers, and perhaps one long sum of `terms_summed` terms.
    None of them multiplies a result that may have underflowed by a large number.
    """
    roundings = terms_summed + _ROUNDINGS_IN_A_RADIUS + _ROUNDINGS_IN_ROUNDING_UP
    return computed * (1 + roundings * _PER_ROUNDING) + _UNDERFLOW_ALLOWANCE


def _error_of_one_rounding(result: Floats) -> Floats:
    """A bound of how far the result of one operation is from its exact value."""
    return _PER_ROUNDING * np.abs(result)


@dataclass(frozen=True, eq=False)
class Interval:
    """The set of all real arrays that are within `radius` of `midpoint`, entry by entry.

    Real numbers and arrays can be mixed in with +, −, × and @, and can be divisors. Each stands for exactly the double
    that it is, so 0.1 means the double nearest to a tenth. Complex numbers must be split into their parts first.
    """

    midpoint: Floats
    radius: Floats

    __array_ufunc__ = None  # makes numpy leave `array + interval` and the like to this class

    @staticmethod
    def of(value: Operand) -> Interval:
        """An exact number or array as an interval of radius zero. An interval is returned as it is."""
        if isinstance(value, Interval):
            return value
        midpoint = np.asarray(value, dtype=float)
        return Interval(midpoint, np.zeros_like(midpoint))

    @staticmethod
    def around_rounded(value: Floats) -> Interval:
        """An interval that holds the exact result of the one floating-point operation that gave `value`."""
        return Interval(value, _rounded_up(_error_of_one_rounding(value)))

    @staticmethod
    def concatenate(parts: list[Interval], axis: int = 0) -> Interval:
        """Join intervals along an axis, as `numpy.concatenate` joins arrays."""
        midpoint = np.concatenate([part.midpoint for part in parts], axis)
        radius = np.concatenate([part.radius for part in parts], axis)
        return Interval(midpoint, radius)

    @property
    def lower(self) -> Floats:
        """A lower bound of each entry. The one subtraction rounds, so the next double below is taken."""
        return np.nextafter(self.midpoint - self.radius, -np.inf)

    @property
    def upper(self) -> Floats:
        """An upper bound of each entry."""
        return np.nextafter(self.midpoint + self.radius, np.inf)

    @property
    def magnitude(self) -> Floats:
        """An upper bound of each entry's absolute value."""
        return _rounded_up(np.abs(self.midpoint) + self.radius)

    @property
    def T(self) -> Interval:
        """The transpose."""
        return Interval(self.midpoint.T, self.radius.T)

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.midpoint[index], self.radius[index])

    def __neg__(self) -> Interval:
        return Interval(-self.midpoint, self.radius)

    def __add__(self, other: Operand) -> Interval:
        other = Interval.of(other)
        midpoint = self.midpoint + other.midpoint
        spread = self.radius + other.radius
        return Interval(midpoint, _rounded_up(spread + _error_of_one_rounding(midpoint)))

    def __sub__(self, other: Operand) -> Interval:
        return self + -Interval.of(other)

    def __rsub__(self, other: Operand) -> Interval:
        return -self + other

    def __mul__(self, other: Operand) -> Interval:
        """The product, entry by entry: (a ± r)(b ± s) lies within |a|s + r(|b| + s) of ab."""
        other = Interval.of(other)
        midpoint = self.midpoint * other.midpoint
        spread = np.abs(self.midpoint) * other.radius + self.radius * (np.abs(other.midpoint) + other.radius)
        return Interval(midpoint, _rounded_up(spread + _error_of_one_rounding(midpoint)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: Floats | float) -> Interval:
        """The quotient by an exact divisor. Dividing by zero gives a bound that is not finite."""
        midpoint = self.midpoint / divisor
        spread = self.radius / np.abs(divisor)
        return Interval(midpoint, _rounded_up(spread + _error_of_one_rounding(midpoint)))

    def __matmul__(self, other: Operand) -> Interval:
        """The matrix product: (A ± R)(B ± S) lies within |A|S + R(|B| + S) of AB.

        Computing AB with sums of k terms errs by at most 2ku·|A||B| (Higham, Accuracy and Stability, §3.1). So the
        radius is |A|(S + 2ku|B|) + R(|B| + S).
        """
        other = Interval.of(other)
        terms = self.midpoint.shape[-1]
        other_size = np.abs(other.midpoint)
        summing_error = terms * _PER_ROUNDING * other_size  # 2ku|B|
        from_other = np.abs(self.midpoint) @ _rounded_up(other.radius + summing_error)
        from_self: Floats | float = 0.0
        if self.radius.any():  # an exact left factor is common, and saves a third of the work
            from_self = self.radius @ _rounded_up(other_size + other.radius)
        return Interval(self.midpoint @ other.midpoint, _rounded_up(from_other + from_self, terms))

    def __rmatmul__(self, other: Floats) -> Interval:
        return Interval.of(other) @ self

    def summed_into_matrix(self, rows: Ints, columns: Ints, size: int) -> Interval:
        """Add each entry to its row and column of a (size, size) matrix of zeros.

        `rows` and `columns` broadcast to this interval's shape. They run from 0 to `size`. An entry whose row or
        column is `size`, the spare index for a state that does not exist, is left out.
        """
        stride = size + 1
        positions = np.broadcast_to(rows * stride + columns, self.midpoint.shape).ravel()

        def sum_by_position(values: Floats) -> Floats:
            sums = np.bincount(positions, weights=values.ravel(), minlength=stride**2)
            return sums.reshape(stride, stride)[:size, :size].astype(float)  # with no entries, the sums are integers

        longest_sum = int(sum_by_position(np.ones(len(positions))).max(initial=0))
        adding_error = longest_sum * _PER_ROUNDING * np.abs(self.midpoint)
        radius = _rounded_up(sum_by_position(self.radius + adding_error), longest_sum)
        return Interval(sum_by_position(self.midpoint), radius)


def upper_root(square: Interval) -> Floats:
    """An upper bound of the square root of each entry. Each exact entry must be known not to be negative."""
    return np.nextafter(np.sqrt(np.maximum(square.upper, 0.0)), np.inf)
