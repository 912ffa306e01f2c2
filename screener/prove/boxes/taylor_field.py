"""The Taylor expansion of an island's vector field on a box of states c + h, |h| ≤ r, with bounded remainders.

The field is f(x) = Lx + Σ sine_gain·(ab sin z) + cosine_gain·(1 − ab cos z), summed over the couplings between
terminals. z is the deviation of a coupling's angle difference, and a and b are its magnitudes relative to the
equilibrium. A coupling's term is a constant plus ab·W(z), with the *wave* W(z) = sine_gain·sin z − cosine_gain·cos z.
Neither W nor any of its derivatives exceeds the amplitude √(sine_gain² + cosine_gain²) in size.

On the box, write z = z₀ + t and ab = m₀ + m₁ + m₂, where m₀ is the value at the centre, m₁ is linear in h and m₂ is
bilinear. Then ab·W has these terms, with W and W′ taken at z₀:

    order 0:  m₀W        order 1:  m₁W + m₀W′t        order 2:  m₂W + m₁W′t − m₀Wt²/2.

All that follows order 1 is at most |m₂| + |m₁||t| + |m₀|t²/2 amplitudes in size, and all that follows order 2 is at
most |m₂||t| + |m₁|t²/2 + |m₀||t|³/6 amplitudes.

The code is written for real numbers, and the module `boxes.rounding` bounds what floating point adds. `boxes.storage`
describes the types: a `Simd` value holds one quantity for several boxes, a matrix has (i, k) at i·ROW + k, and index n
is no state.

For each coupling, `angle_states` holds the two states whose difference is z, `voltage_states` those of a and b, and
`rate_rows` those whose rates it enters. a = 1 + x[i]·per_unit[i] for its state i. `fma(a, b, c)` is a·b + c.
"""

from typing import NamedTuple

from screener.jit import inlined
from screener.prove.arithmetic.elementary import sin_cos
from screener.prove.arithmetic.simd import Simd, SimdArray, absolute, broadcast, fma, maximum
from screener.prove.boxes.storage import ROW, Box, FieldExpansion
from screener.prove.midpoints import FieldMidpoints

_ONE_SIXTH = 0.1667  # rounded up


class _Product(NamedTuple):
    """A coupling's product of magnitudes, ab = m₀ + m₁ + m₂, on a box."""

    value: Simd  # m₀
    by_first: Simd  # its derivative in the state of the first magnitude
    by_second: Simd
    linear_bound: Simd  # of |m₁|
    bilinear_bound: Simd  # of |m₂|


@inlined
def _magnitude_product(field: FieldMidpoints, coupling: int, box: Box) -> _Product:
    """Expand ab for one coupling. An end whose magnitude is not a state has a = 1."""
    first = field.voltage_states[coupling, 0]
    second = field.voltage_states[coupling, 1]
    a = fma(box.centre[first], field.per_unit[first], 1.0)
    b = fma(box.centre[second], field.per_unit[second], 1.0)
    by_first = b * field.per_unit[first]
    by_second = a * field.per_unit[second]
    linear_bound = fma(absolute(by_first), box.radius[first], absolute(by_second) * box.radius[second])
    bilinear_bound = box.radius[first] * box.radius[second] * (field.per_unit[first] * field.per_unit[second])
    return _Product(a * b, by_first, by_second, linear_bound, bilinear_bound)


@inlined
def _start_with_linear_part(field: FieldMidpoints, box: Box, expansion: FieldExpansion) -> None:
    """Set the expansion to that of Lx."""
    n = len(field.linear)
    for i in range(n):
        value = broadcast(0.0)
        for k in range(n):
            value = fma(field.linear[i, k], box.centre[k], value)
            expansion.jacobian[i * ROW + k] = field.linear[i, k]
        expansion.value[i] = value
        expansion.jacobian[i * ROW + n] = 0.0
        expansion.nonlinear_bound[i] = 0.0


@inlined
def expand_field(field: FieldMidpoints, box: Box, expansion: FieldExpansion) -> Simd:
    """Fill in f's expansion to first order. Returns the largest radius that any z has on the box."""
    n = len(field.linear)
    _start_with_linear_part(field, box, expansion)
    largest_reach = broadcast(0.0)
    for coupling in range(len(field.angle_states)):
        first_angle = field.angle_states[coupling, 0]
        second_angle = field.angle_states[coupling, 1]
        first_voltage = field.voltage_states[coupling, 0]
        second_voltage = field.voltage_states[coupling, 1]
        sine, cosine = sin_cos(box.centre[first_angle] - box.centre[second_angle])
        expansion.sines[coupling] = sine
        expansion.cosines[coupling] = cosine
        reach = box.radius[first_angle] + box.radius[second_angle]  # bounds |t|
        largest_reach = maximum(largest_reach, reach)
        product = _magnitude_product(field, coupling, box)

        # |m₂| + |m₁||t| + |m₀|t²/2, by Horner's rule.
        beyond_linear = 0.5 * absolute(product.value)
        beyond_linear = fma(beyond_linear, reach, product.linear_bound)
        beyond_linear = fma(beyond_linear, reach, product.bilinear_bound)

        for entry in range(field.rate_rows.shape[1]):
            i = field.rate_rows[coupling, entry]
            if i == n:
                continue
            sine_gain = field.sine_gain[coupling, entry]
            cosine_gain = field.cosine_gain[coupling, entry]
            wave = sine_gain * sine - cosine_gain * cosine
            by_angle = product.value * fma(sine_gain, cosine, cosine_gain * sine)  # m₀W′
            expansion.value[i] += fma(product.value, wave, cosine_gain)
            expansion.jacobian[i * ROW + first_angle] += by_angle
            expansion.jacobian[i * ROW + second_angle] -= by_angle
            if first_voltage < n or second_voltage < n:
                expansion.jacobian[i * ROW + first_voltage] += wave * product.by_first
                expansion.jacobian[i * ROW + second_voltage] += wave * product.by_second
            amplitude = field.amplitude[coupling, entry]
            expansion.nonlinear_bound[i] = fma(amplitude, beyond_linear, expansion.nonlinear_bound[i])
    for i in range(n):
        change = expansion.nonlinear_bound[i]
        for k in range(n):
            change = fma(absolute(expansion.jacobian[i * ROW + k]), box.radius[k], change)
        expansion.change_bound[i] = change
    return largest_reach


@inlined
def add_field_curvature(
    field: FieldMidpoints, box: Box, expansion: FieldExpansion, gradient: SimdArray, curvature: SimdArray
) -> Simd:
    """Add the terms of order 2 of g·f to the matrix `curvature`, for a constant vector g, the `gradient`.

    Returns a bound of the terms of g·f of all higher orders. `expansion` must have been filled in.
    """
    n = len(field.linear)
    remainder = broadcast(0.0)
    for coupling in range(len(field.angle_states)):
        first_angle = field.angle_states[coupling, 0]
        second_angle = field.angle_states[coupling, 1]
        first_voltage = field.voltage_states[coupling, 0]
        second_voltage = field.voltage_states[coupling, 1]

        # In g·f the coupling has a single wave, whose gains are those of its rates weighted by g.
        sine_gain = broadcast(0.0)
        cosine_gain = broadcast(0.0)
        for entry in range(field.rate_rows.shape[1]):
            i = field.rate_rows[coupling, entry]
            if i < n:
                sine_gain = fma(field.sine_gain[coupling, entry], gradient[i], sine_gain)
                cosine_gain = fma(field.cosine_gain[coupling, entry], gradient[i], cosine_gain)
        sine = expansion.sines[coupling]
        cosine = expansion.cosines[coupling]
        wave = sine_gain * sine - cosine_gain * cosine
        product = _magnitude_product(field, coupling, box)

        # −m₀Wt²/2, with t = h[first_angle] − h[second_angle].
        by_angle_twice = -0.5 * product.value * wave
        curvature[first_angle * ROW + first_angle] += by_angle_twice
        curvature[second_angle * ROW + second_angle] += by_angle_twice
        curvature[first_angle * ROW + second_angle] -= 2.0 * by_angle_twice
        if first_voltage < n or second_voltage < n:
            # m₂W.
            both_per_unit = field.per_unit[first_voltage] * field.per_unit[second_voltage]
            curvature[first_voltage * ROW + second_voltage] += wave * both_per_unit
            # m₁W′t.
            wave_slope = fma(sine_gain, cosine, cosine_gain * sine)
            for voltage, by_voltage in ((first_voltage, product.by_first), (second_voltage, product.by_second)):
                curvature[voltage * ROW + first_angle] += wave_slope * by_voltage
                curvature[voltage * ROW + second_angle] -= wave_slope * by_voltage

        # |m₂||t| + |m₁|t²/2 + |m₀||t|³/6, by Horner's rule. The last factor |t| joins in the sum below.
        reach = box.radius[first_angle] + box.radius[second_angle]
        beyond_quadratic = _ONE_SIXTH * absolute(product.value)
        beyond_quadratic = fma(beyond_quadratic, reach, 0.5 * product.linear_bound)
        beyond_quadratic = fma(beyond_quadratic, reach, product.bilinear_bound)
        amplitude_bound = absolute(sine_gain) + absolute(cosine_gain)
        remainder = fma(reach, amplitude_bound * beyond_quadratic, remainder)
    return remainder
