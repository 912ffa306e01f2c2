"""Heartbeats between the master and the other ranks, beside the tasks.

Some launchers do not notice that a rank has died, and none notices one that hangs. Silence is counted in a rank's
own beats and not by the clock, so a job that was suspended as a whole carries on.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from typing import TYPE_CHECKING

from screener.engines.halt import Halt
from screener.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_BEAT, _STOP = 1, 2  # tags
_TICK_S = 0.1
_TICKS_A_BEAT = 10
_SILENCE_VARIABLE = "SCREENER_RANK_TIMEOUT_S"


def silence_limit_s() -> float:
    """For how long a rank may go unheard."""
    text = os.environ.get(_SILENCE_VARIABLE, "120")
    if not text.isdecimal() or int(text) < 2:
        raise InputError(f"${_SILENCE_VARIABLE} must be a whole number of seconds, at least 2, not {text!r}")
    return int(text)


class Heartbeat:
    """One rank's side. Every rank must make one, and `stop` and then `close` it."""

    def __init__(self, world: MPI.Intracomm, halt: Halt, limit_s: float) -> None:
        self._comm, self._halt, self._limit_s = world.Dup(), halt, limit_s
        self._is_master = world.Get_rank() == 0
        self._heard = dict.fromkeys(range(1, world.Get_size()) if self._is_master else [0], 0)
        self._peers, self._tick = list(self._heard), 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def _send(self, tag: int) -> None:
        for peer in self._peers:
            self._comm.Isend(b"", peer, tag).Free()

    def _listen(self) -> None:
        from mpi4py import MPI

        status = MPI.Status()
        while self._comm.Iprobe(status=status):
            self._comm.Recv(bytearray(), status.source, status.tag)
            if status.tag == _STOP:  # a peer's last message
                del self._heard[status.source]
                if not self._is_master:
                    self._halt.request()
            else:
                self._heard[status.source] = self._tick

    def _beat(self) -> None:
        said_stop = False
        while self._heard or not said_stop:
            if not said_stop and self._stopping.is_set():
                self._send(_STOP)
                said_stop = True
            elif not said_stop and self._tick % _TICKS_A_BEAT == 0:
                self._send(_BEAT)
            self._listen()
            for peer, tick in self._heard.items():
                if (self._tick - tick) * _TICK_S > self._limit_s:
                    lost = f"rank {peer} has been silent for {self._limit_s:g} s"
                    print(f"screener: error: {lost}; the same command carries on", file=sys.stderr, flush=True)
                    self._comm.Abort(1)
            time.sleep(_TICK_S)
            self._tick += 1

    def stop(self) -> None:
        """Send the last message. The master's makes the others halt."""
        self._stopping.set()

    def close(self) -> None:
        """Wait for every peer's last message."""
        self._thread.join()
        self._comm.Free()
