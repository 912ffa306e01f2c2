"""Workers on MPI ranks, through `mpi4py.futures`. Rank 0 is the master."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import cast

from screener.engines.engine import Engine
from screener.engines.halt import Halt
from screener.engines.heartbeat import Heartbeat, silence_limit_s
from screener.engines.worker import Reply, Task, Worker
from screener.errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_LONGEST_NAP_S = 0.002  # of a rank that looks for messages

_worker: Worker  # this rank's, while it serves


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
    global _worker
    halt, limit_s = Halt(), silence_limit_s()
    _worker = Worker(halt)
    with halt.on_signals(), ExitStack() as stack:
        stack.callback(_worker.close)
        threaded = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        pulse = Heartbeat(MPI.COMM_WORLD, halt, limit_s) if threaded else None
        if pulse:
            stack.callback(pulse.close)
            stack.callback(pulse.stop)
        executor = cast(Executor | None, stack.enter_context(MPICommExecutor(backoff=_LONGEST_NAP_S)))
        if executor is None:
            yield None
            return
        stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        if pulse:
            stack.callback(pulse.stop)
        yield Engine("MPI", size - 1, lambda task: executor.submit(_run, task), halt, dies_with_a_worker=True)
