"""Bounds on the slopes sin(z)/z and (1 − cos z)/z, for an angle difference z within ±reach.

They let a matrix inequality treat sin z and 1 − cos z as z times an uncertain slope. They use only +, −, × and ÷, so
the same polynomials serve the prover, on intervals, and the learner, on arrays and tensors.
"""

import math
from typing import Any, TypeVar

Array = TypeVar("Array", bound=Any)

# sin(z)/z falls until z = 4.4934, to its least value −0.21724, and (1 − cos z)/z rises until z = 2.3311, to its
# greatest value 0.724612. At the two reaches below, the polynomials' values already lie beyond those extremes. So
# callers cut a longer reach down to these, and the bound then holds for every z.
SINE_REACH = 4.49
COSINE_REACH = 2.33


def _alternating_series(square: Array, first_factorial: int, terms: int) -> Array:
    """Σ (−square)ᵏ / (first_factorial + 2k)! over k < terms, by Horner's rule."""
    total = square * 0.0 + 1.0  # a one of the argument's own type
    for k in reversed(range(1, terms)):
        order = first_factorial + 2 * k
        total = 1.0 - total * square / float(order * (order - 1))
    return total / float(math.factorial(first_factorial))  # type: ignore[no-any-return]


def least_sine_slope(reach: Array) -> Array:
    """A lower bound of sin(z)/z for |z| ≤ reach ≤ SINE_REACH: its series at the reach, ending on a negative term."""
    return _alternating_series(reach * reach, first_factorial=1, terms=6)  # type: ignore[no-any-return]


def greatest_cosine_slope(reach: Array) -> Array:
    """An upper bound of |1 − cos z|/|z| for |z| ≤ reach ≤ COSINE_REACH: its series, ending on a positive term."""
    return reach * _alternating_series(reach * reach, first_factorial=2, terms=5)  # type: ignore[no-any-return]
