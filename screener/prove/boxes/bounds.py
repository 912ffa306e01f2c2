"""The kernel that finds, for a box of states, the highest level of V up to which the box is safe.

A box is *safe up to ℓ* if V exceeds the problem's floor on all of it, and each of its points

- has V > ℓ, or
- has a negative rate, or
- lies in the core, an ellipsoid around the equilibrium that is proved already, and has a rate below `core_rate`.

For a network on all of an island's states, the *rate* is V̇, the floor is −∞ and `core_rate` is +∞. For a network on
one microgrid, the rate also has the term |Rψ|² of `taylor_schur`, which bounds what the other microgrids can add.
A problem with a disturbance adds the term of `taylor_disturbance`.

The domain's boundary is covered a second time by flat boxes, its *faces*. On those a negative rate does not count,
because the region must not reach the boundary.

V and the rate get Taylor models on the box: a quadratic polynomial, with a bound of the remainder and of all rounding.
For any κ ≥ 0, a strict lower bound of V − κ·rate is a safe level: where V is no higher than that, κ·rate < 0.

No bound overflows within the limits that `problem.problem_of` checks, and the one NaN that can arise, from 0/0 in
choosing κ, is replaced by zero. Any other NaN would still make no box safer, because every test below that grants a
level is a comparison which a NaN fails.

A box is the states c + h with |h| ≤ r, for a centre c and radii r. `boxes.storage` describes the types: a `Simd` value
holds one quantity for WIDTH boxes, a matrix has (i, k) at i·ROW + k, and index n is no state.
`fma(a, b, c)` is a·b + c. A `Polynomial` is slope·h + hᵀ curvature h, until `_scale_to_unit_box` substitutes h = r·t.
After that it is a polynomial in t, and only the lower triangle of its curvature counts.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, inlined
from screener.prove.arithmetic.simd import (
    Simd,
    SimdArray,
    absolute,
    broadcast,
    fma,
    if_less,
    maximum,
    read_row,
    simd_array,
    write_row,
)
from screener.prove.boxes.problem import MAX_COUPLINGS, BoxProblem
from screener.prove.boxes.storage import MATRIX, ROW, Box, FieldExpansion, Polynomial
from screener.prove.boxes.taylor import complete_rate, expand_function
from screener.prove.boxes.taylor_disturbance import disturbance_term
from screener.prove.boxes.taylor_field import expand_field
from screener.prove.boxes.taylor_schur import add_schur_term

# The rows of the array of findings, which has a column for each box.
SAFE_LEVEL = 0  # the box is safe up to this
FAILING_LEVEL = 1  # the box's centre breaks the conditions from this level on; infinite if it breaks none
SPLIT_STATE = 2  # the state along which to halve the box
VALUE_LOW, VALUE_HIGH, RATE_LOW, RATE_HIGH = 3, 4, 5, 6  # enclosures of V and of the rate, on request
FINDINGS = 7

_LARGEST_KAPPA = 2.0**40  # keeps κ·rate from overflowing
_NEAR_CORE = 1.001  # a centre within this multiple of the core's level may be in the core, and is no counterexample


class TaylorModel(NamedTuple):
    """On the box, a quantity is within `error` of at_centre + polynomial(t), where h = r·t and |t| ≤ 1."""

    at_centre: Simd
    polynomial: Polynomial  # only the lower triangle of its curvature counts
    error: Simd  # the Taylor remainder, plus the allowance
    allowance: Simd  # for rounding


class _CoreValues(NamedTuple):
    """The core's quadratic on a box."""

    at_centre: Simd
    upper_bound: Simd


@inlined
def _scale_to_unit_box(n: int, radius: SimdArray, polynomial: Polynomial) -> None:
    """Substitute h = r·t in the polynomial, and fold its curvature into the lower triangle."""
    curvature = polynomial.curvature
    for i in range(n):
        polynomial.slope[i] *= radius[i]
        curvature[i * ROW + i] *= radius[i] * radius[i]
        for k in range(i):
            both_triangles = curvature[i * ROW + k] + curvature[k * ROW + i]
            curvature[i * ROW + k] = both_triangles * (radius[i] * radius[k])


@inlined
def taylor_models(
    problem: BoxProblem, box: Box, field: FieldExpansion, of_value: Polynomial, of_rate: Polynomial, scratch: SimdArray
) -> tuple[TaylorModel, TaylorModel]:
    """The Taylor models of V and of the rate. All arguments after the box are storage, which is filled in."""
    angle_reach = expand_field(problem.field, box, field)
    function = expand_function(problem.function, box, field, of_value, of_rate)
    v_dot = complete_rate(problem.field, box, field, of_value, of_rate)
    schur_term = add_schur_term(problem, box, field, of_value, of_rate, scratch)
    disturbed = disturbance_term(problem, box, of_value)
    _scale_to_unit_box(len(problem.lower), box.radius, of_value)
    _scale_to_unit_box(len(problem.lower), box.radius, of_rate)

    # The allowances of `rounding` grow as s⁴ and s⁷, where s ≥ 1 bounds the radius of every sin, cos and tanh argument.
    s = maximum(maximum(angle_reach, function.largest_reach), broadcast(1.0))
    s_to_the_fourth = (s * s) * (s * s)
    value_allowance = problem.value_allowance * s_to_the_fourth
    rate_allowance = problem.rate_allowance * s_to_the_fourth * (s * s * s)

    value_error = function.value.remainder + value_allowance
    rate_error = function.rate_remainder + schur_term.remainder + v_dot.remainder + rate_allowance
    rate_error = rate_error + disturbed.remainder
    value = TaylorModel(function.value.at_centre, of_value, value_error, value_allowance)
    rate_at_centre = v_dot.at_centre + schur_term.at_centre + disturbed.at_centre
    rate = TaylorModel(rate_at_centre, of_rate, rate_error, rate_allowance)
    return value, rate


@inlined
def least_of_sum(n: int, first_weight: Simd, first: Polynomial, second_weight: Simd, second: Polynomial) -> Simd:
    """A lower bound of a weighted sum of two polynomials, for |t| ≤ 1. It is NaN if any coefficient is.

    A cross term is at least minus its coefficient's size. The terms in one variable, l·t + c·t², fall by at most
    |l| − c if their least value is at an end, and by at most |l|/2 if it is inside.
    """
    least = broadcast(0.0)
    for i in range(n):
        slope = absolute(fma(first_weight, first.slope[i], second_weight * second.slope[i]))
        curvature = fma(first_weight, first.curvature[i * ROW + i], second_weight * second.curvature[i * ROW + i])
        fall_inside = 0.5 * slope
        fall_at_end = slope - curvature
        least -= maximum(fall_inside, fall_at_end)  # in this order, `maximum` keeps a NaN in either coefficient
        for k in range(i):
            cross = fma(first_weight, first.curvature[i * ROW + k], second_weight * second.curvature[i * ROW + k])
            least -= absolute(cross)
    return least


@inlined
def _lower_bound(n: int, model: TaylorModel) -> Simd:
    """A lower bound of a quantity on the box."""
    least = least_of_sum(n, broadcast(1.0), model.polynomial, broadcast(0.0), model.polynomial)
    return model.at_centre - model.error + least


@inlined
def _upper_bound(n: int, model: TaylorModel) -> Simd:
    """An upper bound of a quantity on the box."""
    least_of_negative = least_of_sum(n, broadcast(-1.0), model.polynomial, broadcast(0.0), model.polynomial)
    return model.at_centre + model.error - least_of_negative


@inlined
def _best_kappa(n: int, of_value: Polynomial, of_rate: Polynomial) -> Simd:
    """The κ ≥ 0 at which the slopes of V and κ·rate cancel best, by least squares. Any κ ≥ 0 would be sound."""
    inner_product = broadcast(0.0)
    squared_length = broadcast(0.0)
    for i in range(n):
        inner_product = fma(of_value.slope[i], of_rate.slope[i], inner_product)
        squared_length = fma(of_rate.slope[i], of_rate.slope[i], squared_length)
    kappa = maximum(inner_product / squared_length, broadcast(0.0))  # this also turns 0/0 into 0
    return if_less(kappa, _LARGEST_KAPPA, kappa, _LARGEST_KAPPA)


@inlined
def _combined_lower_bound(n: int, value: TaylorModel, rate: TaylorModel) -> Simd:
    """A lower bound of V − κ·rate on the box. Where both rise together, it is far above the lower bound of V."""
    kappa = _best_kappa(n, value.polynomial, rate.polynomial)
    constant = value.at_centre - value.error - kappa * (rate.at_centre + rate.error)
    # A Simd value has no unary minus.
    return constant + least_of_sum(n, broadcast(1.0), value.polynomial, 0.0 - kappa, rate.polynomial)


@inlined
def _core_values(problem: BoxProblem, box: Box) -> _CoreValues:
    """Bound xᵀMx on the box by cᵀMc + (2|Mc| + |M|r)·r, where M is the core's matrix."""
    n = len(problem.lower)
    at_centre = broadcast(0.0)
    rise = broadcast(0.0)
    for i in range(n):
        times_centre = broadcast(0.0)
        times_radius = broadcast(0.0)
        for k in range(n):
            times_centre = fma(problem.core_matrix[i, k], box.centre[k], times_centre)
            times_radius = fma(abs(problem.core_matrix[i, k]), box.radius[k], times_radius)
        at_centre = fma(times_centre, box.centre[i], at_centre)
        rise = fma(fma(2.0, absolute(times_centre), times_radius), box.radius[i], rise)
    return _CoreValues(at_centre, at_centre + rise)


@inlined
def _safe_level(problem: BoxProblem, value: TaylorModel, rate: TaylorModel, core: _CoreValues, on_face: Simd) -> Simd:
    """The level up to which each box is safe. `if_less(a, b, x, y)` is `x if a < b else y`, for each box."""
    n = len(problem.lower)
    value_low = _lower_bound(n, value)
    rate_high = _upper_bound(n, rate)

    # Inside the domain, a box on which V falls everywhere is safe at any level. On a face, only V itself counts.
    best_lower_bound = maximum(_combined_lower_bound(n, value, rate), value_low)
    inside_domain = if_less(rate_high, 0.0, np.inf, best_lower_bound)
    outside_core = if_less(on_face, 1.0, inside_domain, value_low)

    # A box that lies wholly in the core is safe at any level, if its rate is low enough.
    inside_core = if_less(rate_high, problem.core_rate, np.inf, outside_core)
    level = if_less(core.upper_bound, problem.core_level, inside_core, outside_core)

    # A box on which V is not proved to exceed the floor is safe at no level.
    return if_less(problem.floor, value_low, level, -np.inf)


@inlined
def _failing_level(
    problem: BoxProblem, value: TaylorModel, rate: TaylorModel, core: _CoreValues, on_face: Simd
) -> Simd:
    """The level from which each box's centre is surely a counterexample. It can stop a search, and never proves."""
    value_high = value.at_centre + value.allowance
    rate_low = rate.at_centre - rate.allowance

    inside_domain = if_less(rate_low, 0.0, np.inf, value_high)
    outside_core = if_less(on_face, 1.0, inside_domain, value_high)

    inside_core = if_less(rate_low, problem.core_rate, np.inf, outside_core)
    level = if_less(core.at_centre, _NEAR_CORE * problem.core_level, inside_core, outside_core)

    return if_less(value_high, problem.floor, -np.inf, level)


@inlined
def _longest_side(problem: BoxProblem, radius: SimdArray) -> Simd:
    """The state in which each box is longest, as the core's quadratic measures length.

    The choice does not depend on the level sought, so `verify` halves the boxes just as the run did.
    """
    best_state = broadcast(0.0)
    longest = broadcast(0.0)
    for i in range(len(problem.lower)):
        length = radius[i] * np.sqrt(problem.core_matrix[i, i])
        best_state = if_less(longest, length, i, best_state)
        longest = maximum(length, longest)
    return best_state


@compiled
def examine(
    problem: BoxProblem, centres: Floats, radii: Floats, on_face: Floats, findings: Floats, with_enclosures: bool
) -> None:
    """Fill in `findings` (FINDINGS, WIDTH) for WIDTH boxes within the domain.

    `centres` and `radii` have the shape (n, WIDTH). `on_face` (1, WIDTH) is 1 for a box on a face, and else 0.
    """
    n = len(problem.lower)
    box = Box(centre=simd_array(ROW), radius=simd_array(ROW))
    for i in range(n):
        box.centre[i] = read_row(centres, i)
        box.radius[i] = read_row(radii, i)
    box.centre[n] = 0.0
    box.radius[n] = 0.0
    field = FieldExpansion(
        value=simd_array(ROW),
        jacobian=simd_array(MATRIX),
        nonlinear_bound=simd_array(ROW),
        change_bound=simd_array(ROW),
        sines=simd_array(MAX_COUPLINGS),
        cosines=simd_array(MAX_COUPLINGS),
    )
    of_value = Polynomial(slope=simd_array(ROW), curvature=simd_array(MATRIX))
    of_rate = Polynomial(slope=simd_array(ROW), curvature=simd_array(MATRIX))

    value, rate = taylor_models(problem, box, field, of_value, of_rate, simd_array(ROW))
    core = _core_values(problem, box)
    write_row(findings, SAFE_LEVEL, _safe_level(problem, value, rate, core, read_row(on_face, 0)))
    write_row(findings, FAILING_LEVEL, _failing_level(problem, value, rate, core, read_row(on_face, 0)))
    write_row(findings, SPLIT_STATE, _longest_side(problem, box.radius))
    if with_enclosures:
        write_row(findings, VALUE_LOW, _lower_bound(n, value))
        write_row(findings, VALUE_HIGH, _upper_bound(n, value))
        write_row(findings, RATE_LOW, _lower_bound(n, rate))
        write_row(findings, RATE_HIGH, _upper_bound(n, rate))
