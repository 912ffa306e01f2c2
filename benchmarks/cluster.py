"""What the engines (local processes, MPI and Dask) cost. The figures are in docs/performance.md, "Many workers".

    python benchmarks/cluster.py speedup STUDY              how much faster two workers are than one
    python benchmarks/cluster.py idle                       how much processor time a waiting MPI rank uses
    python benchmarks/cluster.py master [TASKS [TASK_MS]]   what the master, and the table, cost for each contingency

The master is the process that hands out contingencies to the workers and stores their results. `master` also measures
the first release, if that comes first in PYTHONPATH, so screener's modules are imported where they are needed.
"""

import base64
import json
import resource
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil

MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "3"]  # the master and two workers
SCREENER = [sys.executable, "-m", "screener"]
FIVE_MICROGRIDS = Path(__file__).parent.parent / "jobs" / "five_microgrids.toml"
IS_FIRST_RELEASE = find_spec("screener.batch.request") is None

# The stored entries in which one contingency of a real study differs from the next. The others, such as the gains and
# the borrowed weights, repeat. Regions (`lower`, `upper`) and voltages do so too, most of the time.
OWN_ENTRIES = {"admittance", "angle_rad", "power_pu", "residual", "equilibrium", "initial_state", "margin", "d_star"}
OFTEN_OWN_ENTRIES = {"lower", "upper", "quadratic", "linear", "multipliers", "voltage_pu", "omega_rad_s"}
OFTEN = 5  # one contingency in so many has its own of those
WARM_UP_TASKS = 20


class Times(NamedTuple):
    """What a run took, in seconds."""

    wall_s: float
    core_s: float  # of the master's process
    publishing_s: float  # the part of `wall_s` from the last result to the published table


def speedup(scratch: Path, study: str) -> None:
    """Print a study's wall time on one local worker, and on two workers of each engine."""
    print("| engine | workers | wall s | speed-up |\n|---|---|---|---|")
    times_s = []
    for engine, workers in (("local", 1), ("local", 2), ("mpi", 2), ("dask", 2)):
        launcher = MPIEXEC if engine == "mpi" else []
        options = ["-o", str(scratch / f"{engine}{workers}.h5"), f"--engine={engine}", f"--workers={workers}"]
        started = time.perf_counter()
        subprocess.run([*launcher, *SCREENER, "run", study, *options], check=True, capture_output=True)
        wall_s = time.perf_counter() - started
        times_s.append(wall_s)
        print(f"| {engine} | {workers} | {wall_s:.1f} | {times_s[0] / wall_s:.2f} |", flush=True)


def idle(scratch: Path) -> None:
    """Print each rank's share of a core, while one long contingency keeps a single worker's child process busy."""
    options = ["-o", str(scratch / "t.h5"), "--effort=thorough", "--only=base"]
    command = [*MPIEXEC, *SCREENER, "run", str(FIVE_MICROGRIDS), *options]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        process.stderr.readline()  # the first line of progress: the study is loaded
        time.sleep(2)
        ranks = [child for child in process.children(recursive=True) if child.cmdline()[:3] == SCREENER]
        for rank in ranks:
            rank.cpu_percent()  # the next call measures from this one
        time.sleep(10)
        print("share of a core, by rank:", ", ".join(f"{rank.cpu_percent():.1f} %" for rank in ranks))
        process.communicate()


def _named(today: str, first_release: str) -> Any:
    """Return what has one of these two names, "module:name" below `screener`, in the release that is measured."""
    module, _, name = (first_release if IS_FIRST_RELEASE else today).partition(":")
    return getattr(import_module(f"screener.{module}"), name)


@cache
def _sample_parts() -> list[Any]:
    """Screen the intact system, with its neural network, and return the JSON of each part of its journal line."""
    from screener.learn.effort import EFFORTS
    from screener.screening.contingency import screen
    from screener.study.study import load_study

    study = load_study(FIVE_MICROGRIDS)
    encode = _named("results.journal.line:encode_record", "results.line:encode")
    _, *parts = encode(screen(study, study.contingencies[0], EFFORTS["standard"])).split(b"\t")
    return [json.loads(part) for part in parts]


def _varied(tree: dict[str, Any], names: set[str], change: float) -> dict[str, Any]:
    """Return a part of a journal line, with `change` added to the numbers of the entries that have these names."""
    varied = dict(tree)
    for name, value in tree.items():
        if name in names and isinstance(value, float):
            varied[name] = value + change
        elif name in names and "zlib" not in value:
            numbers = np.frombuffer(base64.b64decode(value["base64"]), value["dtype"]) + change
            varied[name] = value | {"base64": base64.b64encode(numbers.tobytes()).decode()}
        elif isinstance(value, dict) and "base64" not in value:
            varied[name] = _varied(value, names, change)
    return varied


def stand_in_task(_inputs: object, item: Any) -> bytes:
    """Stand in for screening: wait for as long as the contingency's id says, and return a real result, varied."""
    contingency = item.event if IS_FIRST_RELEASE else item.contingency
    number = 0
    if contingency.id != "base":
        _, number_text, task_ms = contingency.id.split(":")
        number = int(number_text)
        time.sleep(float(task_ms) / 1e3)
    row, *others = _sample_parts()
    names = OWN_ENTRIES if number % OFTEN else OWN_ENTRIES | OFTEN_OWN_ENTRIES
    parts = [_varied(part, names, number * 1e-12) for part in (row | {"id": contingency.id}, *others)]
    body = "\t".join(json.dumps(part, separators=(",", ":")) for part in parts).encode()
    return b"%08x\t%s\n" % (zlib.crc32(body), body)


def _large_request(output: Path, count: int, task_ms: float) -> Any:
    """Return a request for `count` contingencies: the intact system, and copies of one line outage."""
    # No --only, no --overwrite, and the default time limits. The two releases name these fields differently.
    options = _named("batch.request:RunOptions", "batch.order:Options")((), "standard", False, "builtin", 600, 3600)
    request = _named("batch.request:read_request", "batch.order:read_order")(FIVE_MICROGRIDS, output, options)
    base, outage = request.study.select(["base", "line:97-197"])
    copies = [replace(outage, id=f"line:{number}:{task_ms:g}") for number in range(1, count)]
    contingencies = (base, *copies)
    return replace(
        request,
        study=replace(request.study, contingencies=contingencies),
        wanted=contingencies,
        provenance=replace(request.provenance, ids=[contingency.id for contingency in contingencies]),
    )


def _time_run(engine: Any, table: Path, count: int, task_ms: float, *, with_table: bool) -> Times:
    """Time a run of `count` stand-in tasks, either up to the published table or with nothing but the journal."""
    from screener.batch.run import Master
    from screener.results.store import open_store

    request = _large_request(table, count, task_ms)
    open_crash_counts = _named("results.journal.crash_counts:open_crash_counts", "results.strikes:open_strikes")
    with ExitStack() as stack:
        stack.enter_context(patch.object(Master, "task", "cluster:stand_in_task"))  # workers import this file so
        if not with_table and not IS_FIRST_RELEASE:
            stack.enter_context(patch("screener.results.early_table.EarlyTable.start_beside"))
        store = stack.enter_context(open_store(table, request.provenance))
        crash_counts = stack.enter_context(open_crash_counts(store.directory, record=engine.dies_with_a_worker))
        started_s = time.perf_counter()
        core_started_s = time.process_time()
        Master(engine, store, crash_counts, request, None).run()
        screened_s = time.perf_counter()
        if with_table:
            store.publish()
        ended_s = time.perf_counter()
        return Times(ended_s - started_s, time.process_time() - core_started_s, ended_s - screened_s)


def master(scratch: Path, tasks: str = "50000", task_ms: str = "0") -> None:
    """Time the real master, journal and table on tasks that only wait. Run this under mpiexec for that engine.

    If the tasks take no time, the master is never idle, which is the worst case for the table.
    """
    from screener.engines.choice import open_engine

    count = int(tasks)
    with open_engine() as engine:
        if engine is None:  # a worker rank, whose work is over
            return
        _time_run(engine, scratch / "warm.h5", WARM_UP_TASKS * engine.workers, 0, with_table=True)
        without = _time_run(engine, scratch / "journal.h5", count, float(task_ms), with_table=False)
        whole = _time_run(engine, scratch / "t.h5", count, float(task_ms), with_table=True)
    for label, wall_s, core_s in (
        ("with the journal only", without.wall_s, without.core_s),
        ("with the table", whole.wall_s, whole.core_s),
        ("the table adds", whole.wall_s - without.wall_s, whole.core_s - without.core_s),
    ):
        wall_ms = 1e3 * wall_s / count
        core_ms = 1e3 * core_s / count
        print(f"{engine.name}, {label}: {wall_ms:.2f} ms of wall time and {core_ms:.2f} of the master's core a task")
    publishing_ms = 1e3 * whole.publishing_s / count
    print(f"from the last result to the table: {whole.publishing_s:.2f} s, or {publishing_ms:.2f} ms a task")
    print(f"the table has {(scratch / 't.h5').stat().st_size / 2**20:.0f} MiB")
    print(f"the master held at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 2**10} MiB")


BENCHMARKS: dict[str, Callable[..., None]] = {"speedup": speedup, "idle": idle, "master": master}

if __name__ == "__main__":
    benchmark = BENCHMARKS[sys.argv[1]]
    with tempfile.TemporaryDirectory() as directory:
        benchmark(Path(directory), *sys.argv[2:])
