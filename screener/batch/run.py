"""The master's side of a run: hand out what is not yet done, keep each result, publish the table."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from threadpoolctl import threadpool_limits

from screener.batch.confirm import screen_confirmed
from screener.batch.job import SCREEN, Assignment, Job
from screener.batch.verify import solver_for
from screener.engines.seam import Engine
from screener.engines.worker import Failure
from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.results.line import decode_islands, encode
from screener.results.provenance import Provenance
from screener.results.store import Store, open_store
from screener.results.tree import islands_from
from screener.screening.families import Borrowed, Family, founders, lendable
from screener.screening.record import Record, Row, Verdict
from screener.study.study import load_study


@dataclass(frozen=True)
class Options:
    """Those of the command `run`."""

    only: Sequence[str]
    effort: str
    overwrite: bool
    prover: str
    proof_time_limit_s: float


class Progress(Protocol):
    """Hears how a run is going."""

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """The study is loaded, and `done` of the `total` contingencies were finished earlier."""

    def finished(self, row: Row) -> None:
        """One more contingency is safely stored."""


class _Master:
    """Screens in three waves: intact systems, the other founders of families, and all the rest."""

    def __init__(
        self, engine: Engine, store: Store, missing: Sequence[Contingency], options: Options, progress: Progress | None
    ) -> None:
        self._engine, self._store, self._progress = engine, store, progress
        self._options = options
        self._missing = {event.id: event for event in missing}

    def _lines(self, job: Job, events: Sequence[Contingency]) -> Iterator[tuple[Contingency, bytes | Failure]]:
        if job.solver is not None:
            return screen_confirmed(self._engine, job, events, self._options.proof_time_limit_s)
        return ((each.event, line) for each, line in self._engine.map(SCREEN, job, map(Assignment, events)))

    def _screen(self, job: Job, events: Sequence[Contingency]) -> Iterator[tuple[Contingency, bytes]]:
        """Screen these, and store those that were asked for."""
        for event, line in self._lines(job, events):
            if isinstance(line, Failure):
                line = encode(
                    Record(Row(event.id, event.kind, Verdict.ERROR, scenario=event.scenario, detail=line.reason))
                )
            if self._missing.pop(event.id, None):
                row = self._store.add(line)
                if self._progress:
                    self._progress.finished(row)
            yield event, line

    def _found(self, job: Job, founders: Mapping[Family, Contingency]) -> Borrowed:
        events = {event.id: event for event in founders.values()}
        trees = {name: self._store.islands(name) for name in events if self._store.has(name)}
        for event, line in self._screen(job, [event for name, event in events.items() if name not in trees]):
            trees[event.id] = decode_islands(line)
        return {family: lendable(family, islands_from(trees[event.id])) for family, event in founders.items()}

    def run(self, job: Job) -> None:
        """Screen what is missing."""
        first = founders(job.study, self._missing.values())
        intact = {family: event for family, event in first.items() if event.kind == "base"}
        job = replace(job, from_intact=self._found(job, intact))
        job = replace(job, from_founders=self._found(job, {f: event for f, event in first.items() if f not in intact}))
        deque(self._screen(job, list(self._missing.values())), maxlen=0)


def run_study(engine: Engine, path: Path, output: Path, options: Options, progress: Progress | None = None) -> None:
    """Screen the study's contingencies, or only some, into the table `output`."""
    if options.effort not in EFFORTS:
        raise InputError(f"the effort must be one of {', '.join(EFFORTS)}, not {options.effort!r}")
    solver = solver_for(options.prover, options.proof_time_limit_s)
    with threadpool_limits(1):  # the last bits of the power flow must not depend on the number of cores
        study = load_study(path)
    if output.exists() and output.samefile(path):
        raise InputError(f"{output}: is the study itself; choose another output")
    wanted = study.select(options.only)
    provenance = Provenance(
        study.name, study.text, dict(study.hashes), options.effort, options.prover, len(study.contingencies)
    )
    with open_store(output, provenance, overwrite=options.overwrite) as store:
        missing = [event for event in wanted if not store.has(event.id)]
        if progress:
            progress.started(study.name, len(wanted), len(wanted) - len(missing), engine)
        _Master(engine, store, missing, options, progress).run(Job(study, options.effort, solver, {}, {}))
        store.publish(event.id for event in study.contingencies)
