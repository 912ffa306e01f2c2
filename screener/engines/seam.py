"""The one seam between the work and whatever runs it."""

import pickle
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from screener.engines.worker import Failure, Task

Item = TypeVar("Item")
Reply: TypeAlias = bytes | Failure | None

_ATTEMPTS = 2  # a crash may be the machine's doing; the second one is the task's
_AHEAD = 2
_POLL_S = 0.2


@dataclass(frozen=True)
class Engine:
    """Some workers, and a way to have whichever is free call `Worker.run`."""

    name: str
    workers: int
    submit: Callable[[Task], Future[Reply]]

    def map(
        self, function: str, shared: object, items: Iterable[Item], time_limit_s: float | None = None
    ) -> Iterator[tuple[Item, Any]]:
        """Each item with `function(shared, item)` or a `Failure`, as they finish.

        Work is handed out a little ahead of need. If `items` is a deque, the caller may change it between results.
        The shared argument goes only to workers that lack it.
        """
        waiting, running = (
            items if isinstance(items, deque) else deque(items),
            dict[Future[Reply], tuple[int, Item, Task]](),
        )
        key, payload = uuid.uuid4().hex, pickle.dumps(shared) if waiting else b""
        crashes, sent = Counter[int](), 0
        while waiting or running:
            while waiting and len(running) < _AHEAD * self.workers:
                item = waiting.popleft()
                task = Task(function, key, payload if sent < self.workers else None, pickle.dumps(item), time_limit_s)
                running[self.submit(task)], sent = (sent, item, task), sent + 1
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                number, item, task = running.pop(future)
                reply = future.result()
                crashes[number] += isinstance(reply, Failure) and reply.crashed
                if reply is None or (isinstance(reply, Failure) and reply.crashed and crashes[number] < _ATTEMPTS):
                    running[self.submit(replace(task, shared=payload))] = (number, item, task)
                else:
                    yield item, reply if isinstance(reply, Failure) else pickle.loads(reply)
