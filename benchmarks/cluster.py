"""What the engines (local processes, MPI and Dask) cost. The figures are in docs/performance.md, "Many workers".

    python benchmarks/cluster.py speedup STUDY     how much faster two workers are than one
    python benchmarks/cluster.py idle              how much processor time a waiting MPI rank uses
    python benchmarks/cluster.py master [TASKS]    the master's own time for each contingency, and its memory

The master is the process that hands out contingencies to the workers and stores their results.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import psutil
from common import JOBS

from screener.batch.request import RunOptions, RunRequest, read_request
from screener.batch.run import Master
from screener.batch.screening_inputs import ContingencyToScreen, ScreeningInputs
from screener.engines.choice import open_engine
from screener.results.journal.crash_counts import open_crash_counts
from screener.results.journal.line import encode_record
from screener.results.record import Record
from screener.results.store import open_store

MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "3"]  # the master and two workers
SCREENER = [sys.executable, "-m", "screener"]
FIVE_MICROGRIDS = JOBS / "five_microgrids.toml"

_sample_record: Record | None = None  # in a worker's process, the one result that `instant_task` repeats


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


def instant_task(inputs: ScreeningInputs, item: ContingencyToScreen) -> bytes:
    """Stand in for screening: return one real result, with its neural network, under each contingency's id."""
    global _sample_record
    if _sample_record is None:
        from screener.learn.effort import EFFORTS
        from screener.screening.contingency import screen

        _sample_record = screen(inputs.study, inputs.study.contingencies[0], EFFORTS["standard"])
    row = replace(_sample_record.row, id=item.contingency.id)
    return encode_record(replace(_sample_record, row=row))


def _large_request(output: Path, count: int) -> RunRequest:
    """Return a request for `count` contingencies: the intact system, and copies of one line outage."""
    options = RunOptions(
        only=(),
        effort="standard",
        overwrite=False,
        prover="builtin",
        proof_time_limit_s=600,
        contingency_time_limit_s=3600,
    )
    request = read_request(FIVE_MICROGRIDS, output, options)
    base, outage = request.study.select(["base", "line:97-197"])
    copies = [replace(outage, id=f"line:{number}") for number in range(1, count)]
    contingencies = (base, *copies)
    return replace(
        request,
        study=replace(request.study, contingencies=contingencies),
        wanted=contingencies,
        provenance=replace(request.provenance, ids=[contingency.id for contingency in contingencies]),
    )


def _print_time_per_task(label: str, work: Callable[[], None], count: int) -> None:
    """Do some work, and print the wall time and this process's core time for each of its `count` tasks."""
    wall_started = time.perf_counter()
    core_started = time.process_time()
    work()
    wall_ms = 1e3 * (time.perf_counter() - wall_started) / count
    core_ms = 1e3 * (time.process_time() - core_started) / count
    print(f"{label}: {wall_ms:.2f} ms of wall time and {core_ms:.2f} of the master's core a task")


def master(scratch: Path, tasks: str = "50000") -> None:
    """Time the real master, journal and table on tasks that take no time. Run this under mpiexec for that engine."""
    with open_engine() as engine:
        if engine is None:  # a worker rank, whose work is over
            return
        table = scratch / "t.h5"
        request = _large_request(table, int(tasks))
        count = len(request.wanted)
        Master.task = "cluster:instant_task"  # the workers import this file as the module `cluster`
        with (
            open_store(table, request.provenance) as store,
            open_crash_counts(store.directory, record=engine.dies_with_a_worker) as crash_counts,
        ):
            screening = Master(engine, store, crash_counts, request, progress=None)
            _print_time_per_task(f"{engine.name}, screening", screening.run, count)
            _print_time_per_task(f"{engine.name}, table", store.publish, count)
        memory_mib = psutil.Process(os.getpid()).memory_info().rss // 2**20
        print(f"the master holds {memory_mib} MiB")


BENCHMARKS: dict[str, Callable[..., None]] = {"speedup": speedup, "idle": idle, "master": master}

if __name__ == "__main__":
    benchmark = BENCHMARKS[sys.argv[1]]
    with tempfile.TemporaryDirectory() as directory:
        benchmark(Path(directory), *sys.argv[2:])
