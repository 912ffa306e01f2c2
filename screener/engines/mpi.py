"""Workers on MPI ranks, through `mpi4py.futures`. Rank 0 is the master."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import cast

from screener.engines.seam import Engine, Reply
from screener.engines.worker import Task, Worker
from screener.errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")

_worker = Worker()


def launched_ranks() -> int:
    """How many ranks the launcher says that it started; 1 without a launcher."""
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if os.environ.get(name, "").isdigit()), 1)


def is_first_rank() -> bool:
    """Whether this process is the one that should speak to the user."""
    return (
        launched_ranks() == 1 or next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"
    )


def _run(task: Task) -> Reply:
    return _worker.run(task)


@contextmanager
def mpi_engine() -> Iterator[Engine | None]:
    """On rank 0, the other ranks as an engine. They serve until it leaves the block, and then get None."""
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "no MPI library was found; load your cluster's MPI module, or install this package's extra [mpich]"
        ) from error
    size = MPI.COMM_WORLD.Get_size()
    if size != launched_ranks():
        raise InputError(
            f"the launcher started {launched_ranks()} ranks, but MPI sees {size}, so each would do the whole study. "
            "Use the mpiexec of the MPI that mpi4py loads, or srun --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)"
        )
    try:
        with MPICommExecutor() as ranks:
            executor = cast(Executor | None, ranks)
            yield (None if executor is None else Engine("MPI", size - 1, lambda task: executor.submit(_run, task)))
    finally:
        _worker.close()
