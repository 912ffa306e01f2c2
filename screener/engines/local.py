"""Workers on this machine."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from screener.engines.engine import Engine
from screener.engines.worker import WorkerPool


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_engine(count: int | None = None) -> Iterator[Engine]:
    """So many processes, by default one a core. Each starts only when it is needed."""
    crew, count = WorkerPool(), count or available_cores()
    threads = ThreadPoolExecutor(count)
    engine = Engine("local", count, lambda task: threads.submit(crew.run, task))
    with engine.halt.on_signals():
        try:
            yield engine
        finally:
            crew.dismiss()
            threads.shutdown(cancel_futures=True)
