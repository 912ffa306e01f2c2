"""The program that a worker's child process runs. The tasks are actually computed here.

`child_process.ChildProcess` starts it as `python -m screener.engines.child REQUESTS REPLIES LIFELINE`. The arguments
are the file descriptors of three pipes to the parent. Requests arrive on the first, and replies leave on the second.
Nothing is ever written to the third: it closes when the parent dies, and the child then ends too.
"""

import errno
import gc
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
from types import ModuleType
from typing import Any

from screener.engines.halt import STOP_SIGNALS
from screener.engines.task import Failure, MachineFault, PrepareRequest
from screener.errors import InputError, InstallationError, ScreenerError

# torch, and C++ code in general, report a lack of memory as a RuntimeError with one of these in its message.
_OUT_OF_MEMORY_WORDS = ("can't allocate memory", "bad_alloc")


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


def _is_out_of_memory(error: BaseException) -> bool:
    """Return whether an exception says that there was not enough memory."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) or any(words in str(error) for words in _OUT_OF_MEMORY_WORDS)


def _failure_of_item(error: Exception) -> Failure | MachineFault:
    """Return the reply to an item that raised `error`, judging by it and by the exceptions that caused it.

    An item is only numbers, so it is not to blame if a module cannot be imported, a program cannot start, or the
    operating system refuses a call. A lack of memory may be its doing or the machine's, like a crash.
    """
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        if _is_out_of_memory(cause):
            return Failure(f"it ran out of memory: {_describe(error)}", crashed=True)
        if isinstance(cause, ImportError | InstallationError) or (
            isinstance(cause, OSError) and cause.errno is not None
        ):
            return MachineFault(_describe(error))
        cause = cause.__cause__
    return Failure(_describe(error))


def _import(module_name: str) -> ModuleType:
    """Import a task's module. The many objects of its libraries last for good, so the garbage collector skips them."""
    if module_name in sys.modules:
        return sys.modules[module_name]
    gc.disable()
    try:
        return importlib.import_module(module_name)
    finally:
        gc.freeze()
        gc.enable()


def _prepare(request: PrepareRequest) -> Callable[[Any], Any]:
    """Import the requested function, and return it with the shared argument filled in.

    If the function's module has a `prepare`, that is called first, with the shared argument. Slow start-up work belongs
    there, because it does not count against any task's time limit.
    """
    module_name, _, function_name = request.function.partition(":")
    module = _import(module_name)
    shared = pickle.loads(request.shared)
    if hasattr(module, "prepare"):
        module.prepare(shared)
    return partial(getattr(module, function_name), shared)


def serve(requests: Connection, replies: Connection) -> None:
    """Answer requests until the parent closes the pipe.

    A `PrepareRequest` always comes first, and is answered with empty bytes. An `ItemRequest` is answered with the
    pickled result. If either raises an exception, the answer says so and the process carries on.
    """
    while True:
        try:
            request = requests.recv()
        except (EOFError, OSError):
            return
        reply: bytes | Failure | MachineFault
        try:
            if isinstance(request, PrepareRequest):
                function = _prepare(request)  # kept for the item requests that follow
                reply = b""
            else:
                reply = pickle.dumps(function(pickle.loads(request.item)))
        except Exception as error:
            reply = MachineFault(_describe(error)) if isinstance(request, PrepareRequest) else _failure_of_item(error)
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
