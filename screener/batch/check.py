"""One line of the output of `verify`."""

from dataclasses import dataclass

from screener.prove.outcome import Result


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
    seconds: float
    boxes: int = 0
    detail: str = ""

    @classmethod
    def of_entry(cls, contingency: str, result: Result, detail: str) -> "Check":
        """A finding about a contingency as a whole."""
        return cls(contingency, -1, -1, "entry", 0, 0, result, 0.0, 0, detail)
