"""The public functions that check a table's proofs: by proving them again, or by handing them to another solver.

A *table* is the HDF5 file that `screener.run` writes. For each island of each contingency it holds *certificates*: each
is a Lyapunov function with a level, which bound a region of states that are claimed to return to the equilibrium.
"""

from __future__ import annotations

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
    workers: int | None = None,
    proof_time_limit_s: float = PROOF_TIME_LIMIT_S,
) -> pd.DataFrame | None:
    """Prove a table's certificates again, from the models that it stores.

    It also checks that the certificates bear out the stored margins and verdicts. It does not check clearing times.
    Under `mpiexec` or `srun` every rank must make this call, as for `run`.

    Args:
        table: The table to check.
        prover: `builtin`, or `dreal` for the independent prover dReal. Default: `builtin`.
        only: The id of a contingency to check, or several ids, in any letter case. By default, all.
        workers: The number of worker processes. It is ignored under MPI. By default, one for each core.
        proof_time_limit_s: The core time, in seconds, after which a certificate is `undecided`. Default: 600.

    Returns:
        A DataFrame with a row for each certificate, and one for each other fault that is found in a contingency. A
        failed proof raises nothing, so look at `result`. MPI ranks other than 0 get None.

        - `contingency`: the contingency's id.
        - `island`, `certificate`: their numbers in the table, from 0. Both are −1 in the row of another fault.
        - `proof`: the kind of certificate: `sector`, `boxes`, `critical` or `funnel`. It is `entry` for another fault.
        - `states`, `hidden_units`: the size of the island's model and of the certificate's network.
        - `result`: `proved`, `undecided`, or `refuted` if a condition fails, which does not show instability.
        - `seconds`, `boxes`: the core time of the proof, and the number of boxes of states that it examined.
        - `detail`: why it is not proved.
        - `not_checked_by_dreal`: with dReal, the part of the proof that was left to the built-in prover; or empty.

    Raises:
        InputError: The table is missing or damaged, an argument is wrong, or dReal is asked for and not found.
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

        checks = verify_table(engine, Path(table), as_texts(only), prover, proof_time_limit_s)
        return frame_of(CertificateCheck, checks)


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
