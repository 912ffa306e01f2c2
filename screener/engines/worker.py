"""What every engine's workers run.

A worker hands each task to a long-lived child process. So a crash or a time-out costs one task and never a
rank, and no numerical library starts with more than one thread.
"""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, LifoQueue
from typing import Any, TypeAlias

from screener.engines.halt import Halt

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "HYDRA_", "OMPI_")
_POLL_S = 0.1
_START_S = 1800.0  # for imports from a busy file system, and for compiling the kernels


@dataclass(frozen=True)
class Task:
    """A call of `function(shared, item)`. Arguments and results travel pickled, so a worker imports nothing."""

    function: str  # module:name
    key: str  # names the shared argument, which a worker keeps from one task to the next
    shared: bytes | None
    item: bytes | None  # with none, the worker only gets ready
    time_limit_s: float = math.inf


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result."""

    reason: str
    crashed: bool = False


@dataclass(frozen=True)
class Halted:
    """The worker was asked to stop, which is no fault of the task."""

    signal: int


Reply: TypeAlias = bytes | Failure | Halted | None


class _Child:
    def __init__(self, halt: Halt) -> None:
        environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_PREFIXES)}
        environment |= dict.fromkeys(_ONE_THREAD, "1")
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
        (requests, to_child), (from_child, replies), (lifeline, self._lifeline) = (os.pipe(), os.pipe(), os.pipe())
        theirs = (requests, replies, lifeline)
        command = [sys.executable, "-P", "-m", "screener.engines.child", *map(str, theirs)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=2, pass_fds=theirs, env=environment, process_group=0
        )
        for descriptor in theirs:
            os.close(descriptor)
        self._requests, self._replies = (Connection(to_child, readable=False), Connection(from_child, writable=False))
        self._halt, self._key = halt, ""

    def _ask(self, request: tuple[str, Any], limit_s: float) -> Reply:
        self._requests.send(request)
        deadline = time.monotonic() + limit_s
        while not self._replies.poll(max(min(_POLL_S, deadline - time.monotonic()), 0)):
            if self._halt.signal or time.monotonic() >= deadline:
                self._kill()
                return Failure(f"it took longer than the limit of {limit_s:g} s")
        succeeded, reply = self._replies.recv()
        return bytes(reply) if succeeded else Failure(reply)

    def run(self, task: Task, shared: bytes) -> Reply:
        try:
            if self._key != task.key:  # the task's clock does not run while the child gets ready
                if isinstance(ready := self._ask((task.function, shared), _START_S), Failure):
                    return ready
                self._key = task.key
            return None if task.item is None else self._ask(("", task.item), task.time_limit_s)
        except (EOFError, OSError):
            self._kill()
            status = self._process.returncode
            ending = f"was killed: {signal.strsignal(-status)}" if status < 0 else f"ended with status {status}"
            return Failure(f"its process {ending}", crashed=True)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def _kill(self) -> None:
        if self._process.returncode is None:  # until it is waited for, its group's number is not used again
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def close(self) -> None:
        self._kill()
        self._requests.close()
        self._replies.close()
        os.close(self._lifeline)


class Worker:
    """Runs tasks one at a time, until `halt` is requested."""

    def __init__(self, halt: Halt) -> None:
        self._child: _Child | None = None
        self._halt, self._key, self._shared = halt, "", b""

    def run(self, task: Task) -> Reply:
        """The task's pickled result; None if it came without a shared argument that this worker lacks."""
        if self._halt.signal:
            return Halted(self._halt.signal)
        if task.shared is not None:
            self._key, self._shared = task.key, task.shared
        if task.key != self._key:
            return None
        if self._child is None or not self._child.alive:
            self.close()
            self._child = _Child(self._halt)
        reply = self._child.run(task, self._shared)
        return Halted(self._halt.signal) if self._halt.signal and isinstance(reply, Failure) else reply

    def close(self) -> None:
        """Release the child, once no task is running."""
        if self._child is not None:
            self._child.close()
            self._child = None


class WorkerPool:
    """A worker for each thread that asks for one."""

    def __init__(self) -> None:
        self._halt, self._idle = Halt(), LifoQueue[Worker]()

    def run(self, task: Task) -> Reply:
        """As `Worker.run`."""
        try:
            worker = self._idle.get_nowait()
        except Empty:
            worker = Worker(self._halt)
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)
            if self._halt.signal:
                self.dismiss()

    def dismiss(self) -> None:
        """End the present tasks, and release every child."""
        self._halt.request()
        with suppress(Empty):
            while True:
                self._idle.get_nowait().close()
