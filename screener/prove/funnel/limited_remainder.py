"""An enclosure of all that `limited_linearisation` leaves out of the field, for every state in a tube around m.

The names are that module's. The field has kinks where a current meets its limit, so nothing here uses its curvature.

1. **The sources.** For changes θ of an angle and ν of a magnitude E, the pair (α, β) is (ν, Eθ) plus the second-order
   terms (E + ν)(cos θ − 1) and E(sin θ − θ) + ν·sin θ.
2. **The limiters.** Guess a box for each change d of a demand, and enclose the limiter's own remainder e on it. If Uy
   stays within the guess for all those e, then by Brouwer's theorem each state in the tube has an e for which d = Uy
   and the limiters' law holds exactly.
3. **The power** is then its linear part, plus the product of the changes of Ẽ and conj(I).
4. **The network.** That solution is exact for ideal currents that differ from the true ones by the equation's residual.
   The true solution is unique, and `field.sensitivity` bounds its distance. If it is unique only below the limits,
   the whole tube must be shown to stay there.

**Rounding.** A sum with terms of both signs errs by less than EPSILON times the sum of their sizes. `Sizes` bounds
those sums for every current and voltage. A sum of positive terms is made an upper bound by the factor ROUND_UP.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, inlined
from screener.prove.funnel.limited_linearisation import (
    CURRENT,
    VOLTAGE,
    LimitedField,
    LimitedLinearisation,
    LimiterMemory,
    OperatingState,
    largest_row_sum,
)
from screener.prove.funnel.linearisation import ONE_SIXTH, Remainder, Tube, farthest_offsets
from screener.prove.funnel.rounding import EPSILON, ROUND_UP, UNDERFLOW
from screener.prove.midpoints import LARGEST_INPUT

_GUESSES = 60  # at the box of the demands; they converge slowly where the network is weak beside the couplings
_WIDER_CHORDS = 3.0  # after a failure, the slopes are fitted over so many times the last reach
_GUESS_MARGIN = 1.03  # each guess is so many times what the last one showed to be needed


class InputBox(NamedTuple):
    """The part of the inputs y (4m,) that is not linear in x − m lies within `radius` of `middle`."""

    middle: Floats
    radius: Floats


class Sizes(NamedTuple):
    """Bounds, for all microgrids, of the sum of the sizes of the terms that make up a quantity in the tube."""

    inputs: float  # of an entry of y
    current_pu: float  # of the real or imaginary part of u, w or I
    voltage_pu: float  # of E or Ẽ, or of either part of them


@inlined
def source_remainders(field: LimitedField, state: OperatingState, offsets: Floats) -> InputBox:
    """Part 1: the second-order terms of α and β where |x − m| ≤ offsets. The limiters' entries are left at zero.

    It assumes that each magnitude E + ν stays positive, which the flow checks.
    """
    count = len(state.demand)
    middle = np.zeros(4 * count)
    radius = np.zeros(4 * count)
    for k in range(count):
        angle = offsets[field.angle_states[k]]
        magnitude_change = offsets[field.voltage_states[k]]
        magnitude = abs(state.magnitudes[k])
        half_of_shortening = 0.25 * (magnitude + magnitude_change) * angle * angle * ROUND_UP
        middle[2 * k] = -half_of_shortening
        radius[2 * k] = half_of_shortening
        radius[2 * k + 1] = (ONE_SIXTH * magnitude * angle * angle * angle + magnitude_change * angle) * ROUND_UP
    return InputBox(middle, radius)


@inlined
def linear_reach(rows: Floats, tube: Tube) -> Floats:
    """Bound each row times x − m in the tube: on its line, in its ellipsoid and in its box."""
    through_shape = rows @ tube.shape
    reach = np.empty(len(rows))
    for row in range(len(rows)):
        at_start = 0.0
        at_end = 0.0
        in_ellipsoid_squared = 0.0
        ellipsoid_terms = 0.0  # its sum can cancel, and so gets EPSILON times the square of this
        in_box = 0.0
        for i in range(rows.shape[1]):
            at_start += rows[row, i] * tube.start[i]
            at_end += rows[row, i] * tube.end[i]
            in_ellipsoid_squared += rows[row, i] * through_shape[row, i]
            ellipsoid_terms += abs(rows[row, i]) * tube.half_width[i]
            in_box += abs(rows[row, i]) * tube.stray[i]
        in_ellipsoid = np.sqrt(abs(in_ellipsoid_squared) + EPSILON * ellipsoid_terms**2)
        reach[row] = np.maximum(abs(at_start), abs(at_end)) + in_ellipsoid + in_box
    return reach


@inlined
def _times_box(rows: Floats, box: InputBox) -> InputBox:
    """Enclose each row times the inputs in the box, without the rounding."""
    radius = np.zeros(len(rows))
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            radius[row] += abs(rows[row, column]) * box.radius[column]
    return InputBox(rows @ box.middle, radius)


@inlined
def _share_cut_off(demand_pu: float, limit_pu: float) -> float:
    """|w|/|u| for a demand of this size. It never falls as the demand grows."""
    return 1 - limit_pu / demand_pu if demand_pu > limit_pu else 0.0


@inlined
def limiter_remainder(
    limit_pu: float, demand_pu: float, excess_pu: float, slopes: Floats, reach: Floats
) -> tuple[float, float, float]:
    """Part 2 for one limiter: the least and the most of e along the demand, and its greatest size across.

    The demand is u = (t, b), with |t − r| ≤ reach[0] and |b| ≤ reach[1]. Its excess is u·g(|u|), where g is the share
    that is cut off. Across, e = b·(g(|u|) − slopes[1]). Along, t·g(|u|) exceeds the convex function max(t − I_max, 0)
    by the *bend*, which for t > 0 lies between 0 and I_max·b²/(2·max(t, I_max)²). There is no bend if the whole box is
    below the limit. Otherwise a box that reaches t ≤ 0 is not bounded.
    """
    least = demand_pu - reach[0]
    most = demand_pu + reach[0]
    largest_size = np.sqrt(most * most + reach[1] * reach[1]) * ROUND_UP
    bend = 0.0
    if not largest_size < limit_pu:
        bend = 0.5 * limit_pu * (reach[1] / max(least, limit_pu)) ** 2 if least > 0 else np.inf

    at_least = max(least - limit_pu, 0.0) - excess_pu + slopes[0] * reach[0]
    at_most = max(most - limit_pu, 0.0) - excess_pu - slopes[0] * reach[0]
    lowest = min(at_least, at_most)
    if least < limit_pu < most:  # the kink
        lowest = min(lowest, -excess_pu - slopes[0] * (limit_pu - demand_pu))
    highest = max(at_least, at_most) + bend

    above_slope = _share_cut_off(largest_size, limit_pu) - slopes[1]
    below_slope = slopes[1] - _share_cut_off(least, limit_pu)
    return lowest, highest, reach[1] * max(above_slope, below_slope)


@inlined
def _write_limiter_remainders(field: LimitedField, state: OperatingState, reach: Floats, box: InputBox) -> None:
    """Put into the box's last 2m entries the limiters' remainders for changes of the demands within ±reach (2m,)."""
    size = len(reach)
    for k in range(len(state.demand)):
        pair = slice(2 * k, 2 * k + 2)
        lowest, highest, across = limiter_remainder(
            field.limiters.limit_pu[k], state.demand[k], state.excess[k], state.slopes[pair], reach[pair]
        )
        rounding = EPSILON * (state.demand[k] + reach[2 * k] + reach[2 * k + 1] + abs(highest))
        box.middle[size + 2 * k] = 0.5 * (lowest + highest)
        box.radius[size + 2 * k] = 0.5 * (highest - lowest) + rounding
        box.radius[size + 2 * k + 1] = across + rounding


@inlined
def sizes_in_tube(
    field: LimitedField, state: OperatingState, solution_size: float, offsets: Floats, box: InputBox
) -> Sizes:
    """Bound the sizes of the terms. `solution_size` is U's largest absolute row sum."""
    largest_magnitude = np.abs(state.magnitudes).max()
    linear_inputs = np.maximum(offsets[field.voltage_states], largest_magnitude * offsets[field.angle_states]).max()
    inputs = linear_inputs + (np.abs(box.middle) + box.radius).max()
    # d has terms of at most solution_size·inputs, the change of w has `inputs` more, and that of I has both.
    current_pu = 2 * (state.demand.max() + (1 + solution_size) * inputs)
    voltage_pu = 2 * (largest_magnitude + inputs + field.largest_coupling_pu * current_pu)
    return Sizes(inputs, current_pu, voltage_pu)


@inlined
def equation_residual(field: LimitedField, limited: LimitedLinearisation, sizes: Sizes) -> float:
    """Bound the Euclidean length of what d = Uy leaves of the network's exact equation, anywhere in the tube."""
    rows = len(limited.state.slopes)
    equation_terms = 3 * sizes.current_pu + field.admittance_sum * sizes.voltage_pu
    residual_in_a_row = limited.residual + limited.misfit * sizes.inputs + EPSILON * equation_terms + UNDERFLOW
    return float(np.sqrt(rows) * residual_in_a_row)


@inlined
def stays_below_limits(field: LimitedField, limited: LimitedLinearisation, reach: Floats, sizes: Sizes) -> bool:
    """Whether every ideal current in the tube is below its limit, if the demands change by at most ±reach (2m,).

    No such demand then has an excess, so it differs from the ideal current only by the equation's residual.
    """
    largest_demands = np.sqrt((limited.state.demand + reach[::2]) ** 2 + reach[1::2] ** 2)
    largest_currents = (largest_demands + equation_residual(field, limited, sizes)) * ROUND_UP
    return bool((largest_currents < field.limiters.limit_pu).all())


@inlined
def power_error(field: LimitedField, residual: float, sizes: Sizes) -> float:
    """Part 4 for a residual of this length, with the rounding in the computed powers: a bound for each P and Q."""
    voltage_error = field.largest_coupling_pu * field.sensitivity * residual  # Ẽ = E − zw
    current_error = residual + field.admittance_sum * voltage_error  # I = I⁰ − Y·zw
    from_residual = sizes.voltage_pu * current_error + (2 * sizes.current_pu + current_error) * voltage_error
    return float(from_residual + 4 * EPSILON * sizes.voltage_pu * sizes.current_pu)


@inlined
def rate_remainder(
    field: LimitedField, limited: LimitedLinearisation, box: InputBox, from_states: Floats, sizes: Sizes
) -> Remainder:
    """Parts 3 and 4. `from_states` (6m,) bounds the part of each response that is linear in x − m."""
    size = len(limited.state.slopes)
    from_box = _times_box(limited.responses, box)
    reach = from_states + np.abs(from_box.middle) + from_box.radius
    currents = reach[CURRENT * size : (CURRENT + 1) * size] + EPSILON * sizes.current_pu
    voltages = reach[VOLTAGE * size : (VOLTAGE + 1) * size] + EPSILON * sizes.voltage_pu
    power = _times_box(limited.power_responses, box)
    error = power_error(field, equation_residual(field, limited, sizes), sizes)

    n = len(field.linear)
    middle = np.zeros(n + 1)
    radius = np.zeros(n + 1)
    for k in range(size // 2):
        for part in range(2):  # P, and then Q
            # The real part of ΔẼ·conj(ΔI) pairs like parts of the two, and its imaginary part pairs unlike ones.
            product = voltages[2 * k] * currents[2 * k + part] + voltages[2 * k + 1] * currents[2 * k + 1 - part]
            setpoint_error = field.setpoint_error_pu[part, k] + EPSILON * abs(field.setpoint_pu[part, k])
            gain = field.gains[part, k]
            i = field.driven_states[part, k]
            if i < n:
                middle[i] = -gain * power.middle[2 * k + part]
                radius[i] = abs(gain) * (power.radius[2 * k + part] + product + error + setpoint_error)
    return Remainder(middle, radius * ROUND_UP)


@compiled
def enclose_limited_remainder(
    field: LimitedField, limited: LimitedLinearisation, tube: Tube, memory: LimiterMemory
) -> Remainder:
    """Enclose f(x) − value − jacobian·(x − m) for every x − m in the tube. The radius is not finite if that fails.

    The errors in L and the rounding in its terms are not included. The flow's `field_error` allows for them.
    """
    state = limited.state
    size = len(state.slopes)
    solution = limited.responses[:size]
    solution_size = largest_row_sum(solution)
    offsets = farthest_offsets(tube)
    box = source_remainders(field, state, offsets)
    from_states = linear_reach(limited.responses_by_state, tube)

    guess = np.zeros(size)
    for _ in range(_GUESSES):
        sizes = sizes_in_tube(field, state, solution_size, offsets, box)
        if not sizes.current_pu + sizes.voltage_pu < LARGEST_INPUT:  # also if either is NaN
            break
        from_box = _times_box(solution, box)
        reach = from_states[:size] + np.abs(from_box.middle) + from_box.radius
        needed = (reach + EPSILON * sizes.current_pu) * ROUND_UP
        if (needed < guess).all():  # never in the first round, before the box has the limiters' remainders
            if field.must_stay_below_limits and not stays_below_limits(field, limited, guess, sizes):
                break
            memory.reach[:] = needed[::2]
            return rate_remainder(field, limited, box, from_states, sizes)
        guess = np.maximum(guess, _GUESS_MARGIN * needed)
        _write_limiter_remainders(field, state, guess, box)
    # The likely cause is a slope that suits only one side of a kink, so the next try takes a chord across it.
    memory.reach[:] = _WIDER_CHORDS * np.maximum(memory.reach, from_states[:size:2])
    return Remainder(np.zeros(len(offsets)), np.full(len(offsets), np.inf))
