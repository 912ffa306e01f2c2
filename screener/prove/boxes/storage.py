"""The working storage in which the kernels hold boxes of states and Taylor polynomials on them.

A *box* is the set of states c + h with |h| ≤ r, entry by entry, for a centre c and radii r. The kernels work on
several boxes at once: a `Simd` value holds one quantity for each of them, and a `SimdArray` is a vector of such values.
A matrix is a SimdArray too, with the entry (i, k) at index i·ROW + k.

Vectors and matrices have a spare index n, which stands for a state that does not exist, such as a stiff grid's angle.
A box is zero there, and whatever is added to a polynomial there is never read.
"""

from typing import NamedTuple

from screener.prove.arithmetic.simd import SimdArray
from screener.prove.boxes.problem import MAX_STATES

ROW = MAX_STATES + 1  # the length of a vector
MATRIX = ROW * ROW


class Box(NamedTuple):
    """The states c + h with |h| ≤ r."""

    centre: SimdArray  # c
    radius: SimdArray  # r


class Polynomial(NamedTuple):
    """The terms of order 1 and 2 of a Taylor polynomial: slope·h + hᵀ curvature h."""

    slope: SimdArray
    curvature: SimdArray  # a matrix


class FieldExpansion(NamedTuple):
    """The vector field f on a box: f(c + h) = value + jacobian·h ± nonlinear_bound."""

    value: SimdArray
    jacobian: SimdArray  # a matrix
    nonlinear_bound: SimdArray
    change_bound: SimdArray  # bounds |f(c + h) − f(c)|
    sines: SimdArray  # of each coupling's angle difference at the centre
    cosines: SimdArray
