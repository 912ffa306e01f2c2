"""A worker's handle on its child process: starting it, sending it tasks, enforcing time limits, and killing it.

`worker.Worker` owns one `ChildProcess` at a time. The program at the other end of the pipes is `child.py`.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from screener.engines.halt import Halt
from screener.engines.task import Failure, ItemRequest, MachineFault, PrepareRequest, Reply, Task

# The environment variables that set how many threads the numerical libraries start.
_THREAD_COUNT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# The variables that MPI launchers set begin with these. The child is no rank, and must not pass for one.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "HYDRA_", "OMPI_")
# Unless the user sets these, the C library keeps so many freed bytes for reuse. Otherwise it would hand each large
# temporary array back to the system, and spend longer on mapping the next one than on computing it.
_ALLOCATOR_SETTINGS = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20)}
_POLL_S = 0.1  # how often a wait for the child looks for a request to stop
_PREPARE_LIMIT_S = 1800.0  # enough for imports from a busy file system, and for compiling the kernels
_STANDARD_ERROR = 2  # its file descriptor
# No item causes these: code for another processor, and failing memory or a library whose file has gone.
_MACHINE_SIGNALS = (signal.SIGILL, signal.SIGBUS)


def _child_environment() -> dict[str, str]:
    """Return this process's environment, changed so that the child uses one thread and finds the same modules."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}
    for name in _THREAD_COUNT_VARIABLES:
        environment[name] = "1"
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return _ALLOCATOR_SETTINGS | environment


def _pipe(closing_read_end: ExitStack, closing_write_end: ExitStack) -> tuple[int, int]:
    """Return the file descriptors of a new pipe's read end and write end, each to be closed by its own stack."""
    read_end, write_end = os.pipe()
    closing_read_end.callback(os.close, read_end)
    closing_write_end.callback(os.close, write_end)
    return read_end, write_end


class ChildProcess:
    """A running child process, which computes one task at a time. It is killed if `halt` is requested during a task.

    Making one raises `OSError` if the machine has no process or file descriptor to spare.
    """

    def __init__(self, halt: Halt) -> None:
        environment = _child_environment()
        with ExitStack() as childs, ExitStack() as ours:
            requests_read, requests_write = _pipe(childs, ours)
            replies_read, replies_write = _pipe(ours, childs)
            lifeline_read, lifeline_write = _pipe(childs, ours)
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
            ours.pop_all()  # the process has started, so these ends stay open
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
        for them. Return the pickled result, a `Failure` or a `MachineFault`. Whatever goes wrong while the child gets
        ready is the last, since it has not seen the item yet. A task with no item only makes the child get ready, and
        returns None. After a time-out or a crash the caller must start another child.
        """
        if self._prepared_key != task.shared_key:  # the task's clock does not run while the child gets ready
            reply = self._ask(PrepareRequest(task.function, shared), _PREPARE_LIMIT_S)
            if not isinstance(reply, bytes):
                return MachineFault(f"while it got ready, {reply.reason}")
            self._prepared_key = task.shared_key
        if task.item is None:
            return None
        return self._ask(ItemRequest(task.item), task.time_limit_s)

    def close(self) -> None:
        """Kill the process, and close the pipes to it."""
        self._kill()
        self._requests.close()
        self._replies.close()
        os.close(self._lifeline)

    def _ask(self, request: PrepareRequest | ItemRequest, limit_s: float) -> bytes | Failure | MachineFault:
        """Send a request, and return its reply or why there is none."""
        try:
            self._requests.send(request)
            return self._wait_for_reply(limit_s)
        except (EOFError, OSError):  # a pipe has closed, so the child has died
            self._kill()
        if -self._process.returncode in _MACHINE_SIGNALS:
            return MachineFault(self._describe_death())
        return Failure(self._describe_death(), crashed=True)

    def _wait_for_reply(self, limit_s: float) -> bytes | Failure | MachineFault:
        """Wait for the child's reply. Kill the child at the time limit, or at a request to stop."""
        deadline = time.monotonic() + limit_s
        while True:
            time_left_s = max(deadline - time.monotonic(), 0)
            if self._replies.poll(min(_POLL_S, time_left_s)):
                reply: bytes | Failure | MachineFault = self._replies.recv()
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
