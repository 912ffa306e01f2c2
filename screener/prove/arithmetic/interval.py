"""Arrays of real numbers known to within a radius, with arithmetic that covers its own rounding.

Assumed: IEEE 754 double precision, rounding to nearest, and that a matrix product adds its k terms in some
order, with or without fused multiply-adds. Overflow gives an infinite or NaN bound, which proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from screener.arrays import Floats, Ints

_ULP = 2.0**-52  # twice the unit roundoff
_TINY = 2.0**-500  # covers underflow, yet keeps radii clear of the slow subnormal range

Operand: TypeAlias = "Interval | Floats | float"


def _up(radius: Floats, roundings: int = 8) -> Floats:
    """An upper bound of a sum of products of non-negative numbers, computed with so many roundings each."""
    return radius * (1 + (roundings + 2) * _ULP) + _TINY


@dataclass(frozen=True, eq=False)
class Interval:
    """Every array within `rad` of `mid`, entry by entry."""

    mid: Floats
    rad: Floats

    __array_ufunc__ = None  # numpy must leave mixed arithmetic to this class

    @staticmethod
    def of(value: Operand) -> Interval:
        """The value itself, taken as exact."""
        if isinstance(value, Interval):
            return value
        mid = np.asarray(value, dtype=float)
        return Interval(mid, np.zeros_like(mid))

    @staticmethod
    def rounded(value: Floats) -> Interval:
        """The exact result of the one operation that gave `value`."""
        return Interval(value, _up(_ULP * np.abs(value)))

    @staticmethod
    def join(parts: list[Interval], axis: int = 0) -> Interval:
        """The parts, concatenated."""
        return Interval(np.concatenate([p.mid for p in parts], axis), np.concatenate([p.rad for p in parts], axis))

    @property
    def lower(self) -> Floats:
        """A lower bound."""
        return np.nextafter(self.mid - self.rad, -np.inf)

    @property
    def upper(self) -> Floats:
        """An upper bound."""
        return np.nextafter(self.mid + self.rad, np.inf)

    @property
    def magnitude(self) -> Floats:
        """An upper bound of the absolute value."""
        return _up(np.abs(self.mid) + self.rad)

    @property
    def T(self) -> Interval:
        """The transpose."""
        return Interval(self.mid.T, self.rad.T)

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.mid[index], self.rad[index])

    def __neg__(self) -> Interval:
        return Interval(-self.mid, self.rad)

    def __add__(self, other: Operand) -> Interval:
        other = Interval.of(other)
        mid = self.mid + other.mid
        return Interval(mid, _up(self.rad + other.rad + _ULP * np.abs(mid)))

    def __sub__(self, other: Operand) -> Interval:
        return self + -Interval.of(other)

    def __rsub__(self, other: Operand) -> Interval:
        return -self + other

    def __mul__(self, other: Operand) -> Interval:
        other = Interval.of(other)
        mid = self.mid * other.mid
        spread = np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)
        return Interval(mid, _up(spread + _ULP * np.abs(mid)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, exact: Floats | float) -> Interval:
        mid = self.mid / exact
        return Interval(mid, _up(self.rad / np.abs(exact) + _ULP * np.abs(mid)))

    def __matmul__(self, other: Operand) -> Interval:
        """A sum of k products errs by at most k·2⁻⁵²·Σ|a||b| (Higham, Accuracy and Stability, §3.1)."""
        other, terms = Interval.of(other), self.mid.shape[-1]
        size = np.abs(other.mid)
        spread = np.abs(self.mid) @ _up(other.rad + terms * _ULP * size) + self.rad @ _up(size + other.rad)
        return Interval(self.mid @ other.mid, _up(spread, terms + 8))

    def __rmatmul__(self, other: Floats) -> Interval:
        return Interval.of(other) @ self

    def scatter(self, rows: Ints, columns: Ints, size: int) -> Interval:
        """The (size, size) matrix of the entries summed by position. Those at index `size` are left out."""
        position = np.broadcast_to(rows * (size + 1) + columns, self.mid.shape).ravel()

        def total(values: Floats | None) -> Floats:
            sums = np.bincount(position, None if values is None else values.ravel(), (size + 1) ** 2)
            return sums.reshape(size + 1, size + 1)[:size, :size].astype(float)

        terms = int(total(None).max(initial=0))
        return Interval(total(self.mid), _up(total(self.rad + terms * _ULP * np.abs(self.mid)), terms + 8))
