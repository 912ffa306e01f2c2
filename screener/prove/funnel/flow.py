"""Enclosing the flow of an ellipsoid of states under ẋ = f(x), one short time step at a time.

A set of states is c + e, with e in the ellipsoid of a matrix X: (l·e)² ≤ lᵀXl for every l. So |e| ≤ σ = √diag X.
Absolute values and inequalities of vectors and matrices are meant entry by entry. A step of length h has four parts.

1. **Linearise** at a point m near the centre's position half-way through the step. With J the Jacobian there,

       ẋ = v + J(x − c) + r,    v = f(m) + J(c − m),    where the remainder r lies within R of r₀ while x is near m.

2. **Bound the states during the step.** Let d(s) = x − c − e − sv be how far a state has strayed from a straight line
   after the time s. Then ḋ = Je + J(sv + d) + r. Guess a bound W of |ḋ|, and enclose r wherever |d| ≤ hW. If

       |J|σ + h|J||v| + h|J|W + |r₀| + R < W,

   then |ḋ| < W for as long as |d| ≤ sW, and so throughout the step. Also |ẋ| ≤ S = |v| + W.

3. **Find the states at its end.** With v̄ = v + r₀, putting the integral form of the equation into itself twice gives

       x(h) = c + hv̄ + h²Jv̄/2 + (I + hJ + h²J²/2)e ± w,    w = hR + h²|J|R/2 + h³|J||J|S/6.

4. **Enclose them in one ellipsoid.** By the Cauchy-Schwarz inequality, for any weights q > 0, the ellipsoid of Y plus
   the box ±w lies within the ellipsoid of (1 + Σq)(Y + diag(w²/q)).

**Rounding.** The computed m, J, h and q are exact by definition, since any values of them would do. The errors in f(m)
and J join R, and those in the new centre join w. A sum with terms of both signs errs by less than EPSILON times the
sum of their sizes, and a sum of positive terms is made an upper bound by the factor ROUND_UP.

Every vector and matrix of the kernels has a spare index n, for a state that does not exist, and is zero there.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.jit import compiled, inlined
from screener.prove.funnel.linearisation import (
    Linearisation,
    Remainder,
    Tube,
    enclose_remainder,
    farthest_offsets,
    linearise,
)
from screener.prove.funnel.rounding import EPSILON, ROUND_UP, UNDERFLOW
from screener.prove.midpoints import FieldMidpoints

_LONGEST_STEP = 0.1  # h times the fastest rate of the dynamics
GUESSES = 6  # at W, for one step
_GUESS_MARGIN = 1.5  # each guess is so many times what the last one showed to be needed


class FlowProblem(NamedTuple):
    """A vector field, the limits within which its bounds hold, and what steers the steps."""

    field: FieldMidpoints
    extent: Floats  # (n + 1,): every bound assumes |x| ≤ extent, which each step checks
    rate_majorant: Floats  # (n + 1,): the sum of the sizes of f's terms there
    # (n + 1,): bounds the error of the computed f(m) + J(x − m) there, if no angle difference of x − m exceeds 1 rad
    field_error: Floats
    # These only steer. Any positive values are sound.
    scale: Floats  # (n,): factors that make the states comparable
    fastest_rate: float  # per second; about the largest eigenvalue in size
    stride: float  # the centre's move in one step, over the set's size


class StateSet(NamedTuple):
    """The states c + e of the module's docstring."""

    centre: Floats  # (n + 1,): c
    shape: Floats  # (n + 1, n + 1): X
    velocity: Floats  # (n + 1,): about the centre's; it only steers the next step


class StepStart(NamedTuple):
    """One step before its linearisation."""

    length_s: float  # h
    half_width: Floats  # σ
    point: Floats  # m


class Step(NamedTuple):
    """One step after its linearisation."""

    length_s: float  # h
    linearisation: Linearisation
    jacobian_size: Floats  # |J|
    velocity: Floats  # v
    half_width: Floats  # σ
    majorant: Floats  # bounds the sum of the sizes of all terms in v + J(x − c)
    rounding_error: Floats  # bounds the error in the computed v + J(x − c), and so joins R


class StrayBound(NamedTuple):
    """What holds while a step lasts. It means nothing unless it is `confirmed`."""

    confirmed: bool
    speed: Floats  # W
    remainder: Remainder  # r₀, and R without the step's `rounding_error`


@inlined
def _step_length(problem: FlowProblem, half_width: Floats, velocity: Floats) -> float:
    """A step that is short beside the fastest mode, and that moves the set by only a part of its own size."""
    n = len(problem.scale)
    set_size = (half_width[:n] * problem.scale).max()
    speed = np.abs(velocity[:n] * problem.scale).max() + UNDERFLOW
    return min(_LONGEST_STEP / problem.fastest_rate, problem.stride * set_size / speed)


@inlined
def begin_step(problem: FlowProblem, states: StateSet) -> StepStart:
    """Choose a step's length, and the point half-way along it."""
    half_width = np.sqrt(np.diag(states.shape)) * ROUND_UP
    length_s = _step_length(problem, half_width, states.velocity)
    return StepStart(length_s, half_width, states.centre + 0.5 * length_s * states.velocity)


@inlined
def step_around(
    problem: FlowProblem, states: StateSet, start: StepStart, linearisation: Linearisation, value_majorant: Floats
) -> Step:
    """The step that has this linearisation at its point. `value_majorant` bounds the size of its value f(m)."""
    jacobian_size = np.abs(linearisation.jacobian)
    velocity = linearisation.value + linearisation.jacobian @ (states.centre - linearisation.point)
    # Each of c − m and x − c is at most twice the extent.
    majorant = value_majorant + 4 * (jacobian_size @ problem.extent)
    rounding_error = problem.field_error + EPSILON * majorant
    return Step(start.length_s, linearisation, jacobian_size, velocity, start.half_width, majorant, rounding_error)


@inlined
def plan_step(problem: FlowProblem, states: StateSet) -> Step:
    """Part 1: choose the step's length, and linearise half-way along it."""
    start = begin_step(problem, states)
    return step_around(problem, states, start, linearise(problem.field, start.point), problem.rate_majorant)


@inlined
def _fixed_terms(step: Step) -> Floats:
    """The terms of part 2's inequality that do not depend on W."""
    return step.jacobian_size @ (step.half_width + step.length_s * np.abs(step.velocity)) + step.rounding_error


@inlined
def first_guess(step: Step) -> Floats:
    """A first guess of W."""
    return _GUESS_MARGIN * _fixed_terms(step)


@inlined
def tube_of(problem: FlowProblem, states: StateSet, step: Step, speed: Floats) -> Tube:
    """The offsets x − m that can occur during the step, if no state strays faster than the guess W, `speed`."""
    h = step.length_s
    line_start = states.centre - step.linearisation.point
    line_end = line_start + h * step.velocity
    stray = h * speed + EPSILON * problem.extent  # the second term covers rounding in the line's ends
    return Tube(line_start, line_end, states.shape, step.half_width, stray)


@inlined
def judge_guess(problem: FlowProblem, step: Step, tube: Tube, speed: Floats, remainder: Remainder) -> StrayBound:
    """Confirm a guess W, given the remainder in its tube. If it is not confirmed, the result holds a larger guess."""
    n = len(problem.scale)
    h = step.length_s
    fixed_terms = _fixed_terms(step)
    from_straying = h * (step.jacobian_size @ speed)
    needed = (fixed_terms + from_straying + np.abs(remainder.middle) + remainder.radius) * ROUND_UP
    farthest = (np.abs(step.linearisation.point) + farthest_offsets(tube)) * ROUND_UP
    if (needed[:n] < speed[:n]).all() and (farthest[:n] < problem.extent[:n]).all():
        return StrayBound(True, speed, remainder)
    return StrayBound(False, np.maximum(speed, _GUESS_MARGIN * needed), remainder)


@inlined
def bound_stray(problem: FlowProblem, states: StateSet, step: Step) -> StrayBound:
    """Part 2: guess W, and enlarge the guess until the inequality confirms it and no state leaves the extent."""
    speed = first_guess(step)
    for _ in range(GUESSES):
        tube = tube_of(problem, states, step, speed)
        stray = judge_guess(problem, step, tube, speed, enclose_remainder(problem.field, step.linearisation, tube))
        if stray.confirmed:
            break
        speed = stray.speed
    return stray


@inlined
def end_of_step_error(problem: FlowProblem, step: Step, stray: StrayBound) -> Floats:
    """Part 3: w, with the rounding in the new centre and in the matrix I + hJ + h²J²/2."""
    h = step.length_s
    radius = stray.remainder.radius + step.rounding_error  # R
    largest_speed = np.abs(step.velocity) + stray.speed  # S
    first_order = h * radius
    second_order = h * h / 2 * (step.jacobian_size @ radius)
    third_order = h * h * h / 6 * (step.jacobian_size @ (step.jacobian_size @ largest_speed))

    # The sizes of the terms of order 0, 1 and 2 in h that make up x(h). Both c and e are within the extent.
    rate_terms = step.majorant + largest_speed
    all_terms = 2 * problem.extent + h * rate_terms + h * h * (step.jacobian_size @ rate_terms)
    return (first_order + second_order + third_order + EPSILON * all_terms) * ROUND_UP


@inlined
def enclosing_shape(scale: Floats, shape: Floats, half_width: Floats, transition: Floats, box: Floats) -> Floats:
    """Part 4: the matrix of an ellipsoid that holds transition·e ± box, for every e in the ellipsoid of `shape`."""
    n = len(scale)
    moved = transition @ shape @ transition.T  # Y
    # With t = |transition|·σ, each entry of that product errs by at most that of EPSILON·ttᵀ. Any such error is
    # ⪯ n·EPSILON·diag(t²), that is, no greater as a quadratic form.
    product_error = n * EPSILON * (np.abs(transition) @ half_width) ** 2

    # These weights q make the new ellipsoid's trace about as small as it can be.
    moved_size = np.sqrt((np.abs(np.diag(moved)[:n]) * scale**2).sum())
    weights = np.maximum(box[:n] * scale / moved_size, UNDERFLOW)
    growth = (1 + weights.sum()) * ROUND_UP

    enclosing = np.zeros_like(shape)
    for i in range(n):
        for k in range(i):
            enclosing[i, k] = growth * moved[i, k]
            enclosing[k, i] = enclosing[i, k]
        added = box[i] ** 2 / weights[i] + product_error[i] + UNDERFLOW
        enclosing[i, i] = growth * (moved[i, i] + added * ROUND_UP)
    return enclosing


@inlined
def finish_step(problem: FlowProblem, states: StateSet, step: Step, stray: StrayBound) -> StateSet:
    """Parts 3 and 4: a set that holds all the states at the end of the step."""
    h = step.length_s
    jacobian = step.linearisation.jacobian
    velocity = step.velocity + stray.remainder.middle  # v̄
    centre = states.centre + h * velocity + h * h / 2 * (jacobian @ velocity)
    transition = np.eye(len(centre)) + h * jacobian + h * h / 2 * (jacobian @ jacobian)
    box = end_of_step_error(problem, step, stray)
    return StateSet(centre, enclosing_shape(problem.scale, states.shape, step.half_width, transition, box), velocity)


@compiled
def follow(problem: FlowProblem, states: StateSet, steps: int) -> tuple[StateSet, float]:
    """A set that holds the flow of `states` after so many steps, and the time that has passed, in seconds.

    If the bounds of a step cannot be confirmed, the time is NaN and the set means nothing.
    """
    elapsed_s = 0.0
    for _ in range(steps):
        step = plan_step(problem, states)
        stray = bound_stray(problem, states, step)
        if not (stray.confirmed and step.length_s > 0):
            return states, np.nan
        states = finish_step(problem, states, step, stray)
        elapsed_s += step.length_s
    return states, elapsed_s
