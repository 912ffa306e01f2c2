"""The Taylor model of |Rψ|² on a box of states c + h, |h| ≤ r. It joins the rate V̇ of a network on one microgrid.

`elimination` shows that the other microgrids can add at most |Rψ|² to that rate. R is the problem's `schur_factor`,
ψ = (∇V, x, sin z, 1 − cos z), and z is the angle difference of the field's first coupling. So R has n columns for
∇V, n for x, and two more. `angle_states[0]` holds the two states whose difference is z.

On the box, each entry of Rψ is v + g·h ± e: a value, a slope and a remainder. Its square is then

    (v + g·h)² ± e·(2|v| + 2|g|·r + e).

The code is written for real numbers, and the module `boxes.rounding` bounds what floating point adds. `boxes.storage`
describes the types: a `Simd` value holds one quantity for several boxes, a matrix has (i, k) at i·ROW + k, and index n
is no state. A `Polynomial` is slope·h + hᵀ curvature h, and `fma(a, b, c)` is a·b + c.
"""

from screener.jit import inlined
from screener.prove.arithmetic.simd import Simd, SimdArray, absolute, broadcast, fma
from screener.prove.boxes.problem import BoxProblem
from screener.prove.boxes.storage import ROW, Box, FieldExpansion, Polynomial
from screener.prove.boxes.taylor import CentreAndRemainder


@inlined
def _entry_remainder(problem: BoxProblem, row: int, box: Box) -> Simd:
    """e: a bound of all terms beyond the linear ones, in one entry of Rψ.

    sin z and cos z leave at most t²/2, if z moves by t. A hidden unit w·tanh(W·x + b) whose argument moves by ρ leaves
    at most |w||W|ρ² in ∇V, because the third derivative of tanh is at most 2.
    """
    function = problem.function
    n = len(function.linear)
    wave_gains = abs(problem.schur_factor[row, 2 * n]) + abs(problem.schur_factor[row, 2 * n + 1])
    angle_reach = box.radius[problem.field.angle_states[0, 0]] + box.radius[problem.field.angle_states[0, 1]]
    remainder = (0.5 * wave_gains) * angle_reach * angle_reach
    for unit in range(len(function.bias)):
        reach = broadcast(0.0)  # ρ
        unit_gain = 0.0  # |W|, weighted by this row's gains on ∇V
        for i in range(n):
            reach = fma(abs(function.weights[unit, i]), box.radius[i], reach)
            unit_gain += abs(problem.schur_factor[row, i] * function.weights[unit, i])
        remainder = fma(abs(function.output[unit]) * unit_gain, reach * reach, remainder)
    return remainder


@inlined
def _linearise_entry(
    problem: BoxProblem, row: int, box: Box, field: FieldExpansion, of_value: Polynomial, slope: SimdArray
) -> Simd:
    """Put the slope g of one entry of Rψ into `slope`, and return the entry's value v at the centre."""
    n = len(problem.function.linear)
    sine_gain = problem.schur_factor[row, 2 * n]
    cosine_gain = problem.schur_factor[row, 2 * n + 1]
    sine = field.sines[0]
    cosine = field.cosines[0]
    value = fma(sine_gain, sine, cosine_gain * (1.0 - cosine))
    by_angle = fma(sine_gain, cosine, cosine_gain * sine)
    for i in range(n):
        gradient_gain = problem.schur_factor[row, i]
        state_gain = problem.schur_factor[row, n + i]
        value = fma(state_gain, box.centre[i], value)
        value = fma(gradient_gain, of_value.slope[i], value)

        by_state = broadcast(state_gain)
        if i == problem.field.angle_states[0, 0]:
            by_state += by_angle
        if i == problem.field.angle_states[0, 1]:
            by_state -= by_angle
        for m in range(n):  # the slope of ∇V is V's Hessian, which is twice its curvature
            by_state = fma(2.0 * problem.schur_factor[row, m], of_value.curvature[m * ROW + i], by_state)
        slope[i] = by_state
    return value


@inlined
def add_schur_term(
    problem: BoxProblem, box: Box, field: FieldExpansion, of_value: Polynomial, of_rate: Polynomial, slope: SimdArray
) -> CentreAndRemainder:
    """Add the polynomial of |Rψ|² to that of the rate, and return the rest of its Taylor model.

    `field` and `of_value` are the expansions of f and V on the box. `slope` is scratch space for a vector.
    """
    n = len(problem.function.linear)
    at_centre = broadcast(0.0)
    remainder = broadcast(0.0)
    for row in range(len(problem.schur_factor)):
        value = _linearise_entry(problem, row, box, field, of_value, slope)
        entry_remainder = _entry_remainder(problem, row, box)
        linear_change = broadcast(0.0)  # |g|·r
        for i in range(n):
            linear_change = fma(absolute(slope[i]), box.radius[i], linear_change)
            of_rate.slope[i] = fma(2.0 * value, slope[i], of_rate.slope[i])
            for m in range(n):
                of_rate.curvature[i * ROW + m] = fma(slope[i], slope[m], of_rate.curvature[i * ROW + m])
        at_centre = fma(value, value, at_centre)
        linear_size = absolute(value) + linear_change
        remainder = fma(entry_remainder, fma(2.0, linear_size, entry_remainder), remainder)
    return CentreAndRemainder(at_centre, remainder)
