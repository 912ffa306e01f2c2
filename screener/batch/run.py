"""The master's side of a run: hand out what is not yet done, keep each result, publish the table."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from screener.batch.confirm import screen_confirmed
from screener.batch.request import RunOptions, RunRequest, read_request
from screener.batch.screening_inputs import SCREEN, ContingencyToScreen, ScreeningInputs
from screener.engines.engine import Engine
from screener.engines.halt import Stopped
from screener.engines.worker import Failure
from screener.grid.contingencies import Contingency
from screener.results.journal.crash_counts import CrashCounts, open_crash_counts
from screener.results.journal.line import decode_islands, encode
from screener.results.record import Record, Row, Verdict
from screener.results.store import Store, open_store
from screener.results.tree import islands_from
from screener.screening.families import (
    Family,
    ReusableCertificates,
    families_of_each,
    first_contingencies,
    reusable_certificates,
)
from screener.study.study import Study

_SURVEY = "screener.screening.families:families_of_each"
_SURVEYED_AT_ONCE = 200
_ALONE_AFTER = 2  # deaths of the whole run while a contingency was under way
_SET_ASIDE_AFTER = 4
_GRACE_S = 5.0  # for publishing after a signal; the journal has everything in any case

Lines = Iterator[tuple[Contingency, bytes | Failure]]


class Progress(Protocol):
    """Hears how a run is going."""

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """The study is loaded, and `done` of the `total` contingencies were finished earlier."""

    def finished(self, row: Row) -> None:
        """One more contingency is safely stored."""


class Master:
    """Screens in three waves: intact systems, the other founders of families, and all the rest."""

    task = SCREEN

    def __init__(
        self, engine: Engine, store: Store, strikes: CrashCounts, order: RunRequest, progress: Progress | None
    ) -> None:
        self._engine, self._store, self._strikes, self._order, self._progress = engine, store, strikes, order, progress
        self._missing = {event.id: event for event in order.wanted if not store.held.has(event.id)}

    def _started(self, assignment: ContingencyToScreen) -> None:
        self._strikes.mark(assignment.event.id, started=True)

    def _together(self, job: ScreeningInputs, events: Sequence[Contingency]) -> Lines:
        options = self._order.options

        def screen(assignments: Sequence[ContingencyToScreen]) -> Iterator[tuple[ContingencyToScreen, bytes | Failure]]:
            return self._engine.map(self.task, job, assignments, options.contingency_time_limit_s, self._started)

        if job.solver is not None:
            return screen_confirmed(self._engine, job.solver, screen, events, options.proof_time_limit_s)
        return ((each.event, line) for each, line in screen([ContingencyToScreen(event) for event in events]))

    def _lines(self, job: ScreeningInputs, events: Sequence[Contingency]) -> Lines:
        """Suspects go last and alone, so that the next death shows whose doing it is."""
        counts = self._strikes.counts
        yield from self._together(job, [event for event in events if counts[event.id] < _ALONE_AFTER])
        for event in events:
            if counts[event.id] >= _SET_ASIDE_AFTER:
                yield event, Failure(f"it was set aside: the job died {counts[event.id]} times while it was under way")
            elif counts[event.id] >= _ALONE_AFTER:
                yield from self._together(job, [event])

    def _screen(self, job: ScreeningInputs, events: Sequence[Contingency]) -> Iterator[tuple[Contingency, bytes]]:
        """Screen these, and store those that were asked for."""
        for event, line in self._lines(job, events):
            if isinstance(line, Failure):
                line = encode(
                    Record(Row(event.id, event.kind, Verdict.ERROR, scenario=event.scenario, detail=line.reason))
                )
            self._strikes.mark(event.id, started=False)
            if self._missing.pop(event.id, None):
                row = self._store.add(line)
                if self._progress:
                    self._progress.finished(row)
            yield event, line

    def _survey(self, study: Study, positions: Sequence[int]) -> list[list[Family]]:
        """The workers share a large study's topologies, which would otherwise keep them all waiting."""
        parts = [tuple(positions[k : k + _SURVEYED_AT_ONCE]) for k in range(0, len(positions), _SURVEYED_AT_ONCE)]
        done = dict(self._engine.map(_SURVEY, study, parts)) if len(parts) > 1 else {}
        with self._engine.halt.at_once():
            found = [
                done[part] if isinstance(done.get(part), list) else families_of_each(study, part) for part in parts
            ]
        return [families for part in found for families in part]

    def _found(self, job: ScreeningInputs, founders: Mapping[Family, Contingency]) -> ReusableCertificates:
        events, held = {event.id: event for event in founders.values()}, self._store.held
        trees = {name: held.islands(name) for name in events if held.has(name)}
        for event, line in self._screen(job, [event for name, event in events.items() if name not in trees]):
            trees[event.id] = decode_islands(line)
        return {
            family: reusable_certificates(family, islands_from(trees[event.id])) for family, event in founders.items()
        }

    def run(self) -> None:
        """Screen what is missing."""
        order, to_do = self._order, len(self._missing)
        if to_do:
            self._store.begin(to_do)
            self._engine.warm(self.task, to_do)
        if self._progress:
            self._progress.started(order.study.name, len(order.wanted), len(order.wanted) - to_do, self._engine)
        job = ScreeningInputs(order.study, order.options.effort, order.solver, {}, {})
        first = first_contingencies(job.study, self._missing.values(), self._survey)
        intact = {family: event for family, event in first.items() if event.kind == "base"}
        job = replace(job, from_intact=self._found(job, intact))
        job = replace(job, from_founders=self._found(job, {f: event for f, event in first.items() if f not in intact}))
        deque(self._screen(job, list(self._missing.values())), maxlen=0)


def run_study(engine: Engine, path: Path, output: Path, options: RunOptions, progress: Progress | None = None) -> None:
    """Screen the study's contingencies, or only some, into the table `output`. A halt leaves a partial table."""
    with engine.halt.at_once():
        order = read_request(path, output, options)
    with (
        open_store(output, order.provenance, overwrite=options.overwrite) as store,
        open_crash_counts(store.directory, record=engine.dies_with_a_worker) as strikes,
    ):
        try:
            Master(engine, store, strikes, order, progress).run()
        except (Stopped, KeyboardInterrupt):
            if store.held.rows:
                store.publish(lambda: engine.halt.check(_GRACE_S))
            raise
        store.publish(lambda: engine.halt.check(_GRACE_S))
        strikes.forget()
