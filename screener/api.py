"""The public functions. Each does what the command of the same name does.

Imports wait until a function needs them, so that reading a table never loads torch, numba or MPI.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screener.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from screener.batch.run import Progress


PROOF_TIME_LIMIT_S = 600.0  # core time for one certificate


def _ids(only: str | Sequence[str]) -> Sequence[str]:
    return [only] if isinstance(only, str) else only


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
    _progress: Progress | None = None,
) -> pd.DataFrame | None:
    """Screen a study into the table `output`, carrying on from what is there, and return its summary.

    Under an MPI launcher every rank must make this call; all but rank 0 serve as workers and get None.
    """
    from screener.engines.choice import open_engine

    with open_engine(workers) as engine:
        if engine is None:
            return None
        from screener.batch.run import Options, run_study

        options = Options(_ids(only), effort, overwrite, prover, proof_time_limit_s)
        run_study(engine, Path(study), Path(output), options, _progress)
    return summary(output)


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


def summary(table: str | PathLike[str]) -> pd.DataFrame:
    """A row for each contingency, the worst first."""
    from screener.report.frames import summary_frame
    from screener.results.table import TableFile

    with TableFile(Path(table)) as file:
        return summary_frame(file.rows)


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

        return frame_of(Check, verify_table(engine, Path(table), _ids(only), prover, proof_time_limit_s))


def export(table: str | PathLike[str], directory: str | PathLike[str], *, only: str | Sequence[str] = ()) -> list[Path]:
    """Write the certificates' obligations as `.smt2` files, each of which must be unsat, into a new directory."""
    from screener.batch.export import export_obligations

    return export_obligations(Path(table), Path(directory), _ids(only))
