"""The nonlinear terms as linear ones with uncertain slopes.

With α = a − 1 and β = b − 1, a coupling's two terms are exactly

    ab sin z     = [ab sin(z)/z]·z
    1 − ab cos z = [ab (1 − cos z)/z]·z − [1 + β/2]·α − [1 + α/2]·β.

Each bracket is the slope of one *channel*: f(x) = Lx + Σ slope·column·(x[plus] − x[minus]).
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from screener.arrays import Ints
from screener.prove.ball import Ball
from screener.prove.field import Field

Array = TypeVar("Array", bound=Any)  # a Ball in the prover, a tensor in the learner

# sin(z)/z falls until z = 4.4934, to −0.21724, and (1 − cos z)/z rises until z = 2.3311, to 0.724612. The
# polynomials below pass those extremes at these arguments, so a longer reach is cut to them.
SINE_REACH = 4.49
COSINE_REACH = 2.33


@dataclass(frozen=True, eq=False)
class Channels:
    """First the sine and then the cosine channel of each `turning` coupling, then those of magnitudes."""

    plus: Ints  # (c,)
    minus: Ints  # (c,)
    rows: Ints  # (c, r)
    column: Ball  # (c, r)
    turning: Ints  # (t,): the couplings between two terminals
    partner: Ints  # (c − 2t,): the other magnitude in a magnitude channel's slope


def channels_of(field: Field) -> Channels:
    """List the channels, in the order of a certificate's multipliers."""
    turning = np.flatnonzero(field.angles[:, 0] != field.angles[:, 1])
    coupling, end = np.nonzero(field.voltages < field.states)
    voltage = field.voltages[coupling, end]
    first, second = field.angles[turning].T
    return Channels(
        plus=np.concatenate([first, first, voltage]),
        minus=np.concatenate([second, second, np.full(len(voltage), field.states)]),
        rows=field.rows[np.concatenate([turning, turning, coupling])],
        column=Ball.join(
            [field.sine[turning], field.cosine[turning], field.cosine[coupling] / field.nominal[voltage, None]]
        ),
        turning=turning,
        partner=field.voltages[coupling, 1 - end],
    )


def _alternating(square: Array, first_factorial: int, terms: int) -> Array:
    """Σ (−square)ᵏ / (first_factorial + 2k)! over k < terms."""
    total = square * 0.0 + 1.0
    for k in reversed(range(1, terms)):
        total = 1.0 - total * square / float((first_factorial + 2 * k) * (first_factorial + 2 * k - 1))
    return total / float(math.factorial(first_factorial))  # type: ignore[no-any-return]


def least_sine_slope(reach: Array) -> Array:
    """A lower bound of sin(z)/z for |z| ≤ reach ≤ SINE_REACH: its series, ending on a negative term."""
    return _alternating(reach * reach, 1, 6)  # type: ignore[no-any-return]


def greatest_cosine_slope(reach: Array) -> Array:
    """An upper bound of |1 − cos z|/|z| for |z| ≤ reach ≤ COSINE_REACH: its series, ending on a positive term."""
    return reach * _alternating(reach * reach, 2, 5)  # type: ignore[no-any-return]
