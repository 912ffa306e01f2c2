"""One question for dReal: is there a point of this box at which all these terms are at least zero?"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from screener.arrays import Floats
from screener.prove.smt.terms import Term, decimal, folding_error, interpret, smtlib

_LEAST_SLACK = 2.0**-30


@dataclass(frozen=True, eq=False)
class Query:
    """`unsat` discharges an obligation. The variables are x0, x1 and so on, and each is bounded."""

    name: str
    terms: tuple[Term, ...]
    lower: Floats
    upper: Floats
    relaxed: bool = False  # it asks more than the certificate claims, so a solution refutes nothing

    @property
    def variables(self) -> list[str]:
        """Their names."""
        return [f"x{index}" for index in range(len(self.lower))]

    @cached_property
    def slacks(self) -> list[float]:
        """How far below zero each term is allowed to be, so that dReal's rounding cannot hide a solution."""
        extents = dict(zip(self.variables, np.maximum(-self.lower, self.upper).tolist(), strict=True))
        return [_LEAST_SLACK + 2 * folding_error(term, extents)[1] for term in self.terms]

    def smtlib(self) -> str:
        """The whole script. No name from a user's file is in it."""
        bounds = zip(self.variables, self.lower.tolist(), self.upper.tolist(), strict=True)
        lines = [f"; {self.name}: unsat proves this obligation", "(set-logic QF_NRA)"]
        lines += [f"(declare-fun {name} () Real)" for name in self.variables]
        for name, lower, upper in bounds:
            lower, upper = lower - 1e-29 * (abs(lower) < 1e-9), upper + 1e-29 * (abs(upper) < 1e-9)  # for dReal 3
            lines += [f"(assert (>= {name} {decimal(lower)}))", f"(assert (<= {name} {decimal(upper)}))"]
        lines += [
            f"(assert (>= {smtlib(term)} {decimal(-slack)}))"
            for term, slack in zip(self.terms, self.slacks, strict=True)
        ]
        return "\n".join([*lines, "(check-sat)", "(exit)", ""])

    def least_term(self, point: Floats) -> float:
        """Positive at a solution."""
        values = dict(zip(self.variables, point.tolist(), strict=True))
        return float(min(interpret(term, values) for term in self.terms))

    def solution_near(self, point: Floats) -> Floats | None:
        """A δ-sat point need not be a solution, and usually lies on the edge of them. Look around it for one."""
        rng, best = np.random.default_rng(0), np.clip(point, self.lower, self.upper)
        level = self.least_term(best)
        for radius in np.repeat(np.geomspace(0.1, 1e-5, 10), 8):
            if level > max(self.slacks):
                break
            trial = best + radius * (self.upper - self.lower) * rng.standard_normal(len(best))
            trial = np.clip(trial, self.lower, self.upper)
            level, best = max((level, best), (self.least_term(trial), trial), key=lambda pair: pair[0])
        return best if level > max(self.slacks) else None

    def within(self, index: int, lower: float, upper: float) -> "Query":
        """The same with other bounds on one variable."""
        chosen = np.arange(len(self.lower)) == index
        return replace(self, lower=np.where(chosen, lower, self.lower), upper=np.where(chosen, upper, self.upper))

    def halves(self, index: int) -> list["Query"]:
        """Two boxes that share their middle face, and so cover this one."""
        lower, upper = float(self.lower[index]), float(self.upper[index])
        middle = min(max((lower + upper) / 2, lower), upper)
        return [self.within(index, lower, middle), self.within(index, middle, upper)]
