"""What a prover can say of a certificate."""

from dataclasses import dataclass
from enum import StrEnum


class Result(StrEnum):
    """`refuted` means that a condition of the certificate fails, not that the island is unstable."""

    PROVED = "proved"
    REFUTED = "refuted"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Outcome:
    """A result, with the reason unless it is `proved`."""

    result: Result
    detail: str = ""
    boxes: int = 0

    @property
    def proved(self) -> bool:
        """Whether the certificate holds."""
        return self.result is Result.PROVED
