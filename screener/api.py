"""The public functions. Each does what the command of the same name does.

Imports wait until a function needs them, so that reading a table never loads torch, numba or MPI.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from screener.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from screener.batch.run import Progress


PROOF_TIME_LIMIT_S = 600.0  # core time for one certificate
CONTINGENCY_TIME_LIMIT_S = 3600.0


_Paths: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]


def _texts(some: str | Sequence[str]) -> Sequence[str]:
    return [some] if isinstance(some, str) else some


def _paths(some: _Paths) -> list[Path]:
    return [Path(some)] if isinstance(some, str | PathLike) else [Path(each) for each in some]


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
        from screener.batch.order import Options
        from screener.batch.run import run_study

        options = Options(_texts(only), effort, overwrite, prover, proof_time_limit_s, contingency_time_limit_s, shard)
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
    from screener.batch.order import Options
    from screener.cluster.resources import Resources
    from screener.cluster.submit import submit_study

    return submit_study(
        Path(study),
        Path(output or f"{Path(study).stem}.h5"),
        Options(_texts(only), effort, overwrite, prover, proof_time_limit_s, contingency_time_limit_s),
        Resources(account, partition, str(time), nodes, ranks, memory, shards, requeues, _texts(sbatch_options)),
        modules=_texts(modules),
        setup=_texts(setup),
        launcher=launcher,
        dry_run=dry_run,
    )


def status(table: str | PathLike[str]) -> dict[str, Any]:
    """How many contingencies are done, have failed and are left, the time left, and the table's Slurm jobs."""
    from screener.cluster.status import status_of

    return status_of(Path(table))


def merge(tables: _Paths, output: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Publish one table from shards, or from a run that is not through. A missing shard is raised afterwards."""
    from screener.batch.merge import merge_outputs

    merge_outputs(_paths(tables), Path(output), overwrite=overwrite)


def init(feeder: str | PathLike[str], output: str | PathLike[str] = "study.toml") -> Path:
    """Write a commented study for a feeder, with assumed microgrids. An existing file is never replaced."""
    from screener.study.template import draft_study

    path = Path(output)
    try:
        if path.exists():
            raise FileExistsError
        path.parent.mkdir(parents=True, exist_ok=True)
        text = draft_study(Path(feeder), path)
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError as error:
        raise InputError(f"{path}: exists already; choose another output") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    return path


def inspect(path: str | PathLike[str]) -> dict[str, Any]:
    """The size, operating point and contingencies of a study, or of a bare feeder."""
    from screener.feeders.formats import is_feeder
    from screener.report.inspection import facts_of
    from screener.study.study import load_bare_feeder, load_study

    return facts_of((load_bare_feeder if is_feeder(Path(path)) else load_study)(Path(path)))


def summary(table: _Paths, *, scheduler: Any = None) -> pd.DataFrame:
    """A row for each contingency, the worst first.

    Several tables, or a directory of them, are read through Dask, on `scheduler` if one is given, and the rows get a
    column `table`.
    """
    from screener.report.frames import summary_of

    if isinstance(table, str | PathLike) and not Path(table).is_dir() and scheduler is None:
        return summary_of(Path(table))
    from screener.report.many import summary_of_many

    return summary_of_many(_paths(table), scheduler)


def assess(
    table: str | PathLike[str],
    states: str | PathLike[str] | Mapping[str, Any] | pd.DataFrame,
    *,
    contingency: str | None = None,
) -> pd.DataFrame:
    """Whether each measured state lies in each contingency's proved region.

    `states` is a CSV file, a DataFrame or a mapping, with columns such as `MG1.angle_rad`.
    """
    from screener.report.frames import assessment_frame
    from screener.results.table import TableFile

    with TableFile(Path(table)) as file:
        return assessment_frame(file, Path(states) if isinstance(states, str | PathLike) else states, contingency)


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
        from screener.report.frames import frame_of

        return frame_of(Check, verify_table(engine, Path(table), _texts(only), prover, proof_time_limit_s))


def export(table: str | PathLike[str], directory: str | PathLike[str], *, only: str | Sequence[str] = ()) -> list[Path]:
    """Write the certificates' obligations as `.smt2` files, each of which must be unsat, into a new directory."""
    from screener.batch.export import export_obligations

    return export_obligations(Path(table), Path(directory), _texts(only))
