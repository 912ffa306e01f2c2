"""How far a study has come, from its files alone and without disturbing it."""

import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from screener.cluster.queue import job_directory, jobs_of
from screener.errors import InputError
from screener.results.journal.lock import is_locked
from screener.results.journal.log import journal_directory
from screener.results.record import Verdict
from screener.results.shards import Shard, outputs_in, shard_directory
from screener.results.stored import LoggedRun, StoredResults, latest_provenance

_QUIET_S = 600  # where locks do not reach between machines, a log that is younger than this counts as being written


def _is_live(stint: LoggedRun, *, has_jobs: bool) -> bool:
    locked = is_locked(stint.log.path.parent)
    with suppress(OSError):
        return bool(
            locked or ((locked is None or has_jobs) and time.time() - stint.log.path.stat().st_mtime < _QUIET_S)
        )
    return False


def status_of(table: Path) -> dict[str, Any]:
    """Counts, and an estimate of the time left at the pace of the present runs."""
    paths, jobs = [*outputs_in(shard_directory(table)), table], jobs_of(table)
    paths.sort(key=lambda path: not journal_directory(path).exists())  # work under way says whose status is wanted
    provenance = next(filter(None, map(latest_provenance, paths)), None)
    running = any(job.state == "running" for job in jobs) or any(is_locked(journal_directory(path)) for path in paths)
    facts: dict[str, Any] = {"study": None, "state": "", "contingencies": None, "done": 0, "failed": 0, "left": None}
    facts |= {"seconds_left": None, "verdicts": {}, "errors": {}, "jobs": [job._asdict() for job in jobs]}
    if provenance is None:
        if not (running or job_directory(table).exists()):
            raise InputError(f"{table}: there is no such table, and no run or job for it")
        return facts | {"state": "running" if running else "queued" if jobs else "stopped"}
    with StoredResults(provenance) as held:
        for path in paths:
            held.read(path, skip_others=True)
        latest = {stint.log.path.parent: stint for stint in held.logged_runs}.values()
        live = [stint for stint in latest if _is_live(stint, has_jobs=running)]
    own_shard = provenance.shard and paths == [table]
    total = len(Shard.parse(provenance.shard).share(provenance.ids) if own_shard else provenance.ids)
    errors = {name: row.detail for name, row in held.rows.items() if row.verdict is Verdict.ERROR}
    left = max(total - len(held.rows), 0)
    pace = sum(stint.done / max(time.time() - stint.log.started, 1e-3) for stint in live)
    to_do = left if len(paths) > 1 else sum(stint.to_do - stint.done for stint in live)
    finished = not left and table.exists() and not any(journal_directory(path).exists() for path in paths)
    verdicts = Counter(row.verdict for row in held.rows.values())
    return facts | {
        "study": provenance.name,
        "state": "running" if running or live else "queued" if jobs else "finished" if finished else "stopped",
        "contingencies": total,
        "done": len(held.rows) - len(errors),
        "failed": len(errors),
        "left": left,
        "seconds_left": round(to_do / pace) if pace else None,
        "verdicts": {str(verdict): verdicts[verdict] for verdict in Verdict if verdicts[verdict]},
        "errors": errors,
    }


def describe(facts: dict[str, Any]) -> str:
    """The status in words."""
    lines = [f"{facts['study']}: {facts['state']}" if facts["study"] else f"{facts['state']}; there is no result yet"]
    if facts["study"]:
        lines.append("{done} done, {failed} failed and {left} left, of {contingencies}".format(**facts))
        lines.append(", ".join(f"{count} {verdict}" for verdict, count in facts["verdicts"].items()))
    if (seconds := facts["seconds_left"]) is not None:
        lines.append(f"time left: about {seconds // 3600}:{seconds // 60 % 60:02d}:{seconds % 60:02d} at this pace")
    lines += [f"failed: {name}: {why}" for name, why in list(facts["errors"].items())[:10]]
    lines += ["job {id} ({name}): {state}, with {time_left} of its time left".format(**job) for job in facts["jobs"]]
    if facts["state"] == "stopped" or (facts["state"] == "finished" and facts["failed"]):
        lines.append("The same `screener run` or `screener submit` carries on, and tries again what failed.")
    return "".join(f"{line}\n" for line in lines if line)
