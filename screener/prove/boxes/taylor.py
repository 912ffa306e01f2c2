"""Second-order Taylor models of a Lyapunov network V and of its rate V̇ = ∇V·f, on a box of states c + h, |h| ≤ r.

A *Taylor model* is a polynomial in h with a bound of what it leaves out. V = xᵀPx + q·x + Σ w·tanh(W·x + b) + constant,
summed over the hidden units. Write

    f = f₀ + Jh + f₂ + f₃    and    ∇V = g₀ + Hh + g₂ + g₃,

where index 2 marks the quadratic terms and index 3 all that is left. Then

    V̇ = g₀·f₀ + (Jᵀg₀ + Hf₀)·h + [hᵀHJh + g₀·f₂ + g₂·f₀] + remainder,
    remainder = g₀·f₃ + Hh·(f₂ + f₃) + g₂·(f − f₀) + g₃·f.

The polynomial is kept whole, so that its terms can cancel. Only the remainder is bounded in size. `expand_function`
supplies the terms with g₂ and g₃, which come from the hidden units, and `complete_rate` all the others.

The code is written for real numbers, and the module `boxes.rounding` bounds what floating point adds. `boxes.storage`
describes the types: a `Simd` value holds one quantity for several boxes, a matrix has (i, k) at i·ROW + k, and index n
is no state.

In the code, P, q, W, b and w are the function's `quadratic`, `linear`, `weights`, `bias` and `output`. The field's
`value` is f₀, its `nonlinear_bound` bounds |f₂ + f₃|, and its `change_bound` bounds |f − f₀|. A `Polynomial` is
slope·h + hᵀ curvature h, and `fma(a, b, c)` is a·b + c.
"""

from typing import NamedTuple

from screener.jit import inlined
from screener.prove.arithmetic.simd import Simd, absolute, broadcast, fma, maximum
from screener.prove.boxes.problem import FunctionArrays
from screener.prove.boxes.storage import ROW, Box, FieldExpansion, Polynomial
from screener.prove.boxes.tanh_bounds import expand_unit
from screener.prove.boxes.taylor_field import add_field_curvature
from screener.prove.midpoints import FieldMidpoints


class CentreAndRemainder(NamedTuple):
    """The parts of a Taylor model besides its `Polynomial`."""

    at_centre: Simd
    remainder: Simd  # bounds the size, on the box, of all that the polynomial leaves out


class FunctionBounds(NamedTuple):
    """What `expand_function` finds besides the polynomials."""

    value: CentreAndRemainder  # of V
    rate_remainder: Simd  # bounds g₂·(f − f₀) + g₃·f
    largest_reach: Simd  # the largest radius of any unit's argument


@inlined
def _start_with_quadratic_part(function: FunctionArrays, box: Box, of_value: Polynomial) -> Simd:
    """Set V's polynomial to that of xᵀPx + q·x + constant, which is exact. Returns its value at the centre."""
    n = len(function.linear)
    value = broadcast(function.constant)
    for i in range(n):
        row_times_centre = broadcast(0.0)
        for k in range(n):
            row_times_centre = fma(function.quadratic[i, k], box.centre[k], row_times_centre)
            of_value.curvature[i * ROW + k] = function.quadratic[i, k]
        of_value.slope[i] = fma(2.0, row_times_centre, function.linear[i])
        value = fma(row_times_centre + function.linear[i], box.centre[i], value)
    return value


@inlined
def expand_function(
    function: FunctionArrays, box: Box, field: FieldExpansion, of_value: Polynomial, of_rate: Polynomial
) -> FunctionBounds:
    """Fill in V's polynomial, whose slope is g₀ and whose curvature is H/2. Set V̇'s curvature to that of g₂·f₀.

    On the box, a unit's argument moves by t = W·h, with |t| ≤ ρ. With σ = tanh, the unit adds w·σ′·W to ∇V, and so
    w·σ′·(W·f) to V̇. Its part of g₂ is w·(σ‴/2)t²·W.
    """
    n = len(function.linear)
    value = _start_with_quadratic_part(function, box, of_value)
    for i in range(n + 1):
        for k in range(n + 1):
            of_rate.curvature[i * ROW + k] = 0.0
    value_remainder = broadcast(0.0)
    rate_remainder = broadcast(0.0)
    largest_reach = broadcast(0.0)
    for unit in range(len(function.bias)):
        argument = broadcast(function.bias[unit])
        reach = broadcast(0.0)  # ρ
        speed = broadcast(0.0)  # W·f₀, the rate of the argument at the centre
        speed_change = broadcast(0.0)  # bounds |W·(f − f₀)|
        for k in range(n):
            weight = function.weights[unit, k]
            argument = fma(weight, box.centre[k], argument)
            reach = fma(abs(weight), box.radius[k], reach)
            speed = fma(weight, field.value[k], speed)
            speed_change = fma(abs(weight), field.change_bound[k], speed_change)
        largest_reach = maximum(largest_reach, reach)
        # σ, σ′ and σ‴/2 at the centre, with bounds of the remainders of σ and σ′, each divided by ρ³.
        sigma = expand_unit(argument, reach)
        output = function.output[unit]

        # The unit's coefficients of t in V, of t² in V, and of t² in V̇.
        value = fma(output, sigma.value, value)
        value_slope = output * sigma.slope
        value_curvature = (-output) * sigma.value * sigma.slope
        rate_curvature = output * sigma.half_third_derivative * speed
        for i in range(n):
            weight = function.weights[unit, i]
            of_value.slope[i] = fma(weight, value_slope, of_value.slope[i])
            for k in range(i + 1):
                pair = weight * function.weights[unit, k]
                of_value.curvature[i * ROW + k] = fma(pair, value_curvature, of_value.curvature[i * ROW + k])
                of_rate.curvature[i * ROW + k] = fma(pair, rate_curvature, of_rate.curvature[i * ROW + k])

        # Every remainder has the factor |w|ρ².
        scale = abs(output) * reach * reach
        value_remainder = fma(scale * reach, sigma.value_remainder, value_remainder)
        largest_speed = absolute(speed) + speed_change
        from_g3 = reach * sigma.slope_remainder * largest_speed
        from_g2_and_g3 = fma(absolute(sigma.half_third_derivative), speed_change, from_g3)
        rate_remainder = fma(scale, from_g2_and_g3, rate_remainder)

    # The units were added to the lower triangles only.
    for i in range(n):
        for k in range(i):
            of_value.curvature[k * ROW + i] = of_value.curvature[i * ROW + k]
            of_rate.curvature[k * ROW + i] = of_rate.curvature[i * ROW + k]
    return FunctionBounds(CentreAndRemainder(value, value_remainder), rate_remainder, largest_reach)


@inlined
def complete_rate(
    midpoints: FieldMidpoints, box: Box, field: FieldExpansion, of_value: Polynomial, of_rate: Polynomial
) -> CentreAndRemainder:
    """Complete V̇'s polynomial, after `expand_function`. The remainder returned bounds g₀·f₃ + Hh·(f₂ + f₃)."""
    n = len(midpoints.linear)
    gradient = of_value.slope  # g₀
    at_centre = broadcast(0.0)
    remainder = add_field_curvature(midpoints, box, field, gradient, of_rate.curvature)
    for i in range(n):
        at_centre = fma(gradient[i], field.value[i], at_centre)
        slope = broadcast(0.0)  # entry i of Jᵀg₀ + Hf₀
        gradient_change = broadcast(0.0)  # bounds entry i of |Hh|
        for k in range(n):
            hessian = 2.0 * of_value.curvature[i * ROW + k]
            slope = fma(gradient[k], field.jacobian[k * ROW + i], slope)
            slope = fma(hessian, field.value[k], slope)
            gradient_change = fma(absolute(hessian), box.radius[k], gradient_change)
            for m in range(n):  # HJ
                of_rate.curvature[i * ROW + m] = fma(
                    hessian, field.jacobian[k * ROW + m], of_rate.curvature[i * ROW + m]
                )
        of_rate.slope[i] = slope
        remainder = fma(gradient_change, field.nonlinear_bound[i], remainder)
    return CentreAndRemainder(at_centre, remainder)
