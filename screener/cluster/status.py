"""`screener status`: how far a study has come, told from its files and Slurm's queue without disturbing it.

A run appends each result to a *log* in the *journal*, a directory beside its table, and holds a lock on that journal
while it works. When it ends it writes the table and removes the journal. A study that is split into *shards* has an
output for each, in `TABLE.h5.shards/`, and those are counted together with the table. A *provenance* says which study
and options some results come from.

A lock may not reach other machines, so one that is free says nothing of a run elsewhere. If such a run has left a log,
and was not one of the table's Slurm jobs, the state is `unknown`: the run may be at work, or may have been killed.
"""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from screener.batch.merge import first_provenance
from screener.cluster.queue import has_unseen_queue, job_directory, jobs_of, last_job_output_time
from screener.errors import InputError, ScreenerError
from screener.results.journal.files import is_from_this_machine, maker_has_ended
from screener.results.journal.lock import is_locked
from screener.results.journal.log import journal_directory
from screener.results.provenance import Provenance
from screener.results.record import Verdict
from screener.results.shards import Shard, outputs_in, shard_directory
from screener.results.stored import LoggedRun, StoredResults

_RECENTLY_WRITTEN_S = 600  # a run that may be at work counts towards the pace if its log changed within this time
_MIN_ELAPSED_S = 1e-3  # keeps the pace of a run that has only just started finite
_MAX_ERRORS_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class _Status:
    """What `status_of` finds. The fields are its dictionary's keys, and the defaults say that no run has begun."""

    study: str | None = None  # its name
    state: str  # "running", "queued", "finished", "stopped" or "unknown"
    contingencies: int | None = None  # how many there are in all: done + failed + left
    done: int = 0
    failed: int = 0  # with the verdict `error`
    left: int | None = None  # without any result
    seconds_left: int | None = None  # an estimate; None unless a run seems to be at work and has finished something
    seconds_silent: int | None = None  # if the state is unknown: since a run that may be at work last wrote its log
    verdicts: dict[str, int] = field(default_factory=dict)  # how many have each verdict that occurs, the best first
    errors: dict[str, str] = field(default_factory=dict)  # why each one failed, by id
    jobs: list[dict[str, str]]  # the fields of each `SlurmJob` that is in the queue


def _outputs_of(table: Path) -> list[Path]:
    """Return the table and its shards, with those that have a journal first.

    Only results with the provenance of the first output that has one are counted. This order prefers the provenance of
    work under way to that of an old table.
    """
    outputs = [*outputs_in(shard_directory(table)), table]
    return sorted(outputs, key=lambda path: not journal_directory(path).exists())


def _last_write_times(logged_runs: Sequence[LoggedRun]) -> dict[Path, float]:
    """Return when each of these runs' logs last changed, in seconds since 1970. One that has gone is left out."""
    times = {}
    for run in logged_runs:
        with suppress(OSError):
            times[run.log.path] = run.log.path.stat().st_mtime
    return times


def _may_be_at_work_unseen(log: Path) -> bool:
    """Tell whether the run that writes a log could be at work without its lock being seen from this machine."""
    if is_from_this_machine(log):
        return is_locked(log.parent) is None and not maker_has_ended(log)  # None if the file system has no locks
    return True


def _live_runs(logged_runs: Sequence[LoggedRun], unseen_writes: Mapping[Path, float]) -> list[LoggedRun]:
    """Return the runs that seem to be at work, looking only at each journal's last. `logged_runs` come oldest first.

    `unseen_writes` says, by its log, when each run that may be at work unseen last wrote.
    """
    latest_by_journal = {run.log.path.parent: run for run in logged_runs}
    recent_logs = {log for log, written in unseen_writes.items() if time.time() - written < _RECENTLY_WRITTEN_S}
    return [run for journal, run in latest_by_journal.items() if is_locked(journal) or run.log.path in recent_logs]


def _expected_count(provenance: Provenance, *, has_shards: bool) -> int:
    """Return how many contingencies the table is meant to hold: the whole study's, unless it is itself one shard."""
    if provenance.shard and not has_shards:
        return len(Shard.parse(provenance.shard).share(provenance.ids))
    return len(provenance.ids)


def _seconds_left(to_do: int, live_runs: Sequence[LoggedRun]) -> int | None:
    """Estimate the time for `to_do` contingencies at the runs' combined pace so far; None if they have no pace yet."""
    paces_per_s = []
    for run in live_runs:
        elapsed_s = max(time.time() - run.log.started, _MIN_ELAPSED_S)
        paces_per_s.append(run.done / elapsed_s)
    total_per_s = sum(paces_per_s)
    if total_per_s == 0:
        return None
    return round(to_do / total_per_s)


def _state(*, running: bool, queued: bool, finished: bool, may_be_at_work: bool) -> str:
    """Return the word for the first of the three states that holds. If none does, work may not be ruled out."""
    if running:
        return "running"
    if queued:
        return "queued"
    if finished:
        return "finished"
    return "unknown" if may_be_at_work else "stopped"


def status_of(table: Path) -> dict[str, Any]:
    """Return a table's counts, its Slurm jobs and an estimate of the time left, under the keys of `_Status`."""
    queue_known = not has_unseen_queue(table)
    if not queue_known:
        logging.getLogger(__name__).warning("the table's jobs are not known: there is no squeue on the path")
    try:
        jobs = [job._asdict() for job in jobs_of(table)]
    except ScreenerError as error:
        logging.getLogger(__name__).warning("the table's jobs are not known: %s", error)
        queue_known = False
        jobs = []
    outputs = _outputs_of(table)
    has_shards = len(outputs) > 1
    provenance = first_provenance(outputs)
    has_running_job = any(job["state"] == "running" for job in jobs)
    known_running = has_running_job or any(is_locked(journal_directory(path)) for path in outputs)

    if provenance is None:  # no output has a table or a log yet
        has_journal = any(journal_directory(path).exists() for path in outputs)  # a run may be starting elsewhere
        if not known_running and not has_journal and not job_directory(table).exists():
            raise InputError(f"{table}: there is no such table, and no run or job for it")
        may_be_at_work = has_journal or not queue_known
        state = _state(running=known_running, queued=bool(jobs), finished=False, may_be_at_work=may_be_at_work)
        return asdict(_Status(state=state, jobs=jobs))

    with StoredResults(provenance) as stored:
        for path in outputs:
            stored.read(path, skip_other_inputs=True)
    unseen_writes = _last_write_times([run for run in stored.logged_runs if _may_be_at_work_unseen(run.log.path)])
    if queue_known and not has_running_job:
        # A log that has not changed since the table's jobs last printed something was theirs, and they have ended.
        jobs_ended = last_job_output_time(table)
        unseen_writes = {log: written for log, written in unseen_writes.items() if written > jobs_ended}
    live_runs = _live_runs(stored.logged_runs, unseen_writes)

    total = _expected_count(provenance, has_shards=has_shards)
    left = max(total - len(stored.rows), 0)
    # Some shards may not have started, so all that is left counts. A single run may have been asked for only a part.
    to_do = left if has_shards else sum(run.to_do - run.done for run in live_runs)
    finished = left == 0 and table.exists() and not any(journal_directory(path).exists() for path in outputs)
    errors = {name: row.detail for name, row in stored.rows.items() if row.verdict is Verdict.ERROR}
    verdict_counts = Counter(row.verdict for row in stored.rows.values())
    # Without locks, a run on this machine is still known by its process.
    running = known_running or any(is_from_this_machine(log) for log in unseen_writes)
    may_be_at_work = bool(unseen_writes) or not queue_known
    state = _state(running=running, queued=bool(jobs), finished=finished, may_be_at_work=may_be_at_work)
    seconds_silent = None
    if state == "unknown" and unseen_writes:
        seconds_silent = max(round(time.time() - max(unseen_writes.values())), 0)  # two machines' clocks may differ
    status = _Status(
        study=provenance.name,
        state=state,
        contingencies=total,
        done=len(stored.rows) - len(errors),
        failed=len(errors),
        left=left,
        seconds_left=_seconds_left(to_do, live_runs),
        seconds_silent=seconds_silent,
        verdicts={str(verdict): verdict_counts[verdict] for verdict in Verdict if verdict in verdict_counts},
        errors=errors,
        jobs=jobs,
    )
    return asdict(status)


def _clock_time(duration_s: int) -> str:
    """Write a duration as H:MM:SS."""
    whole_minutes, seconds = divmod(duration_s, 60)
    hours, minutes = divmod(whole_minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}"


def describe(facts: dict[str, Any]) -> str:
    """Put the dictionary that `status_of` returns into lines of text for the terminal."""
    status = _Status(**facts)
    lines = []
    if status.study:
        lines.append(f"{status.study}: {status.state}")
        lines.append(f"{status.done} done, {status.failed} failed and {status.left} left, of {status.contingencies}")
        if status.verdicts:
            lines.append(", ".join(f"{count} {verdict}" for verdict, count in status.verdicts.items()))
    else:
        lines.append(f"{status.state}; there is no result yet")

    if status.seconds_silent is not None:
        lines.append(
            f"A run on another machine last wrote {_clock_time(status.seconds_silent)} ago, and may still be at work. "
            "If it has ended, the same command carries on."
        )
    if status.seconds_left is not None:
        lines.append(f"time left: about {_clock_time(status.seconds_left)} at this pace")
    for name, reason in list(status.errors.items())[:_MAX_ERRORS_SHOWN]:
        lines.append(f"failed: {name}: {reason}")
    for job in status.jobs:
        lines.append(f"job {job['id']} ({job['name']}): {job['state']}, with {job['time_left']} of its time left")
    if status.state == "stopped" or (status.state == "finished" and status.failed):
        lines.append("The same `screener run` or `screener submit` carries on, and tries again what failed.")
    return "".join(f"{line}\n" for line in lines)
