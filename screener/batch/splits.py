"""Finishing proofs whose pieces are spread over the workers."""

import pickle
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from screener.batch.check import Check
from screener.engines.engine import Engine
from screener.engines.worker import Failure
from screener.prove.outcome import Outcome, Result

_TASK = "screener.batch.verifying_task:do_piece"
_ATTEMPTS = 3


class Started(NamedTuple):
    """A check that holds if its pickled pieces do, and the check `core` of the same island, if any."""

    check: Check
    pieces: tuple[bytes, ...] = ()
    core: int | None = None


def packed(pieces: Sequence[object]) -> tuple[bytes, ...]:
    """Pieces as the master holds them, so that it need not load the provers."""
    return tuple(map(pickle.dumps, pieces))


def _with_cores(started: Sequence[Started], checks: list[Check]) -> list[Check]:
    """An island's checks stand together, in the order of its certificates."""
    for index, (check, entry) in enumerate(zip(checks, started, strict=True)):
        if entry.core is not None:
            core = checks[index - check.certificate + entry.core]
            checks[index] = check.after(Outcome(core.result, f"its core: {core.detail}"))
    return checks


def finish(engine: Engine, started: Sequence[Started], time_limit_s: float) -> list[Check]:
    """Work off every piece. A certificate's other pieces are dropped once one fails or its core time is spent."""
    checks = [entry.check for entry in started]
    queue = deque(
        (index, 1, piece)
        for index, entry in enumerate(started)
        if entry.check.result is Result.PROVED
        for piece in entry.pieces
    )
    for (index, attempt, piece), reply in engine.map(_TASK, None, queue):
        if isinstance(reply, Failure):  # a lost box is done again, never assumed
            lost = Outcome(Result.UNDECIDED, f"a box was lost {attempt} times: {reply.reason}")
            outcome, seconds, left = (
                (Outcome(Result.PROVED) if attempt < _ATTEMPTS else lost),
                0.0,
                [(attempt + 1, piece)],
            )
        else:
            outcome, seconds, left = reply[0], reply[1], [(1, each) for each in reply[2]]
        checks[index] = checks[index].after(outcome, seconds)
        queue.extendleft((index, *each) for each in left)
        if checks[index].seconds > time_limit_s and any(waiting[0] == index for waiting in queue):
            checks[index] = checks[index].after(Outcome(Result.UNDECIDED, f"the limit of {time_limit_s:g} s ran out"))
        if checks[index].result is not Result.PROVED:
            others = [waiting for waiting in queue if waiting[0] != index]
            queue.clear()
            queue.extend(others)
    return _with_cores(started, checks)
