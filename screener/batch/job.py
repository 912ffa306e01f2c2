"""What every worker needs in order to screen a study's contingencies."""

from dataclasses import dataclass

from screener.screening.families import Borrowed
from screener.study.study import Study


@dataclass(frozen=True, eq=False)
class Job:
    """A study, and the certificates from which learning starts."""

    study: Study
    effort: str
    from_intact: Borrowed
    from_founders: Borrowed
