"""The program that a worker's child process runs. The tasks are actually computed here.

`child_process.ChildProcess` starts it as `python -m screener.engines.child REQUESTS REPLIES LIFELINE`. The arguments
are the file descriptors of three pipes to the parent. Requests arrive on the first, and replies leave on the second.
Nothing is ever written to the third: it closes when the parent dies, and the child then ends too.
"""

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

from screener.engines.halt import STOP_SIGNALS
from screener.engines.task import Failure, PrepareRequest
from screener.errors import ScreenerError


def _die_with_parent(lifeline: int) -> None:
    """Wait until the parent has gone, and then kill this process and all that it started."""
    os.read(lifeline, 1)  # returns only when the parent's end closes
    os.killpg(0, signal.SIGKILL)  # 0 is its own group, which also holds any solver that it started


def _describe(error: Exception) -> str:
    """Put an exception into words for the user. An unexpected one is given with its type and where it was raised."""
    if isinstance(error, ScreenerError):
        return str(error)
    innermost_frame = traceback.extract_tb(error.__traceback__)[-1]
    message = f"{type(error).__name__} in {innermost_frame.name}: {error}"
    return " ".join(message.split())  # on one line


def _prepare(request: PrepareRequest) -> Callable[[Any], Any]:
    """Import the requested function, and return it with the shared argument filled in.

    If the function's module has a `prepare`, that is called first, with the shared argument. Slow start-up work belongs
    there, because it does not count against any task's time limit.
    """
    module_name, _, function_name = request.function.partition(":")
    module = importlib.import_module(module_name)
    shared = pickle.loads(request.shared)
    if hasattr(module, "prepare"):
        module.prepare(shared)
    return partial(getattr(module, function_name), shared)


def serve(requests: Connection, replies: Connection) -> None:
    """Answer requests until the parent closes the pipe.

    A `PrepareRequest` always comes first, and is answered with empty bytes. An `ItemRequest` is answered with the
    pickled result. If either raises an exception, the answer is a `Failure` and the process carries on.
    """
    while True:
        try:
            request = requests.recv()
        except (EOFError, OSError):
            return
        reply: bytes | Failure
        try:
            if isinstance(request, PrepareRequest):
                function = _prepare(request)  # kept for the item requests that follow
                reply = b""
            else:
                reply = pickle.dumps(function(pickle.loads(request.item)))
        except Exception as error:
            reply = Failure(_describe(error))
        with suppress(OSError):  # the parent has gone
            replies.send(reply)


def main() -> None:
    """Serve the parent on the pipes that the command line names."""
    # Schedulers signal every process of a job. What to do about it is the master's decision.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # A process outside the terminal's foreground group could otherwise be suspended for printing.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)

    requests, replies, lifeline = map(int, sys.argv[1:])
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    serve(Connection(requests, writable=False), Connection(replies, readable=False))
    os._exit(0)  # an ordinary exit would unload torch, which takes longer than many a task


if __name__ == "__main__":
    main()
