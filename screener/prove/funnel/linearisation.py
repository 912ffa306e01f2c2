"""An island's vector field linearised at one point m, and an enclosure of what the linearisation leaves out.

The field is f(x) = Lx + Σ sine_gain·(ab sin z) + cosine_gain·(1 − ab cos z), summed over the couplings between
terminals. z is the deviation of a coupling's angle difference, and a and b are its magnitudes relative to the
equilibrium. A coupling's term is a constant plus ab·W(z), with the *wave* W(z) = sine_gain·sin z − cosine_gain·cos z.
Neither W nor any of its derivatives exceeds the amplitude √(sine_gain² + cosine_gain²) in size.

For each coupling, `angle_states` holds the two states whose difference is z, `voltage_states` those of a and b, and
`rate_rows` those whose rates it enters. a = 1 + x[i]·per_unit[i] for its state i. EPSILON covers the rounding in a sum
with terms of both signs, as a share of their sizes, and the factor ROUND_UP that in a sum of positive terms.

Every vector and matrix has a spare index n, for a state that does not exist, and is zero there.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.jit import inlined
from screener.prove.arithmetic.elementary import sin_cos
from screener.prove.arithmetic.simd import WIDTH, read_row, write_row
from screener.prove.funnel.rounding import EPSILON, ROUND_UP
from screener.prove.midpoints import FieldMidpoints

ONE_SIXTH = 0.1667  # rounded up
# The allowance for rounding assumes that no angle difference is more than 1 rad from its value at m.
_LARGEST_REACH_RAD = 0.99


class Linearisation(NamedTuple):
    """f(x) ≈ value + jacobian·(x − point)."""

    point: Floats  # (n + 1,): m
    value: Floats  # (n + 1,)
    jacobian: Floats  # (n + 1, n + 1)
    waves: Floats  # (couplings, 2 or 4): W at the point, for each rate that a coupling enters


class Tube(NamedTuple):
    """The offsets x − m that can occur during a step: a point on a straight line, plus an ellipsoid, plus a box."""

    start: Floats  # (n + 1,): the line's ends
    end: Floats
    shape: Floats  # (n + 1, n + 1): X; the ellipsoid holds the e with (l·e)² ≤ lᵀXl for every l
    half_width: Floats  # (n + 1,): at least √diag X
    stray: Floats  # (n + 1,): the box's radii


class Remainder(NamedTuple):
    """f(x) − f(m) − J(x − m) is within `radius` of `middle`."""

    middle: Floats
    radius: Floats


@inlined
def _sines_and_cosines(field: FieldMidpoints, point: Floats) -> tuple[Floats, Floats]:
    """sin z and cos z of each coupling at the point. They are computed WIDTH at a time, so the arrays may be longer."""
    rows = len(field.angle_states) // WIDTH + 1
    angles = np.zeros((rows, WIDTH))
    for coupling in range(len(field.angle_states)):
        difference = point[field.angle_states[coupling, 0]] - point[field.angle_states[coupling, 1]]
        angles[coupling // WIDTH, coupling % WIDTH] = difference
    sines = np.empty((rows, WIDTH))
    cosines = np.empty((rows, WIDTH))
    for row in range(rows):
        sine, cosine = sin_cos(read_row(angles, row))
        write_row(sines, row, sine)
        write_row(cosines, row, cosine)
    return sines.ravel(), cosines.ravel()


@inlined
def linearise(field: FieldMidpoints, point: Floats) -> Linearisation:
    """f and its Jacobian J at a point."""
    n = len(field.linear)
    value = np.zeros(n + 1)
    jacobian = np.zeros((n + 1, n + 1))
    for i in range(n):
        for k in range(n):
            jacobian[i, k] = field.linear[i, k]
            value[i] += field.linear[i, k] * point[k]
    sines, cosines = _sines_and_cosines(field, point)
    waves = np.empty(field.rate_rows.shape)
    for coupling in range(len(field.angle_states)):
        first_voltage = field.voltage_states[coupling, 0]
        second_voltage = field.voltage_states[coupling, 1]
        a = 1 + point[first_voltage] * field.per_unit[first_voltage]
        b = 1 + point[second_voltage] * field.per_unit[second_voltage]
        for entry in range(field.rate_rows.shape[1]):
            i = field.rate_rows[coupling, entry]
            sine_gain = field.sine_gain[coupling, entry]
            cosine_gain = field.cosine_gain[coupling, entry]
            wave = sine_gain * sines[coupling] - cosine_gain * cosines[coupling]
            by_angle = a * b * (sine_gain * cosines[coupling] + cosine_gain * sines[coupling])
            waves[coupling, entry] = wave
            value[i] += a * b * wave + cosine_gain
            jacobian[i, field.angle_states[coupling, 0]] += by_angle
            jacobian[i, field.angle_states[coupling, 1]] -= by_angle
            jacobian[i, first_voltage] += wave * b * field.per_unit[first_voltage]
            jacobian[i, second_voltage] += wave * a * field.per_unit[second_voltage]
    value[n] = 0.0
    jacobian[n, :] = 0.0
    jacobian[:, n] = 0.0
    return Linearisation(point, value, jacobian, waves)


@inlined
def farthest_offsets(tube: Tube) -> Floats:
    """A bound of |x − m| within the tube, for each state."""
    on_line = np.maximum(np.abs(tube.start), np.abs(tube.end))
    return on_line + tube.half_width + tube.stray


@inlined
def enclose_remainder(field: FieldMidpoints, linearisation: Linearisation, tube: Tube) -> Remainder:
    """Enclose f(x) − f(m) − J(x − m) for every x − m in the tube. The radius is not finite if an angle moves too far.

    Let a coupling's z move by t from its value at m, and its magnitudes by α and β from their values a and b at m.
    What ab·W has beyond its linear terms is −abWt²/2, which keeps one sign, plus at most

        |αβ| + (|αb| + |βa|)|t| + |ab||t|³/6

    amplitudes.
    """
    point = linearisation.point
    offsets = farthest_offsets(tube)
    middle = np.zeros(len(point))
    radius = np.zeros(len(point))
    for coupling in range(len(field.angle_states)):
        # Bound |t| on the line, in the ellipsoid and in the box. The ellipsoid's sum can cancel, and so gets EPSILON.
        k = field.angle_states[coupling, 0]
        j = field.angle_states[coupling, 1]
        on_line = max(abs(tube.start[k] - tube.start[j]), abs(tube.end[k] - tube.end[j]))
        diagonal = tube.shape[k, k] + tube.shape[j, j]
        in_ellipsoid = np.sqrt(abs(diagonal - 2 * tube.shape[k, j] + EPSILON * diagonal))
        reach = on_line + in_ellipsoid + tube.stray[k] + tube.stray[j]
        reach = reach * ROUND_UP if reach < _LARGEST_REACH_RAD else np.inf

        first_voltage = field.voltage_states[coupling, 0]
        second_voltage = field.voltage_states[coupling, 1]
        a = 1 + point[first_voltage] * field.per_unit[first_voltage]
        b = 1 + point[second_voltage] * field.per_unit[second_voltage]
        alpha = offsets[first_voltage] * field.per_unit[first_voltage]
        beta = offsets[second_voltage] * field.per_unit[second_voltage]
        from_both_magnitudes = alpha * beta
        from_magnitude_and_angle = (alpha * abs(b) + beta * abs(a)) * reach
        from_angle = ONE_SIXTH * abs(a * b) * reach * reach * reach
        either_sign = from_both_magnitudes + from_magnitude_and_angle + from_angle

        for entry in range(field.rate_rows.shape[1]):
            i = field.rate_rows[coupling, entry]
            # −abWt²/2 lies between 0 and twice this.
            half_of_quadratic = -0.25 * linearisation.waves[coupling, entry] * a * b * reach * reach
            middle[i] += half_of_quadratic
            radius[i] += abs(half_of_quadratic) + field.amplitude[coupling, entry] * either_sign
    middle[-1] = 0.0
    radius[-1] = 0.0
    return Remainder(middle, radius * ROUND_UP)
