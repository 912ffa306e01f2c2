"""The process in which a worker does its tasks: `python -m screener.engines.child REQUESTS REPLIES LIFELINE`."""

import importlib
import os
import pickle
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection

from screener.errors import ScreenerError


def _leave_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns only when the parent's end closes
    os._exit(1)


def _describe(error: Exception) -> str:
    if isinstance(error, ScreenerError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return " ".join(f"{type(error).__name__} in {frame.name}: {error}".split())


def serve(requests: Connection, replies: Connection) -> None:
    """Answer each request with (True, the pickled result) or (False, why there is none)."""
    shared = None
    while True:
        try:
            function, payload, item = requests.recv()
        except EOFError:
            return
        try:
            shared = shared if payload is None else pickle.loads(payload)
            module, _, name = function.partition(":")
            replies.send(
                (True, pickle.dumps(getattr(importlib.import_module(module), name)(shared, pickle.loads(item))))
            )
        except Exception as error:
            replies.send((False, _describe(error)))


if __name__ == "__main__":
    # Terminals and schedulers signal every process of a job. What to do about it is the master's decision.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    first, second, third = map(int, sys.argv[1:])
    threading.Thread(target=_leave_with_parent, args=(third,), daemon=True).start()
    serve(Connection(first, writable=False), Connection(second, readable=False))
    os._exit(0)  # unloading torch takes longer than many a task
