"""The process in which a worker does its tasks: `python -m screener.engines.child REQUESTS REPLIES LIFELINE`."""

import importlib
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from screener.engines.halt import SIGNALS
from screener.errors import ScreenerError


def _leave_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns only when the parent's end closes
    os.killpg(0, signal.SIGKILL)  # this process leads a group of its own, which holds any solver that it started


def _describe(error: Exception) -> str:
    if isinstance(error, ScreenerError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return " ".join(f"{type(error).__name__} in {frame.name}: {error}".split())


def _ready(name: str, shared: bytes) -> Callable[[Any], Any]:
    """A task's function with its shared argument. Its module's `prepare`, if it has one, has been called."""
    module = importlib.import_module(name.partition(":")[0])
    getattr(module, "prepare", lambda: None)()
    return partial(getattr(module, name.partition(":")[2]), pickle.loads(shared))


def serve(requests: Connection, replies: Connection) -> None:
    """Answer each request with (True, the pickled result) or (False, why there is none).

    A request that names a function brings its shared argument. The others bring an item for that function.
    """
    while True:
        try:
            name, argument = requests.recv()
        except (EOFError, OSError):
            return
        try:
            if name:
                function = _ready(name, argument)
            reply: tuple[bool, bytes | str] = True, b"" if name else pickle.dumps(function(pickle.loads(argument)))
        except Exception as error:
            reply = False, _describe(error)
        with suppress(OSError):  # the parent has gone
            replies.send(reply)


if __name__ == "__main__":
    # Schedulers signal every process of a job. What to do about it is the master's decision.
    for number in (*SIGNALS, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    first, second, third = map(int, sys.argv[1:])
    threading.Thread(target=_leave_with_parent, args=(third,), daemon=True).start()
    serve(Connection(first, writable=False), Connection(second, readable=False))
    os._exit(0)  # unloading torch takes longer than many a task
