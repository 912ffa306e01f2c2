"""What every worker needs in order to screen a study's contingencies."""

from dataclasses import dataclass

from screener.screening.record import IslandRecord
from screener.study.study import Study


@dataclass(eq=False)
class Job:
    """`intact` is the intact system's result, from which learning starts. A worker that lacks it computes it."""

    study: Study
    effort: str
    intact: tuple[IslandRecord, ...] | None = None
