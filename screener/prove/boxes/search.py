"""Branch and bound: halving boxes until each is clear up to the level sought.

A box is a row of whole numbers: its lower ticks, its upper ticks, and the state along which it is to be halved.
Halves share their middle tick, so they cover the box exactly. Faces are boxes with no width.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from screener.arrays import Floats
from screener.jit import compiled
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes.bounds import FINDINGS, LEVEL, SPLIT, WITNESS, examine
from screener.prove.boxes.problem import TICKS, Problem

Ticks: TypeAlias = NDArray[np.int32]

_CHUNK = 2**16  # boxes between returns to Python, where signals are handled
_GROWTH = 4096  # rows added to a full stack


class Boxes(NamedTuple):
    """Boxes, each known to be clear up to its level."""

    ticks: Ticks  # (k, 2n + 1)
    levels: Floats  # (k,)

    def where(self, chosen: NDArray[np.bool_]) -> "Boxes":
        """Some of them."""
        return Boxes(self.ticks[chosen], self.levels[chosen])


def _joined(parts: list[Boxes]) -> Boxes:
    return Boxes(np.concatenate([part.ticks for part in parts]), np.concatenate([part.levels for part in parts]))


def _room(rows: int, states: int) -> Boxes:
    return Boxes(np.empty((rows, 2 * states + 1), np.int32), np.empty(rows))


def whole_domain(states: int) -> Boxes:
    """The domain and its faces, of which nothing is known yet."""
    ticks = np.tile(np.array([*[0] * states, *[TICKS] * states, 0], np.int32), (2 * states + 1, 1))
    for state in range(states):
        ticks[2 * state, states + state], ticks[2 * state + 1, state] = 0, TICKS
        ticks[2 * state : 2 * state + 2, -1] = (state + 1) % states
    return Boxes(ticks, np.full(len(ticks), -np.inf))


@compiled
def _halve(
    problem: Problem, stack: Boxes, top: int, later: Boxes, goal: float, ceiling: float, point: Floats
) -> tuple[int, int, int, float, bool]:
    """Work on the boxes in `stack[:top]`, depth first, for at most _CHUNK boxes or until an obstacle.

    A half that is clear up to `ceiling` is dropped, one that is clear up to `goal` goes to `later`, and any other
    goes back on the stack. Returns the new top, the rows of `later`, the boxes examined, the lowest level
    at which an obstacle lies, and whether that is a counterexample at `point` or just a box too small to halve.
    """
    n = len(problem.linear)
    halves, inherited = np.zeros((WIDTH, 2 * n + 1), np.int32), np.empty(WIDTH)
    centres, radii, on_face = np.zeros((n, WIDTH)), np.zeros((n, WIDTH)), np.zeros((1, WIDTH))
    findings = np.empty((FINDINGS, WIDTH))
    deferred, examined, obstacle, real = 0, 0, np.inf, False
    while top > 0 and examined < _CHUNK and obstacle > goal and top + WIDTH <= len(stack.levels):
        count = 2 * min(top, WIDTH // 2)
        top -= count // 2
        for lane in range(count):
            parent = top + lane // 2
            for column in range(2 * n):
                halves[lane, column] = stack.ticks[parent, column]
            state = stack.ticks[parent, 2 * n]
            middle = halves[lane, state] + (halves[lane, n + state] - halves[lane, state]) // 2
            halves[lane, state + n * (lane % 2)] = middle
            inherited[lane], on_face[0, lane] = stack.levels[parent], 0.0
            for i in range(n):
                half = 0.5 * (halves[lane, n + i] - halves[lane, i])
                centres[i, lane] = problem.lower[i] + (halves[lane, i] + half) * problem.step[i]
                radii[i, lane] = half * problem.step[i] + problem.pad[i]
                if half == 0 and halves[lane, i] % TICKS == 0:
                    on_face[0, lane] = 1.0
        examine(problem, centres, radii, on_face, findings, False)
        examined += count
        for lane in range(count):
            level = findings[LEVEL, lane] if findings[LEVEL, lane] > inherited[lane] else inherited[lane]
            if level >= ceiling:
                continue
            state = int(findings[SPLIT, lane])
            if findings[WITNESS, lane] < obstacle:
                obstacle, real = findings[WITNESS, lane], True
                for i in range(n):
                    point[i] = centres[i, lane]
            if halves[lane, n + state] - halves[lane, state] < 2 and level < min(obstacle, goal) and obstacle > goal:
                obstacle, real = level, False
            target, row = (later, deferred) if level >= goal else (stack, top)
            for column in range(2 * n):
                target.ticks[row, column] = halves[lane, column]
            target.ticks[row, 2 * n], target.levels[row] = state, level
            deferred, top = deferred + (level >= goal), top + (level < goal)
    return top, deferred, examined, obstacle, real


class Obstacle(NamedTuple):
    """Why the boxes cannot be cleared up to `level` or beyond."""

    level: float
    point: Floats | None  # a counterexample, or None where the bounds are too weak


class _Part(NamedTuple):
    level: float  # the lowest of the boxes
    boxes: Boxes

    @classmethod
    def of(cls, boxes: Boxes) -> "_Part":
        return cls(float(boxes.levels.min(initial=np.inf)), boxes)


class Search:
    """The boxes that remain. Everything else in the domain is clear up to `ceiling`, which may only fall."""

    def __init__(self, problem: Problem, boxes: Boxes, ceiling: float) -> None:
        self.ceiling, self.examined = ceiling, 0
        self.obstacles: list[Obstacle] = []
        self._problem, self._parts = problem, [_Part.of(boxes)]

    @property
    def level(self) -> float:
        """The whole domain is clear up to this."""
        return min([self.ceiling, *(part.level for part in self._parts)])

    def take_due(self, goal: float) -> Boxes:
        """Remove the boxes that are not clear up to `goal`."""
        due = [_room(0, len(self._problem.linear))]
        for index, (level, boxes) in enumerate(self._parts):
            if level < goal:
                due.append(boxes.where(boxes.levels < goal))
                self._parts[index] = _Part.of(boxes.where((boxes.levels >= goal) & (boxes.levels < self.ceiling)))
        return _joined(due)

    def advance(self, goal: float, budget: int) -> Obstacle | None:
        """Halve boxes until all are clear up to `goal`, `budget` have been examined in all, or one cannot be."""
        states, stack = len(self._problem.linear), self.take_due(goal)
        top, later, point, obstacle = len(stack.levels), _room(_CHUNK + WIDTH, states), np.empty(states), None
        while top and self.examined < budget and obstacle is None:
            if top + WIDTH > len(stack.levels):
                stack = _joined([stack, _room(_GROWTH, states)])
            top, rows, examined, level, real = _halve(self._problem, stack, top, later, goal, self.ceiling, point)
            self._parts.append(_Part.of(Boxes(later.ticks[:rows].copy(), later.levels[:rows].copy())))
            self.examined += examined
            if level < np.inf:
                self.obstacles.append(Obstacle(level, point.copy() if real else None))
                obstacle = self.obstacles[-1] if level <= goal else None
        self._parts.append(_Part.of(Boxes(stack.ticks[:top], stack.levels[:top])))
        return obstacle
