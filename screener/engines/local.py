"""The engine whose workers are all on this machine. It is the default without an MPI launcher.

Each worker is a thread of the master's process, which only waits for a child process that does the computing.
"""

import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from screener.engines.engine import Engine, MachineError
from screener.engines.task import Reply, Task
from screener.engines.worker import WorkerPool


def available_cores() -> int:
    """Return how many cores this process may use. Inside a batch job that can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    cores = os.cpu_count()
    return 1 if cores is None else cores


@contextmanager
def local_engine(count: int | None = None) -> Iterator[Engine]:
    """Open an engine of `count` workers, by default one for each core.

    A worker's process starts only when it is needed, and all of them end with the block.
    """
    if count is None:
        count = available_cores()
    pool = WorkerPool()
    threads = ThreadPoolExecutor(count)

    def submit(task: Task) -> Future[Reply]:
        try:
            return threads.submit(pool.run, task)
        except RuntimeError as error:  # the machine's limit on processes, or its memory, allows no further thread
            raise MachineError(f"{count} workers cannot be started: {error}") from error

    engine = Engine(name="local", workers=count, submit=submit, starts_workers_on_demand=True)
    with engine.halt.on_signals():
        try:
            yield engine
        finally:
            pool.shut_down()
            threads.shutdown(cancel_futures=True)
