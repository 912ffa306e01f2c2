"""The public functions that check a table's proofs: by proving them again, or by handing them to another solver.

A *table* is the HDF5 file that `screener.run` writes. For each island of each contingency it holds *certificates*: each
is a Lyapunov function with a level, which bound a region of states that are claimed to return to the equilibrium.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from screener.api.arguments import PROOF_TIME_LIMIT_S, as_texts

if TYPE_CHECKING:
    import pandas as pd


def verify(
    table: str | PathLike[str],
    *,
    prover: str = "builtin",
    only: str | Sequence[str] = (),
    study: str | PathLike[str] | None = None,
    workers: int | None = None,
    proof_time_limit_s: float = PROOF_TIME_LIMIT_S,
) -> pd.DataFrame | None:
    """Prove a table's certificates again, and compare the table with its stored study.

    Each contingency's islands, models, post-event states, verdicts, margins, steady state and clearing times are worked
    out again from the study. That needs its feeder files and its microgrid sheet, which are found by their stored
    hashes: beside the table, in the working directory, or where the study was when it ran. Without them the rest is
    checked, and a warning is logged that says what was not.
    Under `mpiexec` or `srun` every rank must make this call, as for `run`.

    Args:
        table: The table to check.
        prover: `builtin`, or `dreal` for the independent prover dReal. Default: `builtin`.
        only: The id of a contingency to check, or several ids, in any letter case. By default, all.
        study: The study file, or a directory at or below which its files are. They must then be found. By default, only
            the places above are searched.
        workers: The number of worker processes. It is ignored under MPI. By default, one for each core.
        proof_time_limit_s: The core time, in seconds, after which a certificate is `undecided`. Default: 600.

    Returns:
        A DataFrame with a row for each certificate, and one for each disagreement. A failure raises nothing, so look at
        `result`. Its `attrs["not_checked"]` lists, in sentences, what a pass does not cover. That list is empty if a
        whole table was checked against its study by today's rules. MPI ranks other than 0 get None.

        - `contingency`: the contingency's id. It is empty for a disagreement of the table as a whole.
        - `island`, `certificate`: their numbers in the table, from 0. Both are −1 in the row of a disagreement.
        - `proof`: the kind of certificate: `sector`, `boxes`, `critical` or `funnel`. It is `entry` for a disagreement.
        - `states`, `hidden_units`: the size of the island's model and of the certificate's network.
        - `result`: `proved`, `undecided`, or `refuted` if a condition fails, which does not show instability.
        - `seconds`, `boxes`: the core time of the proof, and the number of boxes of states that it examined.
        - `detail`: why it is not proved.
        - `not_checked_by_dreal`: with dReal, the part of the proof that was left to the built-in prover; or empty.

    Raises:
        InputError: The table is missing or damaged, an argument is wrong, `study` does not lead to the table's files,
            or dReal is asked for and not found.
        SystemExit: The process got the signal TERM or USR1.

    Example:
        checks = screener.verify("table.h5", only="base", workers=1)
        assert (checks["result"] == "proved").all()
    """
    from screener.engines.choice import open_engine

    with open_engine(workers) as engine:
        if engine is None:  # this is an MPI rank that has served as a worker, and the work is done
            return None

        from screener.batch.check import CertificateCheck
        from screener.batch.verify import verify_table
        from screener.reports.tables.summary import frame_of

        study_path = None if study is None else Path(study)
        checks, not_checked = verify_table(engine, Path(table), as_texts(only), prover, proof_time_limit_s, study_path)
        for sentence in not_checked:
            logging.getLogger(__name__).warning("%s: %s", table, sentence)
        frame = frame_of(CertificateCheck, checks)
        frame.attrs["not_checked"] = not_checked
        return frame


def export(table: str | PathLike[str], directory: str | PathLike[str], *, only: str | Sequence[str] = ()) -> list[Path]:
    """Write the conditions of a table's certificates as SMT-LIB2 files, for an outside solver such as dReal.

    Each `.smt2` file asks for a counterexample to one condition, so the solver must answer `unsat` to all of them. If a
    part of a certificate's proof has no such file, a note `…-not-exported.txt` says which.

    Args:
        table: The table whose certificates are written.
        directory: A new or empty directory for the files.
        only: The id of a contingency to export, or several ids, in any letter case. By default, all.

    Returns:
        The paths of the `.smt2` files.

    Raises:
        InputError: The table is missing or damaged, it does not hold a contingency of `only`, or the directory is not
            empty or cannot be written.

    Example:
        files = screener.export("table.h5", "obligations", only="base")
        print(len(files), "files")
    """
    from screener.batch.export import export_obligations

    return export_obligations(Path(table), Path(directory), as_texts(only))
