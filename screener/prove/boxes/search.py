"""Branch and bound: keeping account of the boxes of states that are not yet safe up to the level sought.

A box is *safe up to* a level if it meets the proof's conditions wherever V is at most that level. A search starts from
the whole domain and its faces. `halving` halves boxes and raises their levels. No box is forgotten until it is safe up
to the search's ceiling, so at any moment the whole domain is safe up to the lowest level among the boxes that remain.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Floats
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes.halving import BOXES_PER_CALL, Boxes, halve_boxes
from screener.prove.boxes.problem import TICKS, BoxProblem

_STACK_GROWTH = 4096  # rows added to a full stack


def select_boxes(boxes: Boxes, rows: Bools | slice) -> Boxes:
    """A copy of some rows of the boxes."""
    if isinstance(rows, slice):
        return Boxes._make(array[rows].copy() for array in boxes)
    positions = np.flatnonzero(rows)  # taking rows by position is several times as fast as by a mask
    return Boxes._make(array.take(positions, axis=0) for array in boxes)


def _concatenate(batches: list[Boxes]) -> Boxes:
    """All the batches' boxes, in order."""
    return Boxes._make(np.concatenate(arrays) for arrays in zip(*batches, strict=True))


def _empty_boxes(rows: int, states: int) -> Boxes:
    """Room for so many boxes, not filled in."""
    return Boxes(
        lower=np.empty((rows, states), np.int32),
        upper=np.empty((rows, states), np.int32),
        split_state=np.empty(rows, np.int32),
        level=np.empty(rows),
    )


def whole_domain(states: int) -> Boxes:
    """The domain's lower and upper face in each state, and then the domain itself. None is safe up to any level yet."""
    boxes = _empty_boxes(2 * states + 1, states)
    boxes.lower[:] = 0
    boxes.upper[:] = TICKS
    boxes.split_state[:] = 0
    boxes.level[:] = -np.inf
    for state in range(states):
        lower_face = 2 * state
        upper_face = 2 * state + 1
        boxes.upper[lower_face, state] = 0
        boxes.lower[upper_face, state] = TICKS
        boxes.split_state[[lower_face, upper_face]] = (state + 1) % states  # a face is flat in its own state
    return boxes


class Obstacle(NamedTuple):
    """A reason why the domain cannot be shown safe up to `level` or beyond."""

    level: float
    point: Floats | None  # a counterexample; None for a box that is too small to halve, yet that the bounds leave open


class _Batch(NamedTuple):
    """Some of the boxes that remain. Their lowest level is kept, so that most batches need not be looked into."""

    lowest_level: float
    boxes: Boxes

    @classmethod
    def of(cls, boxes: Boxes) -> "_Batch":
        return cls(float(boxes.level.min(initial=np.inf)), boxes)


class Search:
    """One branch and bound, over the given boxes. `ceiling` is the highest level sought; callers may only lower it."""

    def __init__(self, problem: BoxProblem, boxes: Boxes, ceiling: float) -> None:
        self.ceiling = ceiling
        self.examined = 0  # boxes, so far
        self.obstacles: list[Obstacle] = []
        self._problem = problem
        self._states = len(problem.lower)
        self._batches = [_Batch.of(boxes)]

    @property
    def level(self) -> float:
        """The level up to which all the boxes that the search started from are proved safe."""
        return min([self.ceiling, *(batch.lowest_level for batch in self._batches)])

    def take_unsafe(self, goal: float) -> Boxes:
        """Remove and return the boxes that are not yet safe up to `goal`. The caller must account for them."""
        unsafe = [_empty_boxes(0, self._states)]
        for index, (lowest_level, boxes) in enumerate(self._batches):
            if lowest_level < goal:
                unsafe.append(select_boxes(boxes, boxes.level < goal))
                still_needed = (goal <= boxes.level) & (boxes.level < self.ceiling)
                self._batches[index] = _Batch.of(select_boxes(boxes, still_needed))
        return _concatenate(unsafe)

    def advance(self, goal: float, budget: int) -> Obstacle | None:
        """Halve boxes until all are safe up to `goal`, which must not exceed the ceiling.

        It stops early once the search has examined `budget` boxes in all, or at an obstacle to the goal, which it
        returns. Either way, `level` tells what has been proved.
        """
        stack = self.take_unsafe(goal)
        stack_size = len(stack.level)
        postponed = _empty_boxes(BOXES_PER_CALL + WIDTH, self._states)
        point = np.empty(self._states)
        obstacle_to_goal = None
        while stack_size > 0 and self.examined < budget and obstacle_to_goal is None:
            if stack_size + WIDTH > len(stack.level):
                stack = _concatenate([stack, _empty_boxes(_STACK_GROWTH, self._states)])
            result = halve_boxes(self._problem, stack, stack_size, postponed, goal, self.ceiling, point)
            stack_size = result.stack_size
            self.examined += result.examined
            self._batches.append(_Batch.of(select_boxes(postponed, slice(result.postponed))))
            if result.obstacle_level < np.inf:
                obstacle = Obstacle(result.obstacle_level, point.copy() if result.is_counterexample else None)
                self.obstacles.append(obstacle)
                if obstacle.level <= goal:
                    obstacle_to_goal = obstacle
        self._batches.append(_Batch.of(select_boxes(stack, slice(stack_size))))
        return obstacle_to_goal
