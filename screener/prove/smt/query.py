"""One question for dReal: is there a point in this box at which all of these terms are at least zero?

Such a point is a *solution* of the query, and a counterexample to the proof's obligation. So dReal's answer `unsat`,
that there is none, discharges the obligation. Its other answer, δ-sat, says only that some point comes within δ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from screener.arrays import Floats
from screener.prove.smt.terms import Term, decimal, folding_bound, interpret, smtlib, variable

_LEAST_SLACK = 2.0**-30

# dReal 3 keeps 30 decimal places. That cuts digits off a small bound, so such a bound is first moved outwards.
_SMALL_BOUND = 1e-9
_WIDENING = 1e-29

# The search for a solution near a δ-sat point takes random steps of these shares of the box, several of each size.
_SEARCH_RADII = np.repeat(np.geomspace(0.1, 1e-5, 10), 8)


def variable_names(count: int) -> list[str]:
    """The names of a query's variables: x0, x1 and so on."""
    return [f"x{index}" for index in range(count)]


def unknowns(count: int) -> list[Term]:
    """A query's variables, as terms."""
    return [variable(name) for name in variable_names(count)]


def _widening(bound: float) -> float:
    """How far a variable's bound must move outwards before it is written."""
    return _WIDENING if abs(bound) < _SMALL_BOUND else 0.0


@dataclass(frozen=True, eq=False)
class Query:
    """The terms that a counterexample would make non-negative, and a box with bounds for every variable."""

    name: str
    terms: tuple[Term, ...]
    lower: Floats
    upper: Floats
    relaxed: bool = False  # the obligation is stronger than the certificate's claim, so a solution refutes nothing

    @property
    def variables(self) -> list[str]:
        """The names of the variables, in the order of the bounds."""
        return variable_names(len(self.lower))

    @cached_property
    def slacks(self) -> list[float]:
        """How far below zero dReal is told that each term may be, so that its own rounding cannot hide a solution."""
        extents = dict(zip(self.variables, np.maximum(-self.lower, self.upper).tolist(), strict=True))
        return [_LEAST_SLACK + 2 * folding_bound(term, extents).error for term in self.terms]

    def smtlib(self) -> str:
        """The query as a whole SMT-LIB2 script. No name from a user's file is in it."""
        lines = [f"; {self.name}: unsat proves this obligation", "(set-logic QF_NRA)"]
        for name in self.variables:
            lines.append(f"(declare-fun {name} () Real)")
        for name, lower, upper in zip(self.variables, self.lower.tolist(), self.upper.tolist(), strict=True):
            lines.append(f"(assert (>= {name} {decimal(lower - _widening(lower))}))")
            lines.append(f"(assert (<= {name} {decimal(upper + _widening(upper))}))")
        for term, slack in zip(self.terms, self.slacks, strict=True):
            lines.append(f"(assert (>= {smtlib(term)} {decimal(-slack)}))")
        return "\n".join([*lines, "(check-sat)", "(exit)", ""])

    def least_term(self, point: Floats) -> float:
        """The least of the terms' values at a point, in floating point. It is at least zero at a solution."""
        values = dict(zip(self.variables, point.tolist(), strict=True))
        return float(min(interpret(term, values) for term in self.terms))

    def solution_near(self, point: Floats) -> Floats | None:
        """A point near a δ-sat point at which every term exceeds the largest slack. None if the search finds none.

        A δ-sat point itself usually lies on the edge of the set of solutions.
        """
        rng = np.random.default_rng(0)
        clearly_positive = max(self.slacks)
        best_point = np.clip(point, self.lower, self.upper)
        best_value = self.least_term(best_point)
        for radius in _SEARCH_RADII:
            if best_value > clearly_positive:
                break
            step = radius * (self.upper - self.lower) * rng.standard_normal(len(best_point))
            trial = np.clip(best_point + step, self.lower, self.upper)
            value = self.least_term(trial)
            if value > best_value:
                best_point = trial
                best_value = value
        return best_point if best_value > clearly_positive else None

    def within(self, index: int, lower: float, upper: float) -> "Query":
        """This query with other bounds on one variable."""
        is_chosen = np.arange(len(self.lower)) == index
        return replace(self, lower=np.where(is_chosen, lower, self.lower), upper=np.where(is_chosen, upper, self.upper))

    def halves(self, index: int) -> list["Query"]:
        """This query on the two halves of its box along one variable. They share their middle, and so cover the box."""
        lower = float(self.lower[index])
        upper = float(self.upper[index])
        middle = min(max((lower + upper) / 2, lower), upper)
        return [self.within(index, lower, middle), self.within(index, middle, upper)]

    def on_faces(self, count: int) -> list["Query"]:
        """This query on each face of its box in the first `count` variables, with that variable fixed at a bound."""
        faces = []
        for index in range(count):
            for side, bound in (("lower", self.lower[index]), ("upper", self.upper[index])):
                faces.append(replace(self.within(index, bound, bound), name=f"{self.name}-{index}-{side}"))
        return faces
