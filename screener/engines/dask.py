"""Workers in a Dask cluster: one of our own in this process, one of Slurm jobs, or one that is running already."""

import logging
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, KilledWorker, Scheduler, SpecCluster, Worker

from screener.engines.engine import Engine
from screener.engines.halt import Halt
from screener.engines.local import available_cores
from screener.engines.worker import Failure, Reply, Task, WorkerPool
from screener.errors import InputError, ScreenerError

SLURM = "slurm"

_LOOPBACK = "127.0.0.1"
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}  # its HTTP server cannot be turned off
_CONNECT_S = 20

_crews: dict[str, WorkerPool] = {}  # on a Dask worker, by run


def _run(run: str, task: Task) -> Reply:
    return _crews.setdefault(run, WorkerPool()).run(task)


def _dismiss(run: str) -> None:
    _crews.setdefault(run, WorkerPool()).dismiss()  # it stays, to turn away tasks that are still on their way


def _local_cluster(workers: int) -> Any:
    """Dask's workers only wait for child processes, so threads will do, and no port takes tasks."""
    private = {"protocol": "inproc://", **_NO_DASHBOARD}
    worker = {"cls": Worker, "options": {"nthreads": 1, "memory_limit": 0, **private}}
    return SpecCluster(
        workers=dict.fromkeys(range(workers), worker),
        scheduler={"cls": Scheduler, "options": {"port": 0, **private}},
        silence_logs=logging.ERROR,
    )


def _slurm_cluster(stack: ExitStack, workers: int, interface: str | None) -> Any:
    """One job for each worker, submitted again if it ends. Dask's own configuration gives the rest."""
    from dask_jobqueue import SLURMCluster

    settings = dask.config.get("jobqueue.slurm")
    interface = interface or settings["interface"]
    if not interface:
        raise InputError("Dask on Slurm needs --interface: the network on which jobs reach this machine, such as ib0")
    keys = settings["shared-temp-directory"] or stack.enter_context(
        tempfile.TemporaryDirectory(prefix=".screener-keys-", dir=Path.cwd())
    )
    try:
        cluster = SLURMCluster(
            cores=1,
            processes=1,
            memory=settings["memory"] or "2GB",
            interface=interface,
            security=True,  # whoever can reach a scheduler can run code on it
            shared_temp_directory=keys,
            scheduler_options=_NO_DASHBOARD,
            worker_extra_args=[*settings["worker-extra-args"], "--no-dashboard", f"--dashboard-address={_LOOPBACK}:0"],
        )
        stack.enter_context(cluster).scale(jobs=workers)
        cluster.sync(cluster._correct_state)  # so that a refusal by sbatch is heard
    except (OSError, RuntimeError, ValueError) as error:
        raise ScreenerError(f"the Dask cluster could not be started on Slurm: {error}") from error
    cluster.adapt(minimum=workers, maximum=workers)
    return cluster


def connect(scheduler: Any) -> Client:
    """A client of a scheduler's address, or of a cluster object."""
    try:
        return Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error


def _submit(client: Any, run: str, task: Task) -> Future[Reply]:
    reply, lost = Future[Reply](), "the Dask cluster failed: {}; the same command carries on"
    held: list[Any] = []  # Dask forgets a task once nothing refers to its future

    def pass_on(future: Any) -> None:
        try:
            reply.set_result(future.result())
        except KilledWorker:
            reply.set_result(Failure("it was set aside: each Dask worker that took it died"))
        except BaseException as error:
            reply.set_exception(ScreenerError(lost.format(repr(error))))
        held.clear()

    try:
        held.append(client.submit(_run, run, task, pure=False))
    except Exception as error:
        raise ScreenerError(lost.format(repr(error))) from error
    held[0].add_done_callback(pass_on)
    return reply


def _release(client: Any, run: str) -> None:
    with suppress(Exception):  # a cluster that has gone holds nothing
        client.run(_dismiss, run, on_error="ignore", callback_timeout=5)


@contextmanager
def dask_engine(workers: int | None, scheduler: Any = None, interface: str | None = None) -> Iterator[Engine]:
    """The engine for `scheduler`: nothing for a local cluster, `slurm`, an address, or a cluster object."""
    halt, run = Halt(), uuid.uuid4().hex
    with halt.on_signals(), ExitStack() as stack:
        chatter = logging.getLogger("distributed")
        stack.callback(chatter.setLevel, chatter.level)
        chatter.setLevel(logging.WARNING)
        if scheduler is None:
            workers = workers or available_cores()
            scheduler = stack.enter_context(_local_cluster(workers))
        elif scheduler == SLURM:
            if workers is None:
                raise InputError("Dask on Slurm needs --workers: the number of jobs")
            scheduler = _slurm_cluster(stack, workers, interface)
        with halt.at_once():
            client: Any = stack.enter_context(connect(scheduler))
            if workers is None and not client.nthreads():
                logging.getLogger(__name__).warning("waiting for the Dask cluster's first worker")
                client.wait_for_workers(1)
        stack.callback(_release, client, run)
        yield Engine("Dask", workers or sum(client.nthreads().values()), lambda task: _submit(client, run, task), halt)
