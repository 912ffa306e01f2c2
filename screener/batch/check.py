"""One line of the output of `verify`."""

from dataclasses import dataclass, replace
from typing import Self

from screener.prove.outcome import Outcome, Result


@dataclass(frozen=True)
class Check:
    """A certificate proved again. A fault in what stands around the certificates has no island or number: −1."""

    contingency: str
    island: int
    certificate: int
    proof: str
    states: int
    hidden_units: int
    result: Result
    seconds: float = 0.0
    boxes: int = 0
    detail: str = ""
    not_checked_by_dreal: str = ""

    @classmethod
    def of_entry(cls, contingency: str, result: Result, detail: str) -> Self:
        """A finding about a contingency as a whole."""
        return cls(contingency, -1, -1, "entry", 0, 0, result, detail=detail)

    def after(self, outcome: Outcome, seconds: float = 0.0) -> Self:
        """The check with one more part's outcome. The first refutation stands, and else the first doubt."""
        worse = not outcome.proved and self.result is not Result.REFUTED
        worse = worse and (self.result is Result.PROVED or outcome.result is Result.REFUTED)
        check = replace(self, seconds=self.seconds + seconds, boxes=self.boxes + outcome.boxes)
        return replace(check, result=outcome.result, detail=outcome.detail) if worse else check
