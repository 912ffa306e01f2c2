"""Heartbeats between the MPI master (rank 0) and the worker ranks, which end the job if a rank falls silent.

Some launchers do not notice that a rank has died, and none notices one that hangs. So `mpi.mpi_engine` gives every rank
a background thread that sends an empty message about once a second: the master to every worker, and each worker to the
master. These are that rank's *peers*. A rank that hears nothing from a peer for too long aborts the whole job, which
can then be started again and resume. An MPI library that does not let several threads call it gets no heartbeats.

Silence is counted in *ticks*, the turns of the thread's own loop, and not by the clock. So a job that was suspended as
a whole carries on.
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

_MASTER_RANK = 0
_BEAT_TAG = 1  # marks the message "I am alive"
_STOP_TAG = 2  # marks a rank's last message
_TICK_S = 0.1  # the pause in each turn of the loop
_TICKS_PER_BEAT = 10
_SILENCE_VARIABLE = "SCREENER_RANK_TIMEOUT_S"


def silence_limit_s() -> float:
    """Return how long a rank may go unheard: $SCREENER_RANK_TIMEOUT_S, or two minutes if that is not set."""
    text = os.environ.get(_SILENCE_VARIABLE, "120")
    if not text.isdecimal() or int(text) < 2:
        raise InputError(f"${_SILENCE_VARIABLE} must be a whole number of seconds, at least 2, not {text!r}")
    return int(text)


class Heartbeat:
    """One rank's heartbeat thread, which starts at once. Every rank must make one, and `stop` and then `close` it."""

    def __init__(self, world: MPI.Intracomm, halt: Halt, limit_s: float) -> None:
        self._communicator = world.Dup()  # a channel of its own, so that heartbeats never mix with tasks
        self._halt = halt
        self._limit_s = limit_s
        self._is_master = world.Get_rank() == _MASTER_RANK
        self._peers = list(range(1, world.Get_size())) if self._is_master else [_MASTER_RANK]
        self._tick = 0
        # For each peer that has not yet sent its last message, the tick at which it was last heard.
        self._last_heard = dict.fromkeys(self._peers, 0)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._beat_until_all_stop, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Have the thread send this rank's last message. The master's last message makes the workers halt."""
        self._stopping.set()

    def close(self) -> None:
        """Wait for every peer's last message, and release the channel."""
        self._thread.join()
        self._communicator.Free()

    def _beat_until_all_stop(self) -> None:
        """Send and listen, until this rank and all its peers have sent their last messages."""
        sent_stop = False
        while self._last_heard or not sent_stop:
            if not sent_stop:
                if self._stopping.is_set():
                    self._send_to_peers(_STOP_TAG)
                    sent_stop = True
                elif self._tick % _TICKS_PER_BEAT == 0:
                    self._send_to_peers(_BEAT_TAG)
            self._receive_waiting_messages()
            self._abort_if_a_peer_is_silent()
            time.sleep(_TICK_S)
            self._tick += 1

    def _send_to_peers(self, tag: int) -> None:
        """Send every peer an empty message, without waiting for it to arrive: the peer may be dead."""
        for peer in self._peers:
            request = self._communicator.Isend(b"", peer, tag)
            request.Free()

    def _receive_waiting_messages(self) -> None:
        """Take every message that has arrived, and note who sent it."""
        from mpi4py import MPI

        status = MPI.Status()
        while self._communicator.Iprobe(status=status):
            self._communicator.Recv(bytearray(), status.source, status.tag)
            if status.tag == _STOP_TAG:
                del self._last_heard[status.source]
                if not self._is_master:
                    self._halt.request()
            else:
                self._last_heard[status.source] = self._tick

    def _abort_if_a_peer_is_silent(self) -> None:
        """End every rank of the job, with status 1, if a peer has gone unheard for longer than the limit."""
        for peer, heard_at_tick in self._last_heard.items():
            silence_s = (self._tick - heard_at_tick) * _TICK_S
            if silence_s > self._limit_s:
                reason = f"rank {peer} has been silent for {self._limit_s:g} s"
                print(f"screener: error: {reason}; the same command carries on", file=sys.stderr, flush=True)
                self._communicator.Abort(1)
