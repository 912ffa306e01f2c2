"""`screener submit`: queueing a study as two Slurm jobs.

The *study job* runs `screener run`. The *merge job* starts once that has ended, however it ended, and publishes the
table of whatever is finished, and its report. With *shards*, the study job is a job array: one job for each part of the
study, with an output of its own in `TABLE.h5.shards/`.

Everything that can be checked is checked before a job is queued. A *provenance* says which study and options some
results come from, and results of different provenances never share a table.
"""

import re
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from screener.batch.request import RunOptions, read_request
from screener.cluster.outdated_shards import delete_outdated_shards, find_outdated_shards
from screener.cluster.queue import cluster_options, job_directory, jobs_of, sbatch
from screener.cluster.resources import Resources
from screener.cluster.sbatch_options import STUDY_ONLY_OPTIONS
from screener.cluster.scripts import bash_word, fill_template
from screener.errors import InputError, ScreenerError
from screener.results.journal.lock import is_locked
from screener.results.journal.log import journal_directory
from screener.results.provenance import Provenance
from screener.results.shards import outputs_in, shard_directory
from screener.results.stored import OVERWRITE_REMEDY, StoredResults

# The file names of the two batch scripts, and of their templates in `slurm/`.
_STUDY_SCRIPT = "study.sbatch"
_MERGE_SCRIPT = "merge.sbatch"

_MAX_NAME_LENGTH = 40  # characters of the study file's name that go into a job's name


def _launcher_command(text: str | None) -> list[str]:
    """Return the words of the command that starts the MPI ranks. The default is this environment's own mpiexec."""
    if text is None:
        own_mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
        return ["mpiexec"] if own_mpiexec is None else [own_mpiexec]
    try:
        words = shlex.split(text)
    except ValueError:  # such as a quotation that is not closed
        words = []
    if not words:
        raise InputError(f"--launcher must be a command such as 'srun --mpi=pmix', not {text!r}")
    return words


def _run_flags(options: RunOptions) -> list[str]:
    """Return the flags that give these options to `screener run`."""
    flags = [
        f"--effort={options.effort}",
        f"--prover={options.prover}",
        f"--proof-time-limit={options.proof_time_limit_s!r}",
        f"--contingency-time-limit={options.contingency_time_limit_s!r}",
    ]
    for contingency_id in options.only:
        flags.append(f"--only={contingency_id}")
    if options.overwrite:
        flags.append("--overwrite")
    if options.start_from is not None:
        flags.append(f"--start-from={options.start_from.absolute()}")
    return flags


def _batch_scripts(
    study: Path, table: Path, options: RunOptions, resources: Resources, *, setup: Sequence[str], launcher: str | None
) -> dict[str, str]:
    """Return the text of both jobs' scripts, by file name. Each runs the lines of shell in `setup` first."""
    job_name = "screener-" + re.sub(r"[^A-Za-z0-9_.-]", "_", study.stem)[:_MAX_NAME_LENGTH]
    # The jobs use this very Python. With -P it imports nothing from their working directory.
    screener_command = [sys.executable, "-P", "-m", "screener"]
    study_script = fill_template(
        _STUDY_SCRIPT,
        directives=resources.study_directives(job_name),
        setup=setup,
        settings={
            "screener": screener_command,
            "table": str(table),
            "study": str(study.absolute()),
            "options": _run_flags(options),
            "launcher": _launcher_command(launcher),
            # The script takes 0 to mean that the study is not divided.
            "shards": "0" if resources.shards is None else str(resources.shards),
            "requeues": str(resources.requeues),
        },
    )
    merge_source = table if resources.shards is None else shard_directory(table)
    merge_script = fill_template(
        _MERGE_SCRIPT,
        directives=resources.merge_directives(job_name),
        setup=setup,
        settings={
            "screener": screener_command,
            "table": str(table),
            "source": str(merge_source),
            "options": ["--overwrite"] if options.overwrite else [],
        },
    )
    return {_STUDY_SCRIPT: study_script, _MERGE_SCRIPT: merge_script}


def _check_output(table: Path, provenance: Provenance, *, overwrite: bool) -> None:
    """Refuse now an output that the jobs would refuse when they start: one in use, or with results for other inputs."""
    if table.is_dir():
        raise InputError(f"{table}: is a directory; give the name of the table's file")
    try:
        jobs = jobs_of(table)
    except ScreenerError as error:
        raise ScreenerError(f"{table}: an earlier job may still be at work on it; {error}") from error
    if jobs:
        raise InputError(f"{table}: job {jobs[0].id} is already at work on it; wait for that, or cancel it")
    for path in [table, *outputs_in(shard_directory(table))]:
        if is_locked(journal_directory(path)):
            raise InputError(f"{path}: another run is writing it; wait for that, or choose another output")
        with StoredResults(provenance) as stored:
            try:
                stored.read(path, skip_other_inputs=overwrite)
            except InputError as error:
                raise InputError(f"{error}; {OVERWRITE_REMEDY}") from error


def _write_scripts(directory: Path, scripts: Mapping[str, str]) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for name, text in scripts.items():
        (directory / name).write_text(text, encoding="utf-8", errors="surrogateescape")


def _queue_jobs(directory: Path) -> dict[str, str]:
    """Queue the two scripts in a directory, one after the other, and return the jobs' ids by script name."""
    study_job = sbatch(directory / _STUDY_SCRIPT)
    merge_script = directory / _MERGE_SCRIPT
    after_study_job = [f"--dependency=afterany:{study_job.id}", *cluster_options(study_job.cluster)]
    try:
        merge_job = sbatch(merge_script, after_study_job, unwanted_options=STUDY_ONLY_OPTIONS)
    except ScreenerError as error:
        raise ScreenerError(f"{error}; job {study_job.id} is queued, so run {merge_script} after it") from error
    return {_STUDY_SCRIPT: study_job.id, _MERGE_SCRIPT: merge_job.id}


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
    """Queue the jobs that screen the file `study` into `table`, and return their ids by script name.

    Each job first loads the cluster's environment `modules`, and runs the lines of shell in `setup`. `launcher` is the
    command that starts the MPI ranks. A dry run returns the scripts' text in place of the ids, and changes nothing.
    """
    if resources.shards is not None and options.only:
        raise InputError("shards divide a whole study, so they cannot be combined with --only")
    provenance = read_request(study, table, options).provenance
    table = table.absolute()  # the jobs run in another directory

    module_lines = [f"module load {bash_word(module)}" for module in modules]
    scripts = _batch_scripts(study, table, options, resources, setup=[*module_lines, *setup], launcher=launcher)
    outdated_shards = find_outdated_shards(table, provenance) if options.overwrite else []
    _check_output(table, provenance, overwrite=options.overwrite)
    if dry_run:
        return scripts

    directory = job_directory(table)
    try:
        _write_scripts(directory, scripts)
        if options.overwrite:
            delete_outdated_shards(table, provenance, outdated_shards)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from error
    return _queue_jobs(directory)
