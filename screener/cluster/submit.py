"""A study as two Slurm jobs: one that screens, and one that then publishes whatever is finished."""

import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from screener.batch.request import RunOptions, read_request
from screener.cluster.queue import job_directory, jobs_of, sbatch
from screener.cluster.resources import Resources
from screener.cluster.scripts import filled, quoted
from screener.errors import InputError, ScreenerError
from screener.results.journal.lock import is_locked
from screener.results.journal.log import journal_directory
from screener.results.provenance import Provenance
from screener.results.shards import outputs_in, shard_directory
from screener.results.stored import OVERWRITE_REMEDY, StoredResults, latest_provenance


def _launcher(text: str | None) -> list[str]:
    if text is None:
        return [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"]
    try:
        if words := shlex.split(text):
            return words
    except ValueError:
        pass
    raise InputError(f"--launcher must be a command such as 'srun --mpi=pmix', not {text!r}")


def _flags(options: RunOptions) -> list[str]:
    return [
        f"--effort={options.effort}",
        f"--prover={options.prover}",
        f"--proof-time-limit={options.proof_time_limit_s!r}",
        f"--contingency-time-limit={options.contingency_time_limit_s!r}",
        *(f"--only={name}" for name in options.only),
        *["--overwrite"] * options.overwrite,
    ]


def _check_output(table: Path, provenance: Provenance, *, overwrite: bool) -> None:
    """Refuse now what the jobs would refuse in the night."""
    if table.is_dir():
        raise InputError(f"{table}: is a directory; give the name of the table's file")
    if waiting := jobs_of(table):
        raise InputError(f"{table}: job {waiting[0].id} is already at work on it; wait for that, or cancel it")
    for path in [table, *outputs_in(shard_directory(table))]:
        if is_locked(journal_directory(path)):
            raise InputError(f"{path}: another run is writing it; wait for that, or choose another output")
        with StoredResults(provenance) as held:
            try:
                held.read(path, skip_others=overwrite)
            except InputError as error:
                raise InputError(f"{error}; {OVERWRITE_REMEDY}") from error


def _drop_other_shards(table: Path, provenance: Provenance) -> None:
    for path in outputs_in(shard_directory(table)):
        if (found := latest_provenance(path)) and found.fingerprint != provenance.fingerprint:
            path.unlink(missing_ok=True)
            shutil.rmtree(journal_directory(path), ignore_errors=True)


def submit_study(
    study: Path,
    table: Path,
    options: RunOptions,
    resources: Resources,
    *,
    modules: Sequence[str],
    setup: Sequence[str],
    launcher: str | None,
    dry_run: bool,
) -> dict[str, str]:
    """Queue the jobs and return their ids, by script. A dry run returns the scripts' text, and changes nothing."""
    if resources.shards and options.only:
        raise InputError("shards divide a whole study, so they cannot be combined with --only")
    provenance, table = read_request(study, table, options).provenance, table.absolute()
    name = "screener-" + re.sub(r"[^A-Za-z0-9_.-]", "_", study.stem)[:40]
    lines = [*(f"module load {quoted(module)}" for module in modules), *setup]
    common: dict[str, Sequence[str]] = {"screener": [sys.executable, "-P", "-m", "screener"], "table": str(table)}
    screening = common | {
        "study": str(study.absolute()),
        "options": _flags(options),
        "launcher": _launcher(launcher),
        "shards": str(resources.shards or 0),
        "requeues": str(resources.requeues),
    }
    source = shard_directory(table) if resources.shards else table
    merging = common | {"source": str(source), "options": ["--overwrite"] * options.overwrite}
    scripts = {
        "study.sbatch": filled("study.sbatch", resources.for_study(name), lines, screening),
        "merge.sbatch": filled("merge.sbatch", resources.for_merge(name), lines, merging),
    }
    _check_output(table, provenance, overwrite=options.overwrite)
    if dry_run:
        return scripts
    directory = job_directory(table)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for script, text in scripts.items():
            (directory / script).write_text(text, encoding="utf-8", errors="surrogateescape")
        if options.overwrite:
            _drop_other_shards(table, provenance)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from error
    first = sbatch(directory / "study.sbatch")
    try:
        second = sbatch(directory / "merge.sbatch", [f"--dependency=afterany:{first}"])
    except ScreenerError as error:
        raise ScreenerError(f"{error}; job {first} is queued, so run {directory / 'merge.sbatch'} after it") from error
    return {"study.sbatch": first, "merge.sbatch": second}
