"""The compiled inner loop of branch and bound: take boxes from a stack, halve them, bound the halves, and sort them.

A box of states is *safe up to* a level if it meets the proof's conditions wherever V is at most that level; `bounds`
finds such a level. A box's corners are whole numbers, *ticks*, on a grid of TICKS steps across the domain. The two
halves of a box share their middle tick, so they cover it exactly. A *face* of the domain is a box of no width.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from screener.arrays import Floats
from screener.jit import compiled, inlined
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes.bounds import FAILING_LEVEL, FINDINGS, SAFE_LEVEL, SPLIT_STATE, examine
from screener.prove.boxes.problem import TICKS, BoxProblem

Ticks: TypeAlias = NDArray[np.int32]

BOXES_PER_CALL = 2**16  # between returns to Python, where signals are handled


class Boxes(NamedTuple):
    """Some boxes of n states, a row for each."""

    lower: Ticks  # (k, n)
    upper: Ticks  # (k, n)
    split_state: Ticks  # (k,): the state along which the box is to be halved
    level: Floats  # (k,): the box is known to be safe up to this


class HalvingResult(NamedTuple):
    """What one call of `halve_boxes` has done."""

    stack_size: int  # the boxes that are now on the stack
    postponed: int  # the boxes that it has postponed
    examined: int
    # The lowest level at which it met an obstacle, or infinity. That is a counterexample, or a box too small to halve.
    obstacle_level: float
    is_counterexample: bool


@inlined
def _split(parents: Boxes, first_parent: int, count: int, halves: Boxes) -> None:
    """Fill `count` rows of `halves`: the upper and then the lower half of each parent from `first_parent` on."""
    for row in range(count):
        parent = first_parent + row // 2
        for i in range(parents.lower.shape[1]):
            halves.lower[row, i] = parents.lower[parent, i]
            halves.upper[row, i] = parents.upper[parent, i]
        halves.level[row] = parents.level[parent]  # a half is at least as safe as the whole
        state = parents.split_state[parent]
        width = parents.upper[parent, state] - parents.lower[parent, state]
        middle = parents.lower[parent, state] + width // 2
        if row % 2 == 0:
            halves.lower[row, state] = middle
        else:
            halves.upper[row, state] = middle


@inlined
def place_boxes(problem: BoxProblem, boxes: Boxes, count: int, centres: Floats, radii: Floats, on_face: Floats) -> None:
    """Turn the ticks of the first `count` boxes into padded centres and radii, a column for each, and mark faces.

    Tick t of a state lies at `problem.lower` + t·`problem.step`. The padding widens a box to cover rounding.
    """
    for row in range(count):
        on_face[0, row] = 0.0
        for i in range(len(problem.lower)):
            lower = boxes.lower[row, i]
            half_width = 0.5 * (boxes.upper[row, i] - lower)
            centres[i, row] = problem.lower[i] + (lower + half_width) * problem.step[i]
            radii[i, row] = half_width * problem.step[i] + problem.padding[i]
            if half_width == 0 and lower in (0, TICKS):
                on_face[0, row] = 1.0


@inlined
def _take_findings(findings: Floats, count: int, halves: Boxes) -> None:
    """Note each half's state to split next, and its safe level if that beats its parent's. A NaN beats nothing."""
    for row in range(count):
        halves.split_state[row] = int(findings[SPLIT_STATE, row])
        if findings[SAFE_LEVEL, row] > halves.level[row]:
            halves.level[row] = findings[SAFE_LEVEL, row]


@inlined
def _append_between(halves: Boxes, count: int, least: float, below: float, target: Boxes, size: int) -> int:
    """Copy the halves with least ≤ level < below to `target`, after its first `size` rows. Returns its new size."""
    for row in range(count):
        if least <= halves.level[row] < below:
            for i in range(halves.lower.shape[1]):
                target.lower[size, i] = halves.lower[row, i]
                target.upper[size, i] = halves.upper[row, i]
            target.split_state[size] = halves.split_state[row]
            target.level[size] = halves.level[row]
            size += 1
    return size


@compiled
def halve_boxes(
    problem: BoxProblem, stack: Boxes, stack_size: int, postponed: Boxes, goal: float, ceiling: float, point: Floats
) -> HalvingResult:
    """Halve the first `stack_size` boxes of `stack`, depth first, until all their parts are safe up to `goal`.

    A half that is safe up to `ceiling`, the highest level that will ever be sought, is dropped. One that is safe up to
    `goal` ≤ `ceiling` goes into `postponed`, and any other goes back on the stack. The call ends early after about
    BOXES_PER_CALL boxes, when the stack is full, or at an obstacle to the goal. A counterexample is put in `point`.
    """
    n = len(problem.lower)
    halves = Boxes(
        lower=np.zeros((WIDTH, n), np.int32),
        upper=np.zeros((WIDTH, n), np.int32),
        split_state=np.zeros(WIDTH, np.int32),
        level=np.empty(WIDTH),
    )
    centres = np.zeros((n, WIDTH))
    radii = np.zeros((n, WIDTH))
    on_face = np.zeros((1, WIDTH))
    findings = np.empty((FINDINGS, WIDTH))
    postponed_size = 0
    examined = 0
    obstacle_level = np.inf
    is_counterexample = False
    while 0 < stack_size <= len(stack.level) - WIDTH and examined < BOXES_PER_CALL and obstacle_level > goal:
        parents = min(stack_size, WIDTH // 2)
        count = 2 * parents
        stack_size -= parents
        _split(stack, stack_size, count, halves)
        place_boxes(problem, halves, count, centres, radii, on_face)
        # This bounds all WIDTH columns. The findings of those beyond `count`, which are stale, are never read.
        examine(problem, centres, radii, on_face, findings, False)
        examined += count
        _take_findings(findings, count, halves)
        stack_size = _append_between(halves, count, -np.inf, goal, stack, stack_size)
        postponed_size = _append_between(halves, count, goal, ceiling, postponed, postponed_size)

        # Look for the lowest obstacle among the halves that were kept.
        for row in range(count):
            if halves.level[row] >= ceiling:
                continue
            # The failing level is that from which the half's centre is a counterexample, or infinity if it is none.
            if findings[FAILING_LEVEL, row] < obstacle_level:
                obstacle_level = findings[FAILING_LEVEL, row]
                is_counterexample = True
                for i in range(n):
                    point[i] = centres[i, row]
            state = halves.split_state[row]
            too_small_to_halve = halves.upper[row, state] - halves.lower[row, state] < 2
            if too_small_to_halve and halves.level[row] < goal < obstacle_level:
                obstacle_level = halves.level[row]
                is_counterexample = False
    return HalvingResult(stack_size, postponed_size, examined, obstacle_level, is_counterexample)
