"""Workers on this machine."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import LifoQueue

from screener.engines.seam import Engine, Reply
from screener.engines.worker import Task, Worker


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_engine(count: int | None = None) -> Iterator[Engine]:
    """So many processes, by default one a core. Each starts only when it is needed."""
    workers, idle = [Worker() for _ in range(count or available_cores())], LifoQueue[Worker]()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> Reply:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        yield Engine("local", len(workers), lambda task: threads.submit(run, task))
    finally:
        for worker in workers:
            worker.stop()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()
