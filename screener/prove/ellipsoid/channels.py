"""The nonlinear terms as linear ones with uncertain slopes.

With α = a − 1 and β = b − 1, a coupling's two terms are exactly

    ab sin z     = [ab sin(z)/z]·z
    1 − ab cos z = [ab (1 − cos z)/z]·z − [1 + β/2]·α − [1 + α/2]·β.

Each bracket is the slope of one *channel*: f(x) = Lx + Σ slope·column·(x[plus] − x[minus]).

A *critical* angle is left out of this. A coupling that it enters has z = z_c + z_y, and its terms differ from their
values at z_y = α = β = 0 by at most their amplitude times |z_y| + |1 + β/2||α| + |1 + α/2||β|. Each row of such
a coupling gets an *exposed* channel for each of those inputs, with a slope of either sign.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from screener.arrays import Floats, Ints
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import Field

Array = TypeVar("Array", bound=Any)  # a Interval in the prover, a tensor in the learner

# sin(z)/z falls until z = 4.4934, to −0.21724, and (1 − cos z)/z rises until z = 2.3311, to 0.724612. The
# polynomials below pass those extremes at these arguments, so a longer reach is cut to them.
SINE_REACH = 4.49
COSINE_REACH = 2.33


@dataclass(frozen=True, eq=False)
class Channels:
    """The sine channels of the `turning` couplings, their cosine channels, those of magnitudes, and the exposed."""

    plus: Ints  # (c,)
    minus: Ints  # (c,)
    rows: Ints  # (c, r)
    column: Interval  # (c, r)
    turning: Ints  # (t,): the couplings between two terminals
    partner: Ints  # the other magnitude in each magnitude channel's slope
    exposed: Ints  # the same for each exposed channel; n for an angle's


def _exposed(field: Field, critical: int) -> tuple[Ints, Ints, Floats, Ints]:
    """The input, the row, the column's one entry and the partner of each exposed channel."""
    none, touched = field.states, np.flatnonzero((field.angles == critical).any(axis=1))
    inputs = np.column_stack([field.angles[touched].sum(axis=1) - critical, field.voltages[touched]])
    partners = np.column_stack([np.full(len(touched), none), field.voltages[touched, ::-1]])
    coupling, source, entry = np.nonzero((inputs < none)[:, :, None] & (field.rows[touched] < none)[:, None, :])
    sine, cosine = (part[touched[coupling], entry].magnitude for part in (field.sine, field.cosine))
    amplitude = np.sqrt(sine**2 + cosine**2) / field.nominal[inputs[coupling, source]] * (1 + 2.0**-40)
    return inputs[coupling, source], field.rows[touched[coupling], entry], amplitude, partners[coupling, source]


def channels_of(field: Field, critical: int = -1) -> Channels:
    """List the channels, in the order of a certificate's multipliers. `critical` is an angle's state, if any."""
    plain = (field.angles != critical).all(axis=1)
    turning = np.flatnonzero(plain & (field.angles[:, 0] != field.angles[:, 1]))
    coupling, end = np.nonzero(plain[:, None] & (field.voltages < field.states))
    voltage, (first, second) = field.voltages[coupling, end], field.angles[turning].T
    inputs, rows, amplitude, exposed = _exposed(field, critical)
    padding = ((0, 0), (0, field.rows.shape[1] - 1))
    columns = [field.sine[turning], field.cosine[turning], field.cosine[coupling] / field.nominal[voltage, None]]
    own_rows = field.rows[np.concatenate([turning, turning, coupling])]
    return Channels(
        plus=np.concatenate([first, first, voltage, inputs]),
        minus=np.concatenate([second, second, np.full(len(voltage) + len(inputs), field.states)]),
        rows=np.concatenate([own_rows, np.pad(rows[:, None], padding, constant_values=field.states)]),
        column=Interval.join([*columns, Interval.of(np.pad(amplitude[:, None], padding))]),
        turning=turning,
        partner=field.voltages[coupling, 1 - end],
        exposed=exposed,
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
