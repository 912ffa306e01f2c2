"""Choosing the engine from the options and from how the program was started.

An engine runs tasks in parallel: on local processes, on MPI ranks or on a Dask cluster. `screener.run` and
`screener.verify` call `open_engine` before they do anything else.
"""

from contextlib import AbstractContextManager
from typing import Any

from screener.engines.engine import Engine
from screener.engines.local import local_engine
from screener.engines.mpi import launched_ranks, mpi_engine
from screener.errors import InputError

ENGINES = ("auto", "local", "mpi", "dask")  # the values of --engine


def open_engine(
    workers: int | None = None, name: str = "auto", scheduler: Any = None, interface: str | None = None
) -> AbstractContextManager[Engine | None]:
    """Check the options, and return the chosen engine for use in a `with` block.

    The name "auto" means the MPI ranks if a launcher such as mpiexec started several, and otherwise local processes.
    Under MPI only rank 0 gets the engine. The other ranks are its workers, whatever `workers` says, and get None.

    `scheduler` and `interface` are for Dask alone. The first is a scheduler's address, a cluster object, "slurm", or
    None for a local cluster. The second names the network on which Slurm jobs reach this machine.
    """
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
        from screener.engines.dask import dask_engine  # Dask is slow to import

        return dask_engine(workers, scheduler, interface)
    return local_engine(workers)
