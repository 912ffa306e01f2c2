"""The master's side of `screener run`: hand out what is not yet done, store each result, and publish the table.

The *master* is the process that calls `run_study`. The engine's workers do the screening, in `screening_task`, and
return each result as a *line*: the bytes that the master appends to the journal. The journal lets an interrupted run
carry on. To *publish* is to write the HDF5 table from it.

A *family* is a set of islands, in different contingencies of one scenario, that have the same microgrids and are alike
in having a grid or not. They have nearly the same model. The first contingency of the study in which a family occurs
learns certificates for it, and the later ones first try those. An event that the study file defines itself never counts
as a family's first. So the master screens in three stages:

1. the intact system (`base`, one for each scenario), on whose local networks all workers work (`shared_proofs`);
2. the first contingency of each family that the intact system does not have;
3. all the rest.

A first contingency is screened whenever a wanted one needs its certificates, but stored only if it is wanted itself.
That is why a result is the same whether a study is run whole, in shards or with `--only`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol, TypeAlias

from screener.batch.confirm import screen_confirmed
from screener.batch.crash_watch import CrashWatch
from screener.batch.older_results import review_older_results
from screener.batch.request import RunOptions, RunRequest, read_request
from screener.batch.screening_inputs import (
    SCREENING_TASK,
    ContingencyToScreen,
    KernelNeeds,
    PackedLoan,
    ScreeningInputs,
)
from screener.batch.shared_proofs import IslandNetworks, with_networks_trained, with_statements_proved
from screener.certificate.lyapunov import LocalCertificate
from screener.engines.engine import Engine
from screener.engines.halt import Stopped
from screener.engines.task import Failure
from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.results.journal.crash_counts import CrashCounts, open_crash_counts
from screener.results.journal.line import decode_islands, encode_record
from screener.results.provenance import Provenance
from screener.results.record import Record, Row, Verdict
from screener.results.store import Store, open_store
from screener.results.stored import latest_provenance
from screener.results.tree import Tree, islands_from
from screener.screening.families import (
    Family,
    ReusableCertificates,
    families_of_each,
    first_contingencies,
    reusable_certificates,
)
from screener.screening.offers import Loan
from screener.study.study import Study

_FAMILIES_TASK = "screener.screening.families:families_of_each"
_CONTINGENCIES_PER_FAMILIES_TASK = 200

# Under MPI, one contingency can bring the whole run down. These count the runs that died while it was under way.
_CRASHES_BEFORE_RUNNING_ALONE = 2
_CRASHES_BEFORE_SETTING_ASIDE = 4

_PUBLISH_GRACE_S = 5.0  # how long publishing may go on after a signal; the journal has everything in any case

# Contingencies as they finish, each with its line or with why it has none.
_Replies: TypeAlias = Iterator[tuple[Contingency, bytes | Failure]]


class Progress(Protocol):
    """An object that is told how a run is going, such as the command line's progress display."""

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """Hear that the study of this name is loaded, and `done` of its `total` contingencies were finished earlier."""

    def finished(self, row: Row) -> None:
        """Hear that one more contingency is safely stored."""


def _error_line(contingency: Contingency, failure: Failure) -> bytes:
    """Return the line of a contingency whose computation failed: the verdict `error`, with the reason."""
    row = Row(contingency.id, contingency.kind, Verdict.ERROR, scenario=contingency.scenario, detail=failure.reason)
    return encode_record(Record(row))


def _local_networks(loans: ReusableCertificates) -> dict[Family, IslandNetworks]:
    """Return the local networks of each family that has any."""
    found = {}
    for family, loan in loans.items():
        for certificate in loan.certificates:
            if loan.lender is not None and isinstance(certificate, LocalCertificate):
                found[family] = IslandNetworks(loan.lender, certificate)
    return found


class Master:
    """Has the workers screen the wanted contingencies that the store lacks, and adds the results to its journal."""

    task = SCREENING_TASK  # what the workers call for each contingency; tests and benchmarks put their own here

    def __init__(
        self, engine: Engine, store: Store, crash_counts: CrashCounts, request: RunRequest, progress: Progress | None
    ) -> None:
        self._engine = engine
        self._store = store
        self._crash_counts = crash_counts
        self._request = request
        self._progress = progress
        self._crash_watch = CrashWatch(store.results)
        # The wanted contingencies that are not stored yet, by id. An earlier `error` counts as not stored.
        self._missing = {wanted.id: wanted for wanted in request.wanted if not store.results.is_finished(wanted.id)}
        # By id. An event that the study file defines itself has no entry: it may be unlike all the N-1 events, and so
        # borrows from the intact system alone.
        self._families: dict[str, list[Family]] = {}
        self._loans: dict[Family, PackedLoan] = {}  # from the first contingencies of stage 2, once all are screened

    def run(self) -> None:
        """Screen and store all that is missing, in the three stages."""
        request = self._request
        missing_count = len(self._missing)
        kernels = KernelNeeds.of(request.study, self._missing.values(), request.options.contingency_time_limit_s)
        if missing_count:
            self._store.begin(missing_count)
            self._engine.warm_up(self.task, missing_count, kernels)
        if self._progress is not None:
            total = len(request.wanted)
            self._progress.started(request.study.name, total, total - missing_count, self._engine)

        first_of_family = first_contingencies(request.study, self._missing.values(), self._find_families)
        intact = {family: first for family, first in first_of_family.items() if first.kind == "base"}
        not_intact = {family: first for family, first in first_of_family.items() if family not in intact}

        # The next two calls screen stages 1 and 2. What they store leaves `_missing`, so the loop gets stage 3.
        inputs = ScreeningInputs(
            request.study, request.options.effort, request.solver, earlier_table=request.earlier_table, kernels=kernels
        )
        inputs = self._with_networks_trained(inputs, intact)
        from_intact = dict(self._loans_of_firsts(inputs, intact))
        inputs = replace(inputs, from_intact={family: from_intact[family] for family in intact})  # in the study's order
        if self._missing:
            inputs = with_statements_proved(self._engine, inputs, _local_networks(from_intact))
        self._loans = {
            family: PackedLoan.of(family, loan) for family, loan in self._loans_of_firsts(inputs, not_intact)
        }
        for contingency, reply in self._screen(inputs, list(self._missing.values())):
            self._record(contingency, reply)

    def _find_families(self, study: Study, positions: Sequence[int]) -> list[list[Family]]:
        """Note and return the families of each of the contingencies at these positions in the study.

        This needs every contingency's topology. For a large study the workers share that work, or they would all wait
        for the master. The master does a small study itself, and any part at which a worker failed.
        """
        size = _CONTINGENCIES_PER_FAMILIES_TASK
        parts = [tuple(positions[start : start + size]) for start in range(0, len(positions), size)]
        from_workers = {}
        if len(parts) > 1:
            for part, reply in self._engine.map(_FAMILIES_TASK, study, parts):
                if not isinstance(reply, Failure):
                    from_workers[part] = reply

        families: list[list[Family]] = []
        with self._engine.halt.at_once():
            for part in parts:
                if part in from_workers:
                    families.extend(from_workers[part])
                else:
                    families.extend(families_of_each(study, part))
        self._families = {study.contingencies[at].id: each for at, each in zip(positions, families, strict=True)}
        return families

    def _with_networks_trained(self, inputs: ScreeningInputs, intact: Mapping[Family, Contingency]) -> ScreeningInputs:
        """Have the workers train and prove the local networks of the intact systems that are still to be screened.

        One that was under way when an earlier run died is left out, so that `_screen` can take care with it.
        """
        distinct = {first.id: first for first in intact.values()}.values()
        crashes = self._crash_counts.counts
        wanted = [each for each in distinct if not self._store.results.is_finished(each.id) and not crashes[each.id]]

        def mark_started(contingency: Contingency) -> None:
            self._crash_counts.mark(contingency.id, started=True)

        time_limit_s = self._request.options.contingency_time_limit_s
        return with_networks_trained(self._engine, inputs, wanted, time_limit_s, mark_started)

    def _loans_of_firsts(
        self, inputs: ScreeningInputs, first_of_family: Mapping[Family, Contingency]
    ) -> Iterator[tuple[Family, Loan]]:
        """Yield what each family can borrow from its first contingency, which is screened unless it is stored."""

        def loans_from(first: Contingency, stored_islands: Tree) -> list[tuple[Family, Loan]]:
            islands = islands_from(stored_islands)
            families = [family for family, each in first_of_family.items() if each.id == first.id]
            return [(family, reusable_certificates(family, islands)) for family in families]

        stored = self._store.results
        distinct = {first.id: first for first in first_of_family.values()}  # one may be the first of several families
        to_screen = []
        for contingency in distinct.values():
            if stored.is_finished(contingency.id):
                yield from loans_from(contingency, stored.islands(contingency.id))
            else:
                to_screen.append(contingency)
        for contingency, reply in self._screen(inputs, to_screen):
            yield from loans_from(contingency, decode_islands(self._record(contingency, reply)))

    def _with_loans(self, item: ContingencyToScreen) -> ContingencyToScreen:
        """Add to a task what it may borrow from other first contingencies than the intact system."""
        families = self._families.get(item.contingency.id, ())
        return item._replace(loans=tuple(self._loans[family] for family in families if family in self._loans))

    def _screen(self, inputs: ScreeningInputs, contingencies: Sequence[Contingency]) -> _Replies:
        """Screen contingencies, taking care with those that were under way when earlier runs died.

        Such a contingency goes last and alone, so that another death shows whether it is the cause. After too many
        deaths it is not tried again, and fails.
        """
        crashes = self._crash_counts.counts  # by contingency id; 0 for an id that it lacks
        ordinary = [each for each in contingencies if crashes[each.id] < _CRASHES_BEFORE_RUNNING_ALONE]
        yield from self._screen_in_parallel(inputs, ordinary)
        for contingency in contingencies:
            count = crashes[contingency.id]
            if count >= _CRASHES_BEFORE_SETTING_ASIDE:
                yield contingency, Failure(f"it was set aside: the job died {count} times while it was under way")
            elif count >= _CRASHES_BEFORE_RUNNING_ALONE:
                yield from self._screen_in_parallel(inputs, [contingency])

    def _screen_in_parallel(self, inputs: ScreeningInputs, contingencies: Sequence[Contingency]) -> _Replies:
        """Spread contingencies over the workers. If dReal was asked for, it confirms their certificates too."""
        options = self._request.options

        def mark_started(item: ContingencyToScreen) -> None:
            self._crash_counts.mark(item.contingency.id, started=True)

        def screen(items: Sequence[ContingencyToScreen]) -> Iterator[tuple[ContingencyToScreen, bytes | Failure]]:
            tasks = [self._with_loans(item) for item in items]
            return self._engine.map(self.task, inputs, tasks, options.contingency_time_limit_s, on_start=mark_started)

        if inputs.solver is None:
            for item, reply in screen([ContingencyToScreen(contingency) for contingency in contingencies]):
                yield item.contingency, reply
        else:
            yield from screen_confirmed(self._engine, inputs.solver, screen, contingencies, options.proof_time_limit_s)

    def _record(self, contingency: Contingency, reply: bytes | Failure) -> bytes:
        """Note that a contingency has finished, store its line if it is wanted and missing, and return that line.

        Raise `MachineError` if so many have crashed that a machine must be at fault.
        """
        self._crash_watch.note(contingency.id, reply)
        line = _error_line(contingency, reply) if isinstance(reply, Failure) else reply
        self._crash_counts.mark(contingency.id, started=False)
        if contingency.id in self._missing:
            del self._missing[contingency.id]
            row = self._store.add(line)
            if self._progress is not None:
                self._progress.finished(row)
        self._crash_watch.check(is_last=not self._missing)
        return line


def finish_request(engine: Engine, store: Store, request: RunRequest, progress: Progress | None = None) -> None:
    """Screen what the store lacks of the request, and any older result that no longer holds. Then publish the table.

    If a signal stops the run, what is finished is published as a partial table, provided that this is quick.
    """

    def give_up_if_grace_is_over() -> None:
        engine.halt.check(_PUBLISH_GRACE_S)

    # A stop during this review publishes nothing, because the table would lose the results that it has not reached.
    rejected_ids = review_older_results(engine, store.results, request.study)
    wanted_ids = rejected_ids | {contingency.id for contingency in request.wanted}
    request = replace(request, wanted=[each for each in request.study.contingencies if each.id in wanted_ids])

    with open_crash_counts(store.directory, record=engine.dies_with_a_worker) as crash_counts:
        try:
            Master(engine, store, crash_counts, request, progress).run()
        except (Stopped, KeyboardInterrupt):
            if store.results.rows:
                store.publish(give_up_if_grace_is_over)
            raise
        store.publish(give_up_if_grace_is_over)
        crash_counts.forget()


def _with_first_start(provenance: Provenance, output: Path) -> Provenance:
    """Keep the record of where the output's results started, if this run carries on from them."""
    with suppress(InputError, OSError):  # opening the store reports these, and an output that is a directory
        stored = None if output.is_dir() else latest_provenance(output)
        if stored is not None and stored.fingerprint == provenance.fingerprint and stored.started_from:
            return replace(provenance, started_from=stored.started_from)
    return provenance


def run_study(engine: Engine, path: Path, output: Path, options: RunOptions, progress: Progress | None = None) -> None:
    """Screen the study file at `path` into the table `output`, carrying on from the results that are there."""
    if engine.starts_workers_on_demand and not output.exists():
        engine.warm_up(Master.task, 1, KernelNeeds())  # the worker for `base` gets ready while the study is read
    with engine.halt.at_once():
        request = read_request(path, output, options)
    with open_store(output, _with_first_start(request.provenance, output), overwrite=options.overwrite) as store:
        finish_request(engine, store, request, progress)
