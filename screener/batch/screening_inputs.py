"""What every worker needs in order to screen a study's contingencies."""

from dataclasses import dataclass
from typing import NamedTuple

from screener.grid.contingencies import Contingency
from screener.prove.smt.solver import Solver
from screener.screening.families import ReusableCertificates
from screener.study.study import Study

SCREEN = "screener.batch.screening_task:screen_contingency"


@dataclass(frozen=True, eq=False)
class ScreeningInputs:
    """A study, and the certificates from which learning starts."""

    study: Study
    effort: str
    solver: Solver | None
    from_intact: ReusableCertificates
    from_founders: ReusableCertificates


class ContingencyToScreen(NamedTuple):
    """One contingency, with the digests of any certificates that it may not use."""

    event: Contingency
    refused: frozenset[str] = frozenset()
