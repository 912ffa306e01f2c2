"""The one interface between the work and whatever runs it.

The master (the process that hands out work, in `screener.batch`) calls `Engine.map` to have a function applied to many
items, such as contingencies. The modules `local`, `mpi` and `dask` each build an `Engine`, and differ only in how a
task reaches a worker. Handing out, trying again after a crash, and stopping on a signal are done here for all three.
"""

import math
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from screener.engines.halt import Halt
from screener.engines.task import Failure, Halted, MachineFault, Reply, Task
from screener.errors import ScreenerError

Item = TypeVar("Item")

_CRASHES_BEFORE_FAILURE = 2  # one crash may be the machine's doing; a second one is the task's
_TASKS_PER_WORKER = 2  # handed out at a time: one runs and one waits, so that no worker waits for the master
_POLL_S = 0.1  # how often a wait for results looks for a request to stop


class MachineError(ScreenerError):
    """The work has stopped because a machine is at fault, and not what it was asked to compute."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}; what was finished is kept, and once that is mended the same command carries on")


class _Attempt(NamedTuple, Generic[Item]):
    """One submission of a task."""

    item: Item  # as the caller gave it, not pickled
    task: Task
    earlier_crashes: int  # of this task
    future: Future[Reply]


@dataclass(frozen=True)
class Engine:
    """Some workers, and a way to give a task to whichever of them is free."""

    name: str  # for messages: "local", "MPI" or "Dask"
    workers: int  # how many tasks can run at once
    submit: Callable[[Task], Future[Reply]]  # has a free worker call `Worker.run` on the task, without waiting for it
    halt: Halt = field(default_factory=Halt)  # records a request to stop; its `signal` is 0 until there is one
    dies_with_a_worker: bool = False  # whether the death of one worker ends the whole run, as it does under MPI
    starts_workers_on_demand: bool = False  # whether a worker is made only when a task finds no idle one

    def warm_up(self, function: str, task_count: int, shared: object = None) -> None:
        """Have workers get ready for `function` now, so that none does so later while others wait for it.

        No more workers are asked than the `task_count` tasks to come can use. This does not wait for them. `shared`
        is given to the function's `prepare`.
        """
        for _ in range(min(task_count, self.workers)):
            self.submit(Task(function=function, shared_key=uuid.uuid4().hex, shared=pickle.dumps(shared), item=None))

    def map(
        self,
        function: str,
        shared: object,
        items: Iterable[Item],
        time_limit_s: float = math.inf,
        on_start: Callable[[Item], None] = lambda _: None,
    ) -> Iterator[tuple[Item, Any]]:
        """Yield each item with the result of `function(shared, item)`, or with a `Failure`, in the order of finishing.

        `function` is written "module:name", and `time_limit_s` holds for each call. `on_start` is told of each item as
        it is handed out, which is a little before a worker is free for it. If `items` is a deque, the caller may add
        and remove waiting items between results.

        `shared` may be large, so it goes only with the first tasks, one for each worker, and later to any worker that
        turns out to lack it. A task that crashes its process is tried once more. After a request to stop, the results
        at hand are yielded, and then `Stopped` or `KeyboardInterrupt` is raised. Likewise, a worker that cannot work
        at all leads to `MachineError`: it would otherwise fail item after item, faster than the others finish theirs.
        """
        waiting = items if isinstance(items, deque) else deque(items)
        if not waiting:
            return
        shared_key = uuid.uuid4().hex
        pickled_shared = pickle.dumps(shared)
        answered = SimpleQueue[_Attempt[Item]]()
        handed_out = 0  # items so far
        under_way = 0  # items that have been handed out and not yet yielded
        fault: MachineFault | None = None  # that of a worker which cannot work

        def start(item: Item, task: Task, earlier_crashes: int) -> None:
            future = self.submit(task)
            future.add_done_callback(lambda done: answered.put(_Attempt(item, task, earlier_crashes, done)))

        while waiting or under_way:
            while waiting and under_way < _TASKS_PER_WORKER * self.workers and not self.halt.signal and not fault:
                item = waiting.popleft()
                on_start(item)
                task = Task(
                    function=function,
                    shared_key=shared_key,
                    shared=pickled_shared if handed_out < self.workers else None,
                    item=pickle.dumps(item),
                    time_limit_s=time_limit_s,
                )
                start(item, task, earlier_crashes=0)
                under_way += 1
                handed_out += 1

            try:
                attempt = answered.get(timeout=_POLL_S)
            except Empty:
                self.halt.check()
                if fault:
                    raise MachineError(fault.reason) from None
                continue

            reply = attempt.future.result()  # None if the worker lacked the shared argument
            crashed = isinstance(reply, Failure) and reply.crashed
            crashes = attempt.earlier_crashes + 1 if crashed else attempt.earlier_crashes
            # The first three cases leave the item in `under_way`. So the loop cannot end as if all were done: it goes
            # on until no reply is at hand, and then raises.
            if isinstance(reply, Halted):
                self.halt.request(reply.signal)
            elif isinstance(reply, MachineFault):
                fault = reply
            elif (self.halt.signal or fault) and (reply is None or crashed):
                continue  # nothing starts again while stopping, and a crash then need not be the task's fault
            elif reply is None or (crashed and crashes < _CRASHES_BEFORE_FAILURE):
                start(attempt.item, replace(attempt.task, shared=pickled_shared), earlier_crashes=crashes)
            elif isinstance(reply, Failure):
                under_way -= 1
                yield attempt.item, reply
            else:
                under_way -= 1
                yield attempt.item, pickle.loads(reply)
