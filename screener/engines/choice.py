"""Choosing the engine from the options and from how the program was started."""

from contextlib import AbstractContextManager
from typing import Any

from screener.engines.engine import Engine
from screener.engines.local import local_engine
from screener.engines.mpi import launched_ranks, mpi_engine
from screener.errors import InputError

ENGINES = ("auto", "local", "mpi", "dask")


def open_engine(
    workers: int | None = None, name: str = "auto", scheduler: Any = None, interface: str | None = None
) -> AbstractContextManager[Engine | None]:
    """By default the ranks under an MPI launcher, and otherwise local processes. Ranks but the master get None."""
    if name not in ENGINES:
        raise InputError(f"the engine must be one of {', '.join(ENGINES)}, not {name!r}")
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    if name != "dask" and scheduler is not None:
        raise InputError("--scheduler needs --engine dask")
    if interface is not None and scheduler != "slurm":
        raise InputError("--interface needs --engine dask --scheduler slurm")
    if launched_ranks() > 1:
        if name not in ("auto", "mpi"):
            raise InputError(f"each of the {launched_ranks()} ranks would start the {name} engine; use no launcher")
        return mpi_engine()
    if name == "mpi":
        raise InputError("the mpi engine needs at least 2 ranks: start screener with mpiexec -n 2, or with srun")
    if name == "dask":
        from screener.engines.dask import dask_engine

        return dask_engine(workers, scheduler, interface)
    return local_engine(workers)
