"""Screening and proving."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screener.api.arguments import CONTINGENCY_TIME_LIMIT_S, PROOF_TIME_LIMIT_S, Paths, paths, texts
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
    _progress: Progress | None = None,
) -> pd.DataFrame | None:
    """Screen a study into the table `output`, carrying on from what is there, and return its summary.

    Under an MPI launcher every rank must make this call; all but rank 0 serve as workers and get None. With the engine
    `dask`, `scheduler` may be an address, `slurm` or a cluster object. TERM and USR1 save, then raise SystemExit.
    """
    from screener.engines.choice import open_engine

    with open_engine(workers, engine, scheduler, interface) as opened:
        if opened is None:
            return None
        from screener.batch.request import RunOptions
        from screener.batch.run import run_study

        options = RunOptions(
            texts(only), effort, overwrite, prover, proof_time_limit_s, contingency_time_limit_s, shard
        )
        run_study(opened, Path(study), Path(output), options, _progress)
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
) -> dict[str, str]:
    """Queue a study on Slurm. For each batch script's name, return its job's id, or with `dry_run` its text."""
    from screener.batch.request import RunOptions
    from screener.cluster.resources import Resources
    from screener.cluster.submit import submit_study

    return submit_study(
        Path(study),
        Path(output or f"{Path(study).stem}.h5"),
        RunOptions(texts(only), effort, overwrite, prover, proof_time_limit_s, contingency_time_limit_s),
        Resources(account, partition, str(time), nodes, ranks, memory, shards, requeues, texts(sbatch_options)),
        modules=texts(modules),
        setup=texts(setup),
        launcher=launcher,
        dry_run=dry_run,
    )


def status(table: str | PathLike[str]) -> dict[str, Any]:
    """How many contingencies are done, have failed and are left, the time left, and the table's Slurm jobs."""
    from screener.cluster.status import status_of

    return status_of(Path(table))


def merge(tables: Paths, output: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Publish one table from shards, or from a run that is not through. A missing shard is raised afterwards."""
    from screener.batch.merge import merge_outputs

    merge_outputs(paths(tables), Path(output), overwrite=overwrite)


def verify(
    table: str | PathLike[str],
    *,
    prover: str = "builtin",
    only: str | Sequence[str] = (),
    workers: int | None = None,
    proof_time_limit_s: float = PROOF_TIME_LIMIT_S,
) -> pd.DataFrame | None:
    """Prove the stored certificates again, a row for each. Under an MPI launcher it behaves as `run` does."""
    from screener.engines.choice import open_engine

    with open_engine(workers) as engine:
        if engine is None:
            return None
        from screener.batch.check import Check
        from screener.batch.verify import verify_table
        from screener.reports.tables.tables import frame_of

        return frame_of(Check, verify_table(engine, Path(table), texts(only), prover, proof_time_limit_s))


def export(table: str | PathLike[str], directory: str | PathLike[str], *, only: str | Sequence[str] = ()) -> list[Path]:
    """Write the certificates' obligations as `.smt2` files, each of which must be unsat, into a new directory."""
    from screener.batch.export import export_obligations

    return export_obligations(Path(table), Path(directory), texts(only))
