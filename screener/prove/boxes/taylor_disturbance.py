"""The Taylor model of Σ Δᵢ·|∂V/∂xᵢ| on a box of states c + h, |h| ≤ r. It joins the rate V̇ of a disturbed field.

If each rate may differ from the field's by up to Δᵢ, the problem's `disturbance`, then V̇ can be higher by that sum.
With g₀ and H for V's gradient and Hessian at the centre, each entry of ∇V on the box is within

    |H|r + Σ |w||W|ρ²

of that of g₀. The sum is over the hidden units w·tanh(W·x + b), whose arguments move by at most ρ = |W|·r. It bounds
all terms beyond the linear one, because the third derivative of tanh is at most 2. The model has no polynomial.

The code is written for real numbers, and the module `boxes.rounding` bounds what floating point adds. `boxes.storage`
describes the types: a `Simd` value holds one quantity for several boxes, and a matrix has (i, k) at i·ROW + k. A
`Polynomial` is slope·h + hᵀ curvature h, and `fma(a, b, c)` is a·b + c.
"""

from screener.jit import inlined
from screener.prove.arithmetic.simd import absolute, broadcast, fma
from screener.prove.boxes.problem import BoxProblem
from screener.prove.boxes.storage import ROW, Box, Polynomial
from screener.prove.boxes.taylor import CentreAndRemainder


@inlined
def disturbance_term(problem: BoxProblem, box: Box, of_value: Polynomial) -> CentreAndRemainder:
    """The sum's value at the centre, and how far it is from that on the box. `of_value` is V's polynomial in h."""
    disturbance = problem.disturbance
    function = problem.function
    n = len(disturbance)
    at_centre = broadcast(0.0)
    remainder = broadcast(0.0)
    if n == 0:  # the claim has no disturbance
        return CentreAndRemainder(at_centre, remainder)

    for i in range(n):
        at_centre = fma(disturbance[i], absolute(of_value.slope[i]), at_centre)
        half_change = broadcast(0.0)  # V's curvature is half of H
        for k in range(n):
            half_change = fma(absolute(of_value.curvature[i * ROW + k]), box.radius[k], half_change)
        remainder = fma(2.0 * disturbance[i], half_change, remainder)

    for unit in range(len(function.bias)):
        unit_reach = broadcast(0.0)  # ρ
        disturbed_weights = 0.0  # |W|·Δ
        for i in range(n):
            unit_reach = fma(abs(function.weights[unit, i]), box.radius[i], unit_reach)
            disturbed_weights += abs(function.weights[unit, i]) * disturbance[i]
        remainder = fma(abs(function.output[unit]) * disturbed_weights, unit_reach * unit_reach, remainder)
    return CentreAndRemainder(at_centre, remainder)
