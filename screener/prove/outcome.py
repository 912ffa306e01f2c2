"""What a prover can say of a certificate: proved, refuted or undecided, and why."""

from dataclasses import dataclass
from enum import StrEnum


class Result(StrEnum):
    """The three answers of a prover. Only `proved` certifies anything.

    `refuted` means that a condition of the certificate surely fails, not that the island is unstable. `undecided`
    means that the bounds were too weak, or the budget too small, to tell.
    """

    PROVED = "proved"
    REFUTED = "refuted"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Outcome:
    """A prover's answer on one certificate, or on one part of its proof."""

    result: Result
    detail: str = ""  # the reason, in words for the user, unless the result is `proved`
    boxes: int = 0  # the work done: boxes of states examined, or steps along a flow

    @property
    def proved(self) -> bool:
        """Whether the result is `proved`."""
        return self.result is Result.PROVED
