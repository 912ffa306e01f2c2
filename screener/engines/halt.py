"""Leaving promptly when a terminal or a scheduler asks, but never in the middle of saving."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Stopped(SystemExit):
    """A signal ended the work. Its code is the one that a shell would give."""


class Halt:
    """A request to stop, which work looks at when it can leave. It takes no lock, so a signal handler may set it."""

    def __init__(self) -> None:
        self.signal = 0
        self._since = 0.0
        self._at_once = False

    def request(self, number: int = signal.SIGTERM) -> None:
        """Ask to stop. Only the first request counts."""
        if not self.signal:
            self._since, self.signal = time.monotonic(), number

    def check(self, grace_s: float = 0.0) -> None:
        """Raise what the request calls for, if there is one that is at least so old."""
        if self.signal and time.monotonic() - self._since >= grace_s:
            raise KeyboardInterrupt if self.signal == signal.SIGINT else Stopped(128 + self.signal)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """A block with nothing to save, which a signal ends wherever it is."""
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False

    def _handle(self, number: int, _: object) -> None:
        self.request(number)
        if self._at_once:
            self._at_once = False
            self.check()

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn INT, TERM and USR1 into requests. Python allows that in the main thread alone."""
        in_main = threading.current_thread() is threading.main_thread()
        previous = {number: signal.signal(number, self._handle) for number in SIGNALS if in_main}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
