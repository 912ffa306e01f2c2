"""Parts of a proof that any worker can do. A certificate is proved when all its pieces, and theirs, are."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from screener.arrays import Floats
from screener.prove.boxes.problem import Problem
from screener.prove.boxes.proof import outcome_of
from screener.prove.boxes.search import Boxes, Search
from screener.prove.outcome import Outcome, Result
from screener.prove.smt.query import Query
from screener.prove.smt.solver import Solver, Status

PIECE_BOXES = 1_000_000
PIECE_SECONDS = 4.0  # with longer ones, the last few boxes leave workers idle

_SHARES = 8  # into which the rest of a piece of boxes is dealt
_DELTAS = (1e-5, 1e-8, 1e-11)


class Progress(NamedTuple):
    """The piece holds if its outcome is `proved` and the pieces that it leaves hold too."""

    outcome: Outcome
    seconds: float
    left: tuple[Piece, ...] = ()


class Piece(Protocol):
    """A bounded amount of work."""

    def work(self) -> Progress:
        """Do it."""


@dataclass(frozen=True, eq=False)
class BoxPiece:
    """Some boxes for the built-in prover."""

    problem: Problem
    level: float
    boxes: Boxes
    budget: int = PIECE_BOXES

    def work(self) -> Progress:
        """Examine boxes within the budget, and deal out those that remain."""
        started, search = time.process_time(), Search(self.problem, self.boxes, self.level)
        obstacle = search.advance(self.level, self.budget)
        if obstacle is not None:
            return Progress(outcome_of(search, obstacle), time.process_time() - started)
        rest = search.take_due(self.level)
        shares = (rest.where(np.arange(len(rest.levels)) % _SHARES == k) for k in range(min(_SHARES, len(rest.levels))))
        left = tuple(replace(self, boxes=share) for share in shares)
        return Progress(Outcome(Result.PROVED, boxes=search.examined), time.process_time() - started, left)


@dataclass(frozen=True, eq=False)
class QueryPiece:
    """One box of a query for dReal."""

    solver: Solver
    query: Query
    whole: Floats  # the widths of the obligation's own box
    time_limit_s: float = PIECE_SECONDS
    refinements: int = 0

    def halves(self) -> tuple[QueryPiece, ...]:
        """The two halves along the variable that has been split least."""
        shares = (self.query.upper - self.query.lower) / np.where(self.whole > 0, self.whole, np.inf)
        return tuple(replace(self, query=half) for half in self.query.halves(int(shares.argmax())))

    def work(self) -> Progress:
        """Ask dReal. A box that times out is split. A δ-sat point that is no solution calls for a finer δ."""
        started = time.perf_counter()
        answer = self.solver.solve(self.query, _DELTAS[self.refinements], self.time_limit_s)
        outcome, name, left = Outcome(Result.PROVED, boxes=1), self.query.name, tuple[QueryPiece, ...]()
        if answer.status is Status.TIMED_OUT:
            left = tuple(quarter for half in self.halves() for quarter in half.halves())
        elif answer.point is not None and (point := self.query.solution_near(answer.point)) is not None:
            where = np.array2string(point, precision=6, separator=", ", max_line_width=1000)
            outcome = Outcome(Result.UNDECIDED if self.query.relaxed else Result.REFUTED, f"{name} fails at {where}", 1)
        elif answer.status is Status.DELTA_SAT and self.refinements + 1 < len(_DELTAS):
            left = (replace(self, refinements=self.refinements + 1),)
        elif answer.status is not Status.UNSAT:
            outcome = Outcome(Result.UNDECIDED, f"{name}: {answer.detail or 'δ-sat, but at no real counterexample'}", 1)
        return Progress(outcome, time.perf_counter() - started, left)


def query_pieces(solver: Solver, query: Query) -> list[QueryPiece]:
    """A query's first boxes. The one on V̇ over a whole domain is slow, so it starts split."""
    pieces = [QueryPiece(solver, query, query.upper - query.lower)]
    states = int((query.upper > query.lower).sum())
    for _ in range(2 * states if query.name == "decrease" else 0):
        pieces = [half for piece in pieces for half in piece.halves()]
    return pieces
