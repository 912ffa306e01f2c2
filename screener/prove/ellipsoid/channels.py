"""An island's nonlinear terms, rewritten as linear terms with uncertain slopes.

The dynamics are f(x) = Lx + Σ sine_gain·(ab sin z) + cosine_gain·(1 − ab cos z), summed over the couplings between
terminals. z is the deviation of a coupling's angle difference, and a and b are its two magnitudes relative to the
equilibrium. With α = a − 1 and β = b − 1, a coupling's two terms are exactly

    ab sin z     = [ab sin(z)/z]·z
    1 − ab cos z = [ab (1 − cos z)/z]·z − [1 + β/2]·α − [1 + α/2]·β.

Each bracket is the *slope* of one *channel*, which feeds an input that is linear in the state into some rates:

    f(x) = Lx + Σ slope·column·(x[plus] − x[minus]).

A proof may single out one *critical* angle, and deal with it exactly. A coupling of that angle has z = z_c + z_y, where
z_c is the critical angle's part. Its terms differ from their values at z_y = α = β = 0 by at most their amplitude
times |z_y| + |1 + β/2||α| + |1 + α/2||β|, whatever z_c is. Each rate of such a coupling gets one *critical channel*
for each of those three inputs, with a slope of either sign. The channels then give f(x) − f(x with only z_c left).

Index n stands for a state that does not exist, such as a stiff grid's angle. Its deviation is always zero.

For each coupling, the field's `angle_states` holds the two states whose difference is z, `voltage_states` those of a
and b, and `rate_rows` those whose rates it enters. `nominal` holds, by state, a magnitude's value at the equilibrium,
and 1 for any other state.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.dynamics.slopes import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import VectorField
from screener.prove.midpoints import ROUND_UP

NO_CRITICAL_ANGLE = -1  # matches no state, so no coupling is critical


@dataclass(frozen=True, eq=False)
class Channels:
    """All channels of a field, in the order of a certificate's multipliers.

    The sine channels come first, then the cosine channels, then those of magnitudes, and last the critical ones.
    """

    plus: Ints  # (channels,): a channel's input is x[plus] − x[minus]
    minus: Ints  # (channels,)
    rows: Ints  # (channels, 2 or 4): the states whose rates it enters
    column: Interval  # (channels, 2 or 4): its gain into each of those rates
    angle_couplings: Ints  # the couplings that have a sine channel and a cosine channel
    magnitude_partners: Ints  # for each channel of a magnitude, the state of the other magnitude, which is in its slope
    critical_partners: Ints  # likewise for each critical channel; n if its input is an angle


class _Group(NamedTuple):
    """The channels of one kind. The first four fields are those of `Channels`."""

    plus: Ints
    minus: Ints
    rows: Ints
    column: Interval
    partners: Ints  # the state of the other magnitude in each slope; n if there is none


def _angle_channels(field: VectorField, couplings: Ints, gain: Interval) -> _Group:
    """The sine or the cosine channels of these couplings, whose input is z."""
    plus, minus = field.angle_states[couplings].T
    no_partners = np.full(len(couplings), field.state_count)
    return _Group(plus, minus, field.rate_rows[couplings], gain[couplings], no_partners)


def _magnitude_channels(field: VectorField, couplings: Ints) -> _Group:
    """A channel for each end of these couplings that has a magnitude as a state. Its input is α times the nominal."""
    position, end = np.nonzero(field.voltage_states[couplings] < field.state_count)
    coupling = couplings[position]
    voltage = field.voltage_states[coupling, end]
    return _Group(
        plus=voltage,
        minus=np.full(len(voltage), field.state_count),
        rows=field.rate_rows[coupling],
        column=field.cosine_gain[coupling] / field.nominal[voltage, None],
        partners=field.voltage_states[coupling, 1 - end],
    )


def _critical_channels(field: VectorField, couplings: Ints, critical_angle: int) -> _Group:
    """The channels of the critical angle's couplings: one for each coupling, input and rate, in that order."""
    no_state = field.state_count
    first_angle, second_angle = field.angle_states[couplings].T
    other_angle = np.where(first_angle == critical_angle, second_angle, first_angle)
    first_voltage, second_voltage = field.voltage_states[couplings].T

    # Each coupling has three possible inputs. The partner of a magnitude is the magnitude at the other end.
    inputs = np.column_stack([other_angle, first_voltage, second_voltage])
    partners = np.column_stack([np.full(len(couplings), no_state), second_voltage, first_voltage])
    input_exists = inputs < no_state
    rate_exists = field.rate_rows[couplings] < no_state
    position, which_input, which_rate = np.nonzero(input_exists[:, :, None] & rate_exists[:, None, :])
    coupling = couplings[position]
    input_state = inputs[position, which_input]

    # An interval's `magnitude` bounds its absolute value from above. ROUND_UP below covers the rounding from here on.
    sine_size = field.sine_gain[coupling, which_rate].magnitude
    cosine_size = field.cosine_gain[coupling, which_rate].magnitude
    amplitude = np.sqrt(sine_size**2 + cosine_size**2)

    # Such a channel enters one rate. Its other entries are blank.
    rows = np.full((len(coupling), field.rate_rows.shape[1]), no_state)
    rows[:, 0] = field.rate_rows[coupling, which_rate]
    column = np.zeros(rows.shape)
    column[:, 0] = amplitude / field.nominal[input_state] * ROUND_UP
    minus = np.full(len(coupling), no_state)
    return _Group(input_state, minus, rows, Interval.of(column), partners[position, which_input])


def channels_of(field: VectorField, critical_angle: int = NO_CRITICAL_ANGLE) -> Channels:
    """List a field's channels. `critical_angle` is the state of the angle that is dealt with exactly, if any."""
    is_critical = (field.angle_states == critical_angle).any(axis=1)
    has_angle = field.angle_states[:, 0] != field.angle_states[:, 1]  # false for a terminal's coupling with itself
    angle_couplings = np.flatnonzero(has_angle & ~is_critical)
    sines = _angle_channels(field, angle_couplings, field.sine_gain)
    cosines = _angle_channels(field, angle_couplings, field.cosine_gain)
    magnitudes = _magnitude_channels(field, np.flatnonzero(~is_critical))
    critical = _critical_channels(field, np.flatnonzero(is_critical), critical_angle)
    groups = [sines, cosines, magnitudes, critical]
    return Channels(
        plus=np.concatenate([group.plus for group in groups]),
        minus=np.concatenate([group.minus for group in groups]),
        rows=np.concatenate([group.rows for group in groups]),
        column=Interval.concatenate([group.column for group in groups]),
        angle_couplings=angle_couplings,
        magnitude_partners=magnitudes.partners,
        critical_partners=critical.partners,
    )


def slope_ranges(field: VectorField, channels: Channels, voltage_swing: Floats, angle_reach: Floats) -> Interval:
    """Enclose the slope of each channel.

    The enclosure holds wherever each magnitude has |α| ≤ voltage_swing < 1, given by state (n + 1,), and each of the
    `channels.angle_couplings` has |z| ≤ angle_reach.
    """
    first_voltage, second_voltage = field.voltage_states[channels.angle_couplings].T
    alpha = Interval.of(voltage_swing[first_voltage])
    beta = Interval.of(voltage_swing[second_voltage])
    least_product = (1.0 - alpha) * (1.0 - beta)  # of ab
    greatest_product = (1.0 + alpha) * (1.0 + beta)

    # ab sin(z)/z is greatest at z = 0. The least sin(z)/z may have either sign, so both extremes of ab are tried.
    least_sine = least_sine_slope(Interval.of(np.minimum(angle_reach, SINE_REACH)))
    low = np.minimum((least_sine * least_product).lower, (least_sine * greatest_product).lower)
    high = greatest_product.upper
    middle = (low + high) / 2
    sines = Interval(middle, np.maximum((Interval.of(high) - middle).upper, (Interval.of(middle) - low).upper))

    # ab (1 − cos z)/z has the sign of z.
    greatest_cosine = greatest_cosine_slope(Interval.of(np.minimum(angle_reach, COSINE_REACH)))
    cosines = Interval(np.zeros(len(angle_reach)), (greatest_cosine * greatest_product).upper)

    # −(1 + β/2).
    half_swing = Interval.of(voltage_swing[channels.magnitude_partners]) / 2.0
    magnitudes = Interval(np.full(len(channels.magnitude_partners), -1.0), half_swing.upper)

    # At most 1 + |β|/2 in size, with either sign.
    critical_size = Interval.of(voltage_swing[channels.critical_partners]) / 2.0 + 1.0
    critical = Interval(np.zeros(len(channels.critical_partners)), critical_size.upper)

    return Interval.concatenate([sines, cosines, magnitudes, critical])
