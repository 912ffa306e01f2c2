"""Second-order Taylor models of V and V̇ on WIDTH boxes at once.

On the box c + h, |h| ≤ r, write f = f₀ + Jh + f₂ + f₃ and ∇V = g₀ + Hh + g₂ + g₃, where index 2 marks the
quadratic terms and index 3 all that is left. Then

    V̇ = g₀·f₀ + (Jᵀg₀ + Hf₀)·h + [hᵀHJh + g₀·f₂ + g₂·f₀] + R,
    R = g₀·f₃ + Hh·(f₂ + f₃) + g₂·(f − f₀) + g₃·f.

The polynomial is kept whole, so that its terms cancel, and only R is bounded in size. The code below is written
for real numbers; `problem.py` bounds what rounding can add to it.
"""

from typing import NamedTuple

from screener.jit import helper
from screener.prove.arithmetic.elementary import sin_cos, tanh
from screener.prove.arithmetic.simd import Lanes, Slots, fma, if_less, size, spread
from screener.prove.boxes.problem import MAX_STATES, Problem

ROW = MAX_STATES + 1  # vectors and matrices have a spare index n, for states that do not exist
MATRIX = ROW * ROW


class Expansion(NamedTuple):
    """The coefficients of slope·h + hᵀ curvature h."""

    slope: Slots
    curvature: Slots


class Rates(NamedTuple):
    """f near the centre."""

    value: Slots  # f₀
    jacobian: Slots  # J
    bend: Slots  # bounds |f₂ + f₃|
    change: Slots  # bounds |f − f₀|
    sines: Slots  # of each coupling's z
    cosines: Slots


@helper
def greater(a: Lanes, b: Lanes) -> Lanes:
    """The maximum, or b if either is NaN."""
    return if_less(b, a, a, b)


@helper
def _magnitudes(
    problem: Problem, coupling: int, centre: Slots, radius: Slots
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """ab at the centre, its two derivatives, and bounds of its linear and its bilinear change."""
    p, q = problem.voltages[coupling, 0], problem.voltages[coupling, 1]
    a, b = fma(centre[p], problem.per_unit[p], 1.0), fma(centre[q], problem.per_unit[q], 1.0)
    by_p, by_q = b * problem.per_unit[p], a * problem.per_unit[q]
    bilinear = radius[p] * radius[q] * (problem.per_unit[p] * problem.per_unit[q])
    return a * b, by_p, by_q, fma(size(by_p), radius[p], size(by_q) * radius[q]), bilinear


@helper
def expand_rates(problem: Problem, centre: Slots, radius: Slots, rates: Rates) -> Lanes:
    """Fill `rates`, and return the largest radius of any z.

    With ab = m₀ + m₁ + m₂ and z = z₀ + t, what ab·exp(it) has beyond its linear terms is
    m₂ exp(it) + m₁(exp(it) − 1) + m₀(exp(it) − 1 − it), at most |m₂| + |m₁||t| + |m₀|t²/2 in size.
    """
    n = len(problem.linear)
    widest = spread(0.0)
    for i in range(n):
        total = spread(0.0)
        for k in range(n):
            total = fma(problem.rates[i, k], centre[k], total)
            rates.jacobian[i * ROW + k] = problem.rates[i, k]
        rates.value[i], rates.bend[i] = total, 0.0
    for e in range(len(problem.angles)):
        k, j = problem.angles[e, 0], problem.angles[e, 1]
        p, q = problem.voltages[e, 0], problem.voltages[e, 1]
        sine, cosine = sin_cos(centre[k] - centre[j])
        rates.sines[e], rates.cosines[e] = sine, cosine
        reach = radius[k] + radius[j]
        widest = greater(widest, reach)
        product, by_p, by_q, linear, bilinear = _magnitudes(problem, e, centre, radius)
        bend = fma(fma(0.5 * size(product), reach, linear), reach, bilinear)
        for entry in range(problem.rows.shape[1]):
            i, of_sine, of_cosine = problem.rows[e, entry], problem.sine[e, entry], problem.cosine[e, entry]
            if i == n:
                continue
            wave = of_sine * sine - of_cosine * cosine
            turn = product * fma(of_sine, cosine, of_cosine * sine)
            rates.value[i] += fma(product, wave, of_cosine)
            rates.jacobian[i * ROW + k] += turn
            rates.jacobian[i * ROW + j] -= turn
            if p < n or q < n:
                rates.jacobian[i * ROW + p] += wave * by_p
                rates.jacobian[i * ROW + q] += wave * by_q
            rates.bend[i] = fma(problem.amplitude[e, entry], bend, rates.bend[i])
    for i in range(n):
        total = rates.bend[i]
        for k in range(n):
            total = fma(size(rates.jacobian[i * ROW + k]), radius[k], total)
        rates.change[i] = total
    return widest


@helper
def _start(problem: Problem, centre: Slots, function: Expansion, rate: Expansion) -> Lanes:
    """Expand the quadratic part of V, and return its value."""
    n = len(problem.linear)
    value = spread(problem.offset)
    for i in range(n):
        half = spread(0.0)
        for k in range(n):
            half = fma(problem.quadratic[i, k], centre[k], half)
            function.curvature[i * ROW + k] = problem.quadratic[i, k]
            rate.curvature[i * ROW + k] = 0.0
        function.slope[i] = fma(2.0, half, problem.linear[i])
        value = fma(half + problem.linear[i], centre[i], value)
    return value


@helper
def expand_function(
    problem: Problem, centre: Slots, radius: Slots, rates: Rates, function: Expansion, rate: Expansion
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Expand V, with a symmetric curvature, and put g₂·f₀ in the curvature of `rate`.

    Returns V(c), a bound of V's remainder, a bound of g₂·(f − f₀) + g₃·f, and the largest radius ρ of a unit's
    argument. With σ = tanh and τ its value: σ′ = 1 − τ², σ″ = −2τσ′, σ‴ = (6τ² − 2)σ′, σ⁗ = (16 − 24τ²)τσ′.
    Everywhere |σ‴| ≤ 2, |σ⁗| ≤ 4.09, |σ⁗| ≤ 8σ′ and |σ⁽⁵⁾| ≤ 16σ′. Within ρ ≤ 1 of a point, σ′ grows by
    at most exp(2ρ) ≤ 1 + 2ρ + 4.4ρ².
    """
    n = len(problem.linear)
    value = _start(problem, centre, function, rate)
    value_error, rate_error, widest = spread(0.0), spread(0.0), spread(0.0)
    for unit in range(len(problem.bias)):
        argument, reach, speed, speed_change = (spread(problem.bias[unit]), spread(0.0), spread(0.0), spread(0.0))
        for k in range(n):
            weight = problem.weights[unit, k]
            argument = fma(weight, centre[k], argument)
            reach = fma(abs(weight), radius[k], reach)
            speed = fma(weight, rates.value[k], speed)
            speed_change = fma(abs(weight), rates.change[k], speed_change)
        widest = greater(widest, reach)
        output = problem.output[unit]
        tau = tanh(argument)
        square = tau * tau
        first = 1.0 - square
        half_third = fma(3.0, square, -1.0) * first
        value = fma(output, tau, value)
        of_slope, of_curvature, of_rate = output * first, (-output) * tau * first, output * half_third * speed
        for i in range(n):
            weight = problem.weights[unit, i]
            function.slope[i] = fma(weight, of_slope, function.slope[i])
            for k in range(i + 1):
                pair = weight * problem.weights[unit, k]
                function.curvature[i * ROW + k] = fma(pair, of_curvature, function.curvature[i * ROW + k])
                rate.curvature[i * ROW + k] = fma(pair, of_rate, rate.curvature[i * ROW + k])
        # Each cubic remainder is the next Taylor term plus a bound of the one after, or else a global bound.
        steepest = first * fma(fma(4.4, reach, 2.0), reach, 1.0)
        tail = reach * if_less(greater(steepest, reach), 1.0, steepest, 1.0)
        cubic = 0.3334 * (size(half_third) + tail)
        quartic = 0.6667 * (size(fma(-6.0, square, 4.0) * tau * first) + tail)
        scale = abs(output) * reach * reach
        capped = if_less(0.3334, cubic, 0.3334, cubic)
        value_error = fma(scale * reach, capped, value_error)
        far = reach * if_less(0.682, quartic, 0.682, quartic) * (size(speed) + speed_change)
        rate_error = fma(scale, fma(size(half_third), speed_change, far), rate_error)
    for i in range(n):
        for k in range(i):
            function.curvature[k * ROW + i] = function.curvature[i * ROW + k]
            rate.curvature[k * ROW + i] = rate.curvature[i * ROW + k]
    return value, value_error, rate_error, widest


@helper
def _add_couplings(
    problem: Problem, centre: Slots, radius: Slots, rates: Rates, gradient: Slots, rate: Expansion
) -> Lanes:
    """Add g₀·f₂ to the curvature of `rate`, and return a bound of g₀·f₃.

    The quadratic terms of ab·exp(it) are m₂ + i m₁t − m₀t²/2, and the rest is at most
    |m₂||t| + |m₁|t²/2 + |m₀||t|³/6 in size.
    """
    n, curvature = len(problem.linear), rate.curvature
    error = spread(0.0)
    for e in range(len(problem.angles)):
        k, j = problem.angles[e, 0], problem.angles[e, 1]
        p, q = problem.voltages[e, 0], problem.voltages[e, 1]
        of_sine, of_cosine = spread(0.0), spread(0.0)
        for entry in range(problem.rows.shape[1]):
            i = problem.rows[e, entry]
            if i < n:
                of_sine = fma(problem.sine[e, entry], gradient[i], of_sine)
                of_cosine = fma(problem.cosine[e, entry], gradient[i], of_cosine)
        wave = of_sine * rates.sines[e] - of_cosine * rates.cosines[e]
        product, by_p, by_q, linear, bilinear = _magnitudes(problem, e, centre, radius)
        bend = -0.5 * product * wave
        curvature[k * ROW + k] += bend
        curvature[j * ROW + j] += bend
        curvature[k * ROW + j] -= 2.0 * bend
        if p < n or q < n:
            turn = fma(of_sine, rates.cosines[e], of_cosine * rates.sines[e])
            curvature[p * ROW + q] += wave * (problem.per_unit[p] * problem.per_unit[q])
            for state, by_state in ((p, by_p), (q, by_q)):
                curvature[state * ROW + k] += turn * by_state
                curvature[state * ROW + j] -= turn * by_state
        reach = radius[k] + radius[j]
        rest = (size(of_sine) + size(of_cosine)) * fma(
            reach, fma(0.1667 * size(product), reach, 0.5 * linear), bilinear
        )
        error = fma(reach, rest, error)
    return error


@helper
def expand_rate(
    problem: Problem, centre: Slots, radius: Slots, rates: Rates, function: Expansion, rate: Expansion
) -> tuple[Lanes, Lanes]:
    """Complete the expansion of V̇. Returns V̇(c), and a bound of g₀·f₃ + Hh·(f₂ + f₃)."""
    n = len(problem.linear)
    value = spread(0.0)
    error = _add_couplings(problem, centre, radius, rates, function.slope, rate)
    for i in range(n):
        value = fma(function.slope[i], rates.value[i], value)
        slope, swing = spread(0.0), spread(0.0)
        for k in range(n):
            hessian = 2.0 * function.curvature[i * ROW + k]
            slope = fma(hessian, rates.value[k], fma(function.slope[k], rates.jacobian[k * ROW + i], slope))
            swing = fma(size(hessian), radius[k], swing)
            for m in range(n):
                rate.curvature[i * ROW + m] = fma(hessian, rates.jacobian[k * ROW + m], rate.curvature[i * ROW + m])
        rate.slope[i] = slope
        error = fma(swing, rates.bend[i], error)
    return value, error


@helper
def add_burden(
    problem: Problem, centre: Slots, radius: Slots, rates: Rates, function: Expansion, rate: Expansion, scratch: Slots
) -> tuple[Lanes, Lanes]:
    """Add |Rψ|² to the expansion of V̇. Returns its value at the centre, and a bound of its remainder.

    Each entry of Rψ is v + g·h ± e. As |σ‴| ≤ 2, a unit adds at most |wW|ρ² to the remainder of ∇V. The square of the
    entry is (v + g·h)² ± e(2|v| + 2|g|·r + e).
    """
    n = len(problem.linear)
    value, error = spread(0.0), spread(0.0)
    for row in range(len(problem.burden)):
        k, j = problem.angles[0, 0], problem.angles[0, 1]
        of_sine, of_cosine = problem.burden[row, 2 * n], problem.burden[row, 2 * n + 1]
        sine, cosine, turn = rates.sines[0], rates.cosines[0], radius[k] + radius[j]
        entry = fma(of_sine, sine, of_cosine * (1.0 - cosine))
        rest = (0.5 * (abs(of_sine) + abs(of_cosine))) * turn * turn
        for unit in range(len(problem.bias)):
            reach, pull = spread(0.0), 0.0
            for i in range(n):
                reach = fma(abs(problem.weights[unit, i]), radius[i], reach)
                pull += abs(problem.burden[row, i] * problem.weights[unit, i])
            rest = fma(abs(problem.output[unit]) * pull, reach * reach, rest)
        span = spread(0.0)
        for i in range(n):
            entry = fma(problem.burden[row, i], function.slope[i], fma(problem.burden[row, n + i], centre[i], entry))
            slope = fma(int(i == k) - int(i == j), fma(of_sine, cosine, of_cosine * sine), problem.burden[row, n + i])
            for m in range(n):
                slope = fma(2.0 * problem.burden[row, m], function.curvature[m * ROW + i], slope)
            scratch[i], span = slope, fma(size(slope), radius[i], span)
        for i in range(n):
            rate.slope[i] = fma(2.0 * entry, scratch[i], rate.slope[i])
            for m in range(n):
                rate.curvature[i * ROW + m] = fma(scratch[i], scratch[m], rate.curvature[i * ROW + m])
        value, error = fma(entry, entry, value), fma(rest, fma(2.0, size(entry) + span, rest), error)
    return value, error
