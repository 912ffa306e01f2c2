"""What every engine's workers run.

A worker hands each task to a long-lived child process. So a crash or a time-out costs one task and never a
rank, and no numerical library starts with more than one thread.
"""

import os
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "HYDRA_", "OMPI_")


@dataclass(frozen=True)
class Task:
    """A call of `function(shared, item)`. Arguments and results travel pickled, so a worker imports nothing."""

    function: str  # module:name
    key: str  # names the shared argument, which a worker keeps from one task to the next
    shared: bytes | None
    item: bytes
    time_limit_s: float | None


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result."""

    reason: str
    crashed: bool = False


class _Child:
    def __init__(self) -> None:
        environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_PREFIXES)}
        environment |= dict.fromkeys(_ONE_THREAD, "1")
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
        (requests, to_child), (from_child, replies), (lifeline, self._lifeline) = (os.pipe(), os.pipe(), os.pipe())
        theirs = (requests, replies, lifeline)
        command = [sys.executable, "-P", "-m", "screener.engines.child", *map(str, theirs)]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2, pass_fds=theirs, env=environment)
        for descriptor in theirs:
            os.close(descriptor)
        self._requests, self._replies = (Connection(to_child, readable=False), Connection(from_child, writable=False))
        self.key = ""

    def run(self, task: Task, shared: bytes) -> bytes | Failure:
        try:
            self._requests.send((task.function, None if self.key == task.key else shared, task.item))
            self.key = task.key
            if not self._replies.poll(task.time_limit_s):
                self.kill()
                return Failure(f"it took longer than the limit of {task.time_limit_s:g} s")
            succeeded, reply = self._replies.recv()
        except (EOFError, OSError):
            self.kill()
            status = self._process.returncode
            ending = f"was killed: {signal.strsignal(-status)}" if status < 0 else f"ended with status {status}"
            return Failure(f"its process {ending}", crashed=True)
        return bytes(reply) if succeeded else Failure(reply)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._requests.close()
        self._replies.close()
        os.close(self._lifeline)


class Worker:
    """Runs tasks one at a time."""

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._key, self._shared = "", b""
        self._stopped = False
        self._lock = threading.Lock()

    def run(self, task: Task) -> bytes | Failure | None:
        """The task's pickled result; None if it came without a shared argument that this worker lacks."""
        if task.shared is not None:
            self._key, self._shared = task.key, task.shared
        if task.key != self._key:
            return None
        with self._lock:
            if self._stopped:
                return Failure("the worker was stopped")
            if self._child is None or not self._child.alive:
                self.close()
                self._child = _Child()
        return self._child.run(task, self._shared)

    def stop(self) -> None:
        """End the present task and refuse others. Any thread may call this."""
        with self._lock:
            self._stopped = True
            if self._child is not None:
                self._child.kill()

    def close(self) -> None:
        """Release the child, once no task is running."""
        if self._child is not None:
            self._child.close()
            self._child = None
