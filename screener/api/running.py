"""The public functions that screen a study: here and now, or as Slurm jobs that are then watched and merged.

A *study* is a TOML file with a feeder, its microgrids and its contingencies. Screening it gives a *table*: an HDF5 file
with each contingency's verdict and *certificates*, the regions that are proved stable. Until the table is written,
finished contingencies are kept in a *journal* beside it. A *shard* is one of several parts of a study, screened apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screener.api.arguments import (
    CONTINGENCY_TIME_LIMIT_S,
    PROOF_TIME_LIMIT_S,
    Paths,
    as_paths,
    as_texts,
    default_table_name,
)
from screener.api.reading import summary

if TYPE_CHECKING:
    import pandas as pd

    from screener.batch.run import Progress


def run(
    study: str | PathLike[str],
    output: str | PathLike[str],
    *,
    only: str | Sequence[str] = (),
    effort: str = "standard",
    workers: int | None = None,
    overwrite: bool = False,
    prover: str = "builtin",
    proof_time_limit_s: float = PROOF_TIME_LIMIT_S,
    contingency_time_limit_s: float = CONTINGENCY_TIME_LIMIT_S,
    shard: str | None = None,
    engine: str = "auto",
    scheduler: Any = None,
    interface: str | None = None,
    start_from: str | PathLike[str] | None = None,
    _progress: Progress | None = None,  # not public: the command line shows its progress through this
) -> pd.DataFrame | None:
    """Screen a study's contingencies, and write their verdicts and certificates into a table.

    Each contingency is saved as soon as it is finished. The same call carries on from whatever is saved, and tries
    again those whose verdict is `error`. Under `mpiexec` or `srun` every rank must make this call: rank 0 hands out the
    work, and the others do it.

    Args:
        study: The study file.
        output: The HDF5 table to write, or to add to.
        only: The id of a contingency to screen, or several ids, in any letter case. An id without its scenario stands
            for that contingency in every scenario. By default, all.
        effort: `quick`, `standard` or `thorough`. More effort takes longer and proves larger regions. Default:
            `standard`.
        workers: The number of worker processes, or with `scheduler="slurm"` of jobs. It is ignored under MPI. By
            default one for each core, or as many as an existing Dask cluster has threads.
        overwrite: Whether to replace results in `output` that were made from another study, feeder, effort or prover.
            Results from the same inputs are kept either way. By default the others are refused.
        prover: `builtin`, or `dreal` to keep only the certificates that dReal confirms too. Default: `builtin`.
        proof_time_limit_s: The core time, in seconds, for confirming one certificate with `prover="dreal"`. One that
            takes longer is not kept. Default: 600.
        contingency_time_limit_s: The wall time, in seconds, after which a contingency gets the verdict `error`.
            Default: 3600.
        shard: Such as `"3/8"`, to screen only the third of eight parts of the study; `merge` joins the parts. It cannot
            be combined with `only`. By default the study is not divided.
        engine: Where the workers run: `local`, `mpi`, `dask`, or `auto` for `mpi` under a launcher and otherwise
            `local`. Default: `auto`.
        scheduler: With `engine="dask"`, a scheduler's address, a cluster object, or `"slurm"` to start a cluster of
            Slurm jobs, which needs `workers`. By default Dask runs on this machine.
        interface: With `scheduler="slurm"`, the network on which the jobs reach this machine, such as `ib0`. By
            default, the one in Dask's `jobqueue.slurm` settings.
        start_from: An earlier table, such as last night's, whose weights are tried before any are learned. Each is
            proved anew. A table that is missing or does not fit gets a warning, and is ignored. By default, none.

    Returns:
        The `summary` of the whole table, with what earlier runs put there. MPI ranks other than 0 get None. A
        contingency that fails is a row with the verdict `error`, and raises nothing.

    Raises:
        InputError: The study or an argument is wrong, the output holds results for other inputs or cannot be created,
            another run is writing it, or dReal is asked for and not found.
        ScreenerError: The work could not go on, for example because the disk is full. What was finished is kept.
        SystemExit: The process got the signal TERM or USR1. What was finished is kept, as it is after Ctrl-C.

    Example:
        results = screener.run("examples/jobs/two_machine.toml", "table.h5", effort="quick", workers=1)
        print(results[["id", "verdict", "margin"]])
    """
    from screener.engines.choice import open_engine

    with open_engine(workers, engine, scheduler, interface) as running_engine:
        if running_engine is None:  # this is an MPI rank that has served as a worker, and the work is done
            return None

        from screener.batch.request import RunOptions
        from screener.batch.run import run_study

        options = RunOptions(
            only=as_texts(only),
            effort=effort,
            overwrite=overwrite,
            prover=prover,
            proof_time_limit_s=proof_time_limit_s,
            contingency_time_limit_s=contingency_time_limit_s,
            shard=shard,
            start_from=None if start_from is None else Path(start_from),
        )
        run_study(running_engine, Path(study), Path(output), options, _progress)
    return summary(output)


def submit(
    study: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    account: str | None = None,
    partition: str | None = None,
    time: str = "08:00:00",
    nodes: int | None = None,
    ranks: int | None = None,
    memory: str = "1500M",
    shards: int | None = None,
    requeues: int = 5,
    modules: str | Sequence[str] = (),
    setup: str | Sequence[str] = (),
    launcher: str | None = None,
    sbatch_options: str | Sequence[str] = (),
    only: str | Sequence[str] = (),
    effort: str = "standard",
    overwrite: bool = False,
    prover: str = "builtin",
    proof_time_limit_s: float = PROOF_TIME_LIMIT_S,
    contingency_time_limit_s: float = CONTINGENCY_TIME_LIMIT_S,
    dry_run: bool = False,
    start_from: str | PathLike[str] | None = None,
) -> dict[str, str]:
    """Check a study and queue it on Slurm, without waiting for it.

    Two jobs are queued. The first screens. The second runs however the first ended, and writes the table and its
    report. Their scripts and logs go into the directory `<output>.slurm`.

    Args:
        study: The study file.
        output: The table to write. By default the study file's name with `.h5`, in the current directory.
        account: The Slurm account to charge. By default, Slurm chooses.
        partition: The Slurm partition to queue in. By default, Slurm chooses.
        time: The screening job's time limit, as `sbatch` takes it: minutes, `hours:minutes:seconds` or `days-hours`.
            The second job gets as much, up to an hour. Default: `08:00:00`.
        nodes: The number of nodes. Without `ranks` they are taken whole. By default one, or with `ranks` or `shards` as
            many as Slurm chooses.
        ranks: The number of MPI ranks of the job, or of each shard. By default one for each CPU of the nodes, or with
            `shards` and no `nodes` just one.
        memory: The memory for each rank, unless whole nodes are taken, and for the second job. It is written as for
            `sbatch`, such as `2G`. Default: `1500M`.
        shards: The number of parts of a job array, each of which screens its share of the study. It cannot be combined
            with `only`. By default there is one job, and no array.
        requeues: How often the screening job may requeue itself as its time limit nears. Default: 5.
        modules: An environment module to load in the jobs, or several. By default, none.
        setup: A line of shell to run in the jobs after loading the modules, or several. By default, none.
        launcher: The command that starts the MPI ranks, such as `srun --mpi=pmix`. By default, `mpiexec`.
        sbatch_options: A further `#SBATCH` option, such as `--qos=night`, or several. The second job does not get those
            that set a job's size, place, time or name. By default, none.
        only: The id of a contingency to screen, or several ids, as for `run`. By default, all.
        effort: `quick`, `standard` or `thorough`, as for `run`. Default: `standard`.
        overwrite: Whether to replace results that were made from other inputs, as for `run`. By default they are
            refused.
        prover: `builtin` or `dreal`, as for `run`. Default: `builtin`.
        proof_time_limit_s: The core time, in seconds, for confirming one certificate with dReal. Default: 600.
        contingency_time_limit_s: The wall time, in seconds, after which a contingency gets the verdict `error`.
            Default: 3600.
        dry_run: Whether only to return the scripts, with nothing written or queued. By default the jobs are queued.
        start_from: An earlier table whose weights are tried first, as for `run`. By default, none.

    Returns:
        A dictionary with the keys `study.sbatch` and `merge.sbatch`, the two scripts' names. Each value is the id of
        that script's job, or with `dry_run` the script's text.

    Raises:
        InputError: The study or an argument is wrong, the output holds results for other inputs or cannot be written, a
            job or a run is already at work on it, or there is no `sbatch`.
        ScreenerError: `sbatch` refused a script, or Slurm did not answer.

    Example:
        scripts = screener.submit("examples/jobs/two_machine.toml", "night.h5", nodes=2, dry_run=True)
        print(scripts["study.sbatch"])
    """
    from screener.batch.request import RunOptions
    from screener.cluster.resources import Resources
    from screener.cluster.submit import submit_study

    table = Path(output) if output else Path(default_table_name(study))
    options = RunOptions(
        only=as_texts(only),
        effort=effort,
        overwrite=overwrite,
        prover=prover,
        proof_time_limit_s=proof_time_limit_s,
        contingency_time_limit_s=contingency_time_limit_s,
        start_from=None if start_from is None else Path(start_from),
    )
    resources = Resources(
        account=account,
        partition=partition,
        time=str(time),  # a caller may give minutes as a number
        nodes=nodes,
        ranks=ranks,
        memory=memory,
        shards=shards,
        requeues=requeues,
        sbatch_options=as_texts(sbatch_options),
    )
    return submit_study(
        Path(study),
        table,
        options,
        resources,
        modules=as_texts(modules),
        setup=as_texts(setup),
        launcher=launcher,
        dry_run=dry_run,
    )


def status(table: str | PathLike[str]) -> dict[str, Any]:
    """Say how far the screening of a table has come, without disturbing it.

    Args:
        table: The `output` that `run` or `submit` was given. The file need not exist yet.

    Returns:
        A dictionary of plain values. Until a run has started, `study`, `contingencies` and `left` are None.

        - `study`: the study's name.
        - `state`: `queued`, `running`, `finished`, or `stopped` if nothing is at work on an incomplete table. It is
          `unknown` in place of `stopped` if the table has had jobs and Slurm cannot be asked, or if a run on another
          machine may be at work on it.
        - `contingencies`: how many the study has, or the shard if the table is one.
        - `done`, `failed`, `left`: how many are finished, have the verdict `error`, and have no result.
        - `seconds_left`: an estimate at the pace of the runs that are under way, or None.
        - `seconds_silent`: if the state is `unknown` because of a run on another machine, how long ago that run last
          stored anything. Otherwise None.
        - `verdicts`: the number of contingencies with each verdict that occurs.
        - `errors`: the reason for each failed contingency, by its id.
        - `jobs`: the `id`, `name`, `state` and `time_left` of each of the table's Slurm jobs that is still queued
          or running.

    Raises:
        InputError: There is no such table and no run or job for it, or its files are damaged.

    Example:
        progress = screener.status("table.h5")
        print(progress["state"], progress["done"], "of", progress["contingencies"])
    """
    from screener.cluster.status import status_of

    return status_of(Path(table))


def merge(tables: Paths, output: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write one table from the shards of a study, or from what an unfinished run has done so far.

    The inputs are only read, so their runs may still be under way. A table that lacks some of the study's contingencies
    is marked as partial.

    Args:
        tables: The `output` of a run, several of them, or a directory that holds them. One that has only a journal so
            far counts too.
        output: The table to write. Results that it holds from the same inputs are kept. It may be one of `tables`, if
            no run is writing that.
        overwrite: Whether to replace results in `output` that were made from another study, feeder, effort or prover.
            By default they are refused.

    Returns:
        None.

    Raises:
        InputError: There are no results to merge, they were made from different inputs, or the output cannot be created
            or is being written by a run.
        ScreenerError: The table is partial because a shard or an input is missing or short; it has been written all the
            same. Or writing it failed.

    Example:
        study = "examples/jobs/two_machine.toml"
        screener.run(study, "parts/1.h5", shard="1/2", effort="quick", workers=1)
        screener.run(study, "parts/2.h5", shard="2/2", effort="quick", workers=1)
        screener.merge("parts", "whole.h5")
    """
    from screener.batch.merge import merge_outputs

    merge_outputs(as_paths(tables), Path(output), overwrite=overwrite)
