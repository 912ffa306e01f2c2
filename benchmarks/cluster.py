"""What the engines cost: `python benchmarks/cluster.py [speedup STUDY | idle | master [TASKS]]`."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil
from common import JOBS

from screener.batch.request import RunOptions, read_request
from screener.batch.run import Master
from screener.batch.screening_inputs import ContingencyToScreen, ScreeningInputs
from screener.engines.choice import open_engine
from screener.results.journal.crash_counts import open_crash_counts
from screener.results.journal.line import encode
from screener.results.record import Record
from screener.results.store import open_store

MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "3"]
SCREENER = [sys.executable, "-m", "screener"]
FIVE = JOBS / "five_microgrids.toml"

_records: list[Record] = []


def speedup(scratch: Path, study: str) -> None:
    """One study on one worker, and on two of each engine."""
    print("| engine | workers | wall s | speed-up |\n|---|---|---|---|")
    times = []
    for engine, workers in (("local", 1), ("local", 2), ("mpi", 2), ("dask", 2)):
        options = ["-o", str(scratch / f"{engine}{workers}.h5"), f"--engine={engine}", f"--workers={workers}"]
        started = time.perf_counter()
        subprocess.run(
            [*MPIEXEC * (engine == "mpi"), *SCREENER, "run", study, *options], check=True, capture_output=True
        )
        times.append(time.perf_counter() - started)
        print(f"| {engine} | {workers} | {times[-1]:.1f} | {times[0] / times[-1]:.2f} |", flush=True)


def idle(scratch: Path) -> None:
    """The ranks' own share of a core while one long contingency keeps a single worker's process busy."""
    options = ["-o", str(scratch / "t.h5"), "--effort=thorough", "--only=base"]
    command = [*MPIEXEC, *SCREENER, "run", str(FIVE), *options]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        time.sleep(2)
        ranks = [each for each in process.children(recursive=True) if each.cmdline()[:3] == SCREENER]
        for rank in ranks:
            rank.cpu_percent()
        time.sleep(10)
        print("share of a core, by rank:", ", ".join(f"{rank.cpu_percent():.1f} %" for rank in ranks))
        process.communicate()


def short_task(job: ScreeningInputs, assignment: ContingencyToScreen) -> bytes:
    """One real record with a network, over and over, under each contingency's id."""
    if not _records:
        from screener.learn.effort import EFFORTS
        from screener.screening.contingency import screen

        _records.append(screen(job.study, job.study.contingencies[0], EFFORTS["standard"]))
    return encode(replace(_records[0], row=replace(_records[0].row, id=assignment.event.id)))


def master(scratch: Path, tasks: str = "50000") -> None:
    """The real master, journal and table, on tasks that take no time. Run it under mpiexec for that engine."""
    with open_engine() as engine:
        if engine is None:
            return
        order = read_request(FIVE, scratch / "t.h5", RunOptions((), "standard", False, "builtin", 600, 3600))
        base, outage = order.study.select(["base", "line:97-197"])
        events = (base, *(replace(outage, id=f"line:{k}") for k in range(1, int(tasks))))
        provenance = replace(order.provenance, ids=[event.id for event in events])
        order = replace(order, study=replace(order.study, contingencies=events), wanted=events, provenance=provenance)
        Master.task = "cluster:short_task"
        with (
            open_store(scratch / "t.h5", provenance) as store,
            open_crash_counts(store.directory, record=engine.dies_with_a_worker) as strikes,
        ):
            for phase, work in (
                ("screening", Master(engine, store, strikes, order, None).run),
                ("table", store.publish),
            ):
                wall, core = time.perf_counter(), time.process_time()
                work()
                wall, core = (1e3 * s / len(events) for s in (time.perf_counter() - wall, time.process_time() - core))
                print(f"{engine.name}, {phase}: {wall:.2f} ms of wall time and {core:.2f} of the master's core a task")
        print(f"the master holds {psutil.Process(os.getpid()).memory_info().rss >> 20} MiB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        globals()[sys.argv[1]](Path(directory), *sys.argv[2:])
