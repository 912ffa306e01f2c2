"""A worker's handle on its child process: starting it, sending it tasks, enforcing time limits, and killing it.

`worker.Worker` owns one `ChildProcess` at a time. The program at the other end of the pipes is `child.py`.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from screener.engines.halt import Halt
from screener.engines.task import Failure, ItemRequest, PrepareRequest, Reply, Task

# The environment variables that set how many threads the numerical libraries start.
_THREAD_COUNT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# The variables that MPI launchers set begin with these. The child is no rank, and must not pass for one.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "HYDRA_", "OMPI_")
_POLL_S = 0.1  # how often a wait for the child looks for a request to stop
_PREPARE_LIMIT_S = 1800.0  # enough for imports from a busy file system, and for compiling the kernels
_STANDARD_ERROR = 2  # its file descriptor


def _child_environment() -> dict[str, str]:
    """Return this process's environment, changed so that the child uses one thread and finds the same modules."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}
    for name in _THREAD_COUNT_VARIABLES:
        environment[name] = "1"
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return environment


class ChildProcess:
    """A running child process, which computes one task at a time. It is killed if `halt` is requested during a task."""

    def __init__(self, halt: Halt) -> None:
        environment = _child_environment()
        requests_read, requests_write = os.pipe()
        replies_read, replies_write = os.pipe()
        lifeline_read, lifeline_write = os.pipe()
        child_ends = (requests_read, replies_write, lifeline_read)
        self._process = subprocess.Popen(
            # With -P, Python does not add the working directory to its search path.
            [sys.executable, "-P", "-m", "screener.engines.child", *map(str, child_ends)],
            stdin=subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,  # standard output is kept for the command's results
            pass_fds=child_ends,
            env=environment,
            process_group=0,  # a group of its own, so that one kill also ends any solver that it starts
        )
        for descriptor in child_ends:
            os.close(descriptor)
        self._requests = Connection(requests_write, readable=False)
        self._replies = Connection(replies_read, writable=False)
        self._lifeline = lifeline_write  # never written to; the child exits when this pipe closes, even in a crash
        self._halt = halt  # its `signal` is 0 until a stop is requested
        self._prepared_key = ""  # the `shared_key` of the tasks that the child is ready for; empty at first

    @property
    def alive(self) -> bool:
        """Whether the process is still running."""
        return self._process.poll() is None

    def run(self, task: Task, shared: bytes) -> Reply:
        """Compute a task whose pickled shared argument is `shared`.

        Tasks with the same `shared_key` have the same function and shared argument, so the child gets ready only once
        for them. Return the pickled result or a `Failure`. A task with no item only makes the child get ready, and
        returns None. After a time-out or a crash the child is dead, and the caller must start another. Only a crash
        sets the failure's `crashed`, which makes the engine try the task once more.
        """
        try:
            if self._prepared_key != task.shared_key:  # the task's clock does not run while the child gets ready
                reply = self._ask(PrepareRequest(task.function, shared), _PREPARE_LIMIT_S)
                if isinstance(reply, Failure):
                    return reply
                self._prepared_key = task.shared_key
            if task.item is None:
                return None
            return self._ask(ItemRequest(task.item), task.time_limit_s)
        except (EOFError, OSError):  # a pipe has closed, so the child has died
            self._kill()
            return Failure(self._describe_death(), crashed=True)

    def close(self) -> None:
        """Kill the process, and close the pipes to it."""
        self._kill()
        self._requests.close()
        self._replies.close()
        os.close(self._lifeline)

    def _ask(self, request: PrepareRequest | ItemRequest, limit_s: float) -> bytes | Failure:
        """Send a request and wait for its reply. Kill the child at the time limit, or at a request to stop."""
        self._requests.send(request)
        deadline = time.monotonic() + limit_s
        while True:
            time_left_s = max(deadline - time.monotonic(), 0)
            if self._replies.poll(min(_POLL_S, time_left_s)):
                reply: bytes | Failure = self._replies.recv()
                return reply
            if self._halt.signal or time.monotonic() >= deadline:
                self._kill()
                # After a request to stop, the worker reports `Halted` in place of this.
                return Failure(f"it took longer than the limit of {limit_s:g} s")

    def _describe_death(self) -> str:
        """Say how the process ended. A negative status is minus the number of the signal that killed it."""
        status = self._process.returncode
        if status < 0:
            return f"its process was killed: {signal.strsignal(-status)}"
        return f"its process ended with status {status}"

    def _kill(self) -> None:
        """Kill the process and its group, and wait until it has ended."""
        # Once the process has been waited for, its group's number may belong to another program. So the group is then
        # left alone, and a solver that is still in it ends at its own limit on processor time.
        if self._process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):  # either can mean that the group has just ended
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
