"""Stopping promptly when a terminal or a scheduler asks, but never in the middle of saving.

Python would normally end the program, or raise an exception, wherever a signal finds it. While an engine is open, a
signal is only recorded in a `Halt`. The work then calls `Halt.check` at the points where it can safely stop.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (
    signal.SIGINT,  # Ctrl-C
    signal.SIGTERM,  # `kill`, `scancel`, or preemption by Slurm
    signal.SIGUSR1,  # Slurm's warning that the job's time limit is near
)
_SIGNAL_STATUS_OFFSET = 128  # a shell gives a process that signal n has ended the exit status 128 + n


class Stopped(SystemExit):
    """Raised when TERM or USR1 has ended the work. Its code is the exit status that a shell would give."""


class Halt:
    """Records a request to stop. It takes no lock, so a signal handler may set it."""

    def __init__(self) -> None:
        self.signal = 0  # the number of the signal that asked to stop; 0 while none has
        self._requested_at_s = 0.0  # by the monotonic clock
        self._raise_at_once = False  # true inside `at_once`

    def request(self, number: int = signal.SIGTERM) -> None:
        """Ask to stop, as the signal of this number would. Only the first request counts."""
        if not self.signal:
            self._requested_at_s = time.monotonic()  # first, so that whoever sees the signal finds its time
            self.signal = number

    def check(self, grace_s: float = 0.0) -> None:
        """If a stop was requested at least `grace_s` ago, raise `KeyboardInterrupt` for Ctrl-C, or else `Stopped`."""
        if not self.signal or time.monotonic() - self._requested_at_s < grace_s:
            return
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        raise Stopped(_SIGNAL_STATUS_OFFSET + self.signal)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Mark a block that has nothing to save, so that a signal ends it wherever it is."""
        self._raise_at_once = True
        try:
            self.check()
            yield
        finally:
            self._raise_at_once = False

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Within the block, turn INT, TERM and USR1 into requests to stop.

        Python lets only the main thread handle signals, so in any other thread this does nothing.
        """
        previous_handlers = {}
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                previous_handlers[number] = signal.signal(number, self._handle_signal)
        try:
            yield
        finally:
            for number, handler in previous_handlers.items():
                # None stands for a handler that was installed outside Python, and that Python cannot put back.
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle_signal(self, number: int, _frame: object) -> None:
        """Record a signal, and inside `at_once` act on it straight away."""
        self.request(number)
        if self._raise_at_once:
            self._raise_at_once = False  # so that a second signal does not interrupt the cleaning up
            self.check()
