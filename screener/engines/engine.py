"""The one seam between the work and whatever runs it."""

import math
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from screener.engines.halt import Halt
from screener.engines.worker import Failure, Halted, Reply, Task

Item = TypeVar("Item")

_ATTEMPTS = 2  # a crash may be the machine's doing; the second one is the task's
_AHEAD = 2
_POLL_S = 0.1


@dataclass(frozen=True)
class Engine:
    """Some workers, and a way to have whichever is free call `Worker.run`."""

    name: str
    workers: int
    submit: Callable[[Task], Future[Reply]]
    halt: Halt = field(default_factory=Halt)
    dies_with_a_worker: bool = False

    def warm(self, function: str, count: int) -> None:
        """Have up to so many workers get ready for a function now, so that none does so while others wait for it."""
        for _ in range(min(count, self.workers)):
            self.submit(Task(function, function, pickle.dumps(None), None))

    def map(
        self,
        function: str,
        shared: object,
        items: Iterable[Item],
        time_limit_s: float = math.inf,
        on_start: Callable[[Item], None] = lambda _: None,
    ) -> Iterator[tuple[Item, Any]]:
        """Each item with `function(shared, item)` or a `Failure`, as they finish.

        Work is handed out a little ahead of need. If `items` is a deque, the caller may change it between results.
        The shared argument goes only to workers that lack it. A halt is raised once the results at hand are given.
        """
        waiting = items if isinstance(items, deque) else deque(items)
        key, payload = uuid.uuid4().hex, pickle.dumps(shared) if waiting else b""
        done, running, sent = SimpleQueue[tuple[Future[Reply], Item, Task, int]](), 0, 0

        def start(item: Item, task: Task, crashes: int) -> None:
            self.submit(task).add_done_callback(lambda future: done.put((future, item, task, crashes)))

        while waiting or running:
            while waiting and running < _AHEAD * self.workers and not self.halt.signal:
                on_start(item := waiting.popleft())
                task = Task(function, key, payload if sent < self.workers else None, pickle.dumps(item), time_limit_s)
                start(item, task, 0)
                running, sent = running + 1, sent + 1
            try:
                future, item, task, crashes = done.get(timeout=_POLL_S)
            except Empty:
                self.halt.check()
                continue
            reply = future.result()
            crashed = isinstance(reply, Failure) and reply.crashed
            if isinstance(reply, Halted):
                self.halt.request(reply.signal)
            elif self.halt.signal and (reply is None or crashed):
                continue
            elif reply is None or (crashed and crashes + 1 < _ATTEMPTS):
                start(item, replace(task, shared=payload), crashes + crashed)
            else:
                running -= 1
                yield item, reply if isinstance(reply, Failure) else pickle.loads(reply)
