"""The level up to which a box is clear.

A box is *clear up to ℓ* if each of its points lies in the core, or has V > ℓ, or has V̇ < 0. The domain's faces are
covered a second time, by boxes of their own, on which V̇ < 0 does not count. For any κ ≥ 0, a strict lower bound of
V − κV̇ is such a level: where V is no higher, κV̇ < 0.

With a burden, V̇ stands for the rate of `problem.Setting`, and no box is clear unless V exceeds the floor on it.
"""

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, helper
from screener.prove.arithmetic.simd import Lanes, Slots, fma, if_less, read_row, size, slots, spread, write_row
from screener.prove.boxes.problem import MAX_COUPLINGS, Problem
from screener.prove.boxes.taylor import (
    MATRIX,
    ROW,
    Expansion,
    Rates,
    add_burden,
    expand_function,
    expand_rate,
    expand_rates,
    greater,
)

# The rows of the findings.
LEVEL = 0  # the box is clear up to this
WITNESS = 1  # the centre breaks the conditions from this level on; infinite if it breaks none
SPLIT = 2  # the state along which to halve the box
VALUE_LOW, VALUE_HIGH, RATE_LOW, RATE_HIGH = 3, 4, 5, 6  # enclosures of V and V̇, on request
FINDINGS = 7

_LARGEST_KAPPA = 2.0**40


@helper
def _to_unit_box(n: int, radius: Slots, expansion: Expansion) -> None:
    """Substitute h = r·t, and fold the curvature into its lower triangle."""
    curvature = expansion.curvature
    for i in range(n):
        expansion.slope[i] *= radius[i]
        curvature[i * ROW + i] *= radius[i] * radius[i]
        for k in range(i):
            curvature[i * ROW + k] = (curvature[i * ROW + k] + curvature[k * ROW + i]) * (radius[i] * radius[k])


@helper
def _least(n: int, a: Lanes, first: Expansion, b: Lanes, second: Expansion) -> Lanes:
    """A lower bound of a·first + b·second for |t| ≤ 1, where lt + ct² ≥ min(c − |l|, −|l|/2)."""
    total = spread(0.0)
    for i in range(n):
        slope = size(fma(a, first.slope[i], b * second.slope[i]))
        curvature = fma(a, first.curvature[i * ROW + i], b * second.curvature[i * ROW + i])
        total -= greater(slope - curvature, 0.5 * slope)
        for k in range(i):
            total -= size(fma(a, first.curvature[i * ROW + k], b * second.curvature[i * ROW + k]))
    return total


@helper
def _core_values(problem: Problem, centre: Slots, radius: Slots) -> tuple[Lanes, Lanes]:
    """The core's quadratic at the centre, and an upper bound of it on the box."""
    value, rise = spread(0.0), spread(0.0)
    for i in range(len(problem.linear)):
        half, swing = spread(0.0), spread(0.0)
        for k in range(len(problem.linear)):
            half = fma(problem.core[i, k], centre[k], half)
            swing = fma(abs(problem.core[i, k]), radius[k], swing)
        value = fma(half, centre[i], value)
        rise = fma(fma(2.0, size(half), swing), radius[i], rise)
    return value, value + rise


@helper
def _kappa(n: int, function: Expansion, rate: Expansion) -> Lanes:
    """The κ ≥ 0 at which the slopes of V and κV̇ cancel best. Any value is sound."""
    along, norm = spread(0.0), spread(0.0)
    for i in range(n):
        along = fma(function.slope[i], rate.slope[i], along)
        norm = fma(rate.slope[i], rate.slope[i], norm)
    kappa = greater(along / norm, spread(0.0))
    return if_less(kappa, _LARGEST_KAPPA, kappa, _LARGEST_KAPPA)


@helper
def _widest(problem: Problem, radius: Slots) -> Lanes:
    """The state in which the box is longest, as the core measures. No level enters, so a proof can be retraced."""
    best, longest = spread(0.0), spread(0.0)
    for i in range(len(problem.linear)):
        length = radius[i] * np.sqrt(problem.core[i, i])
        best, longest = if_less(longest, length, i, best), greater(length, longest)
    return best


@compiled
def examine(problem: Problem, centres: Floats, radii: Floats, on_face: Floats, findings: Floats, enclose: bool) -> None:
    """Fill `findings` (FINDINGS, WIDTH) for boxes (n, WIDTH) within the domain. `on_face` (1, WIDTH) is 1 or 0."""
    n = len(problem.linear)
    centre, radius = slots(ROW), slots(ROW)
    rates = Rates(slots(ROW), slots(MATRIX), slots(ROW), slots(ROW), slots(MAX_COUPLINGS), slots(MAX_COUPLINGS))
    function, rate = Expansion(slots(ROW), slots(MATRIX)), Expansion(slots(ROW), slots(MATRIX))
    for i in range(n + 1):
        centre[i] = read_row(centres, i) if i < n else spread(0.0)
        radius[i] = read_row(radii, i) if i < n else spread(0.0)
        rates.jacobian[i * ROW + n] = rate.curvature[i * ROW + n] = rate.curvature[n * ROW + i] = 0.0

    turn = expand_rates(problem, centre, radius, rates)
    value, value_error, rate_error, reach = expand_function(problem, centre, radius, rates, function, rate)
    speed, coupling_error = expand_rate(problem, centre, radius, rates, function, rate)
    burden, burden_error = add_burden(problem, centre, radius, rates, function, rate, slots(ROW))
    speed, rate_error = speed + burden, rate_error + burden_error
    s = greater(greater(turn, reach), spread(1.0))
    fourth = (s * s) * (s * s)
    value_slack, rate_slack = problem.value_slack * fourth, problem.rate_slack * fourth * (s * s * s)
    value_error, rate_error = value_error + value_slack, rate_error + coupling_error + rate_slack
    _to_unit_box(n, radius, function)
    _to_unit_box(n, radius, rate)

    zero, one, minus_one = spread(0.0), spread(1.0), spread(-1.0)
    value_low = value - value_error + _least(n, one, function, zero, rate)
    rate_high = speed + rate_error - _least(n, zero, function, minus_one, rate)
    kappa = _kappa(n, function, rate)
    mixed = value - value_error - kappa * (speed + rate_error) + _least(n, one, function, zero - kappa, rate)
    inside = if_less(rate_high, 0.0, np.inf, greater(mixed, value_low))
    interior = 1.0 - read_row(on_face, 0)
    core_value, core_high = _core_values(problem, centre, radius)
    level = if_less(0.0, interior, inside, value_low)
    level = if_less(core_high, problem.core_level, if_less(rate_high, problem.core_rate, np.inf, level), level)
    write_row(findings, LEVEL, if_less(problem.floor, value_low, level, -np.inf))
    witness = if_less(interior * (speed - rate_slack), 0.0, np.inf, value + value_slack)
    excused = if_less(speed - rate_slack, problem.core_rate, np.inf, witness)
    witness = if_less(core_value, 1.001 * problem.core_level, excused, witness)
    write_row(findings, WITNESS, if_less(value + value_slack, problem.floor, -np.inf, witness))
    write_row(findings, SPLIT, _widest(problem, radius))
    if enclose:
        write_row(findings, VALUE_LOW, value_low)
        write_row(findings, VALUE_HIGH, value + value_error - _least(n, minus_one, function, zero, rate))
        write_row(findings, RATE_LOW, speed - rate_error + _least(n, zero, function, one, rate))
        write_row(findings, RATE_HIGH, rate_high)
