"""The master's side of a run: hand out what is not yet done, keep each result, publish the table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from threadpoolctl import threadpool_limits

from screener.batch.job import Job
from screener.engines.seam import Engine
from screener.engines.worker import Failure
from screener.errors import InputError
from screener.grid.contingencies import BASE, Contingency
from screener.learn.effort import EFFORTS
from screener.results.line import encode
from screener.results.provenance import Provenance
from screener.results.store import Store, open_store
from screener.results.tree import islands_from
from screener.screening.record import Record, Row, Verdict
from screener.study.study import load_study

_TASK = "screener.batch.screening_task:screen_contingency"


class Progress(Protocol):
    """Hears how a run is going."""

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """The study is loaded, and `done` of the `total` contingencies were finished earlier."""

    def finished(self, row: Row) -> None:
        """One more contingency is safely stored."""


def _screen_all(
    engine: Engine, job: Job, events: Sequence[Contingency], store: Store, progress: Progress | None
) -> None:
    for event, line in engine.map(_TASK, job, events):
        if isinstance(line, Failure):
            line = encode(Record(Row(event.id, event.kind, Verdict.ERROR, detail=line.reason)))
        row = store.add(line)
        if progress:
            progress.finished(row)


def run_study(
    engine: Engine,
    path: Path,
    output: Path,
    only: Sequence[str],
    effort: str,
    *,
    overwrite: bool,
    progress: Progress | None = None,
) -> None:
    """Screen the study's contingencies, or `only` some, into the table `output`."""
    if effort not in EFFORTS:
        raise InputError(f"the effort must be one of {', '.join(EFFORTS)}, not {effort!r}")
    with threadpool_limits(1):  # the last bits of the power flow must not depend on the number of cores
        study = load_study(path)
    if output.exists() and output.samefile(path):
        raise InputError(f"{output}: is the study itself; choose another output")
    wanted = study.select(only)
    provenance = Provenance(study.name, study.text, dict(study.hashes), effort, len(study.contingencies))
    with open_store(output, provenance, overwrite=overwrite) as store:
        missing = [event for event in wanted if not store.has(event.id)]
        if progress:
            progress.started(study.name, len(wanted), len(wanted) - len(missing), engine)
        _screen_all(engine, Job(study, effort), [event for event in missing if event.id == BASE], store, progress)
        intact = islands_from(store.islands(BASE)) if BASE in store.rows else None
        _screen_all(
            engine, Job(study, effort, intact), [event for event in missing if event.id != BASE], store, progress
        )
        store.publish(event.id for event in study.contingencies)
