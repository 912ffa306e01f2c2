"""Kill runs at random moments, and check that nothing is lost: `python tests/kills.py [KILLS [SEED]]`.

One small study is screened again and again, locally or under MPI. Each run has one of its own processes killed, and is
then started again, until its table is complete. No finished contingency may be lost or computed twice, and the table
must equal that of an undisturbed run. tests/batch/test_mishaps.py does the same with a few kills.
"""

import argparse
import random
import re
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from support import BIN, ring, screener, until, untimed

from screener.results.stored import StoredResults, latest_provenance
from screener.results.table import TableFile

BUSES = 60
CONTINGENCIES = BUSES + 5  # the ring's lines, the intact system, three islandings and the loss of the source

# What a process does in a run.
MASTER = "master"  # hands out the work and stores the results
WORKER_RANK = "worker rank"  # any other MPI rank
WORKER_PROCESS = "worker process"  # a worker's child, which does the computing


def finished_rows(table):
    """Return the rows that a new run would keep, by id. A row's `seconds` shows whether it was computed again."""
    if table.exists():  # a published table must always be whole and readable
        with TableFile(table) as file:
            for index, row in enumerate(file.rows):
                assert len(file.islands(index)) == row.islands
    provenance = latest_provenance(table)
    if provenance is None:
        return {}
    with StoredResults(provenance) as stored:
        stored.read(table)
        return {name: repr(row) for name, row in stored.rows.items() if stored.is_finished(name)}


def announced_ids(log):
    """Return the ids of the contingencies that the progress lines in a log call finished, without the errors."""
    progress_lines = re.findall(r"\] (\S+): (\w+)\n", log.read_text())
    return [name for name, verdict in progress_lines if verdict != "error"]


def role_of(process):
    """Return what a process does in a run, or None for any other, such as mpiexec."""
    command = process.cmdline()
    if "screener.engines.child" in command:
        return WORKER_PROCESS
    if command[1:2] != [str(BIN / "screener")]:
        return None
    rank = process.environ().get("PMI_RANK", "0")
    return MASTER if rank == "0" else WORKER_RANK


def kill_one(run, roles, rng, kills):
    """Kill one of a run's processes that has one of these roles, if there is any, and count it in `kills`."""
    with suppress(psutil.Error):  # the run, or the chosen process, may have just ended
        candidates = {}
        for process in [run, *run.children(recursive=True)]:
            with suppress(psutil.Error):
                role = role_of(process)
                if role in roles:
                    candidates.setdefault(role, []).append(process)
        if candidates:
            role = rng.choice(sorted(candidates))
            rng.choice(candidates[role]).kill()
            kills[role] += 1


def disturb(run, log, table, rng, kills):
    """End a run as it starts, as it screens, or as it publishes. Sometimes a worker's process is killed first."""

    def has_ended():
        return run.poll() is not None

    moment = rng.choice(["start", "work", "work", "publishing"])
    results_to_wait_for = len(announced_ids(log)) + rng.randint(1, 12)
    if moment == "start":
        time.sleep(rng.uniform(0.1, 2.5))
    else:
        until(lambda: len(announced_ids(log)) >= results_to_wait_for or has_ended(), "results")

    if moment == "publishing" and not has_ended():
        run.send_signal(signal.SIGTERM)  # makes it write a partial table, first as a draft
        until(lambda: any(table.parent.glob("*/*.draft")) or has_ended(), "a draft")
    elif rng.random() < 0.4:
        kill_one(run, [WORKER_PROCESS], rng, kills)
    time.sleep(rng.uniform(0, 0.05))
    kill_one(run, [MASTER, WORKER_RANK], rng, kills)


def screen_with_kills(directory, count, seed, mpiexec):
    """Screen one study over and over until there have been `count` kills, and return how many hit each role."""
    study = ring(directory, BUSES)
    rng = random.Random(seed)
    kills = Counter()
    reference = directory / "reference.h5"
    screener("run", study, "-o", reference)
    while kills.total() < count:
        folder = Path(tempfile.mkdtemp(dir=directory))
        table = folder / "t.h5"
        log = folder / "log"
        before = {}
        while len(before) < CONTINGENCIES:
            launcher = rng.choice([[], mpiexec])
            command = [*launcher, BIN / "screener", "run", study, "-o", table, "--workers", "2"]
            with log.open("a") as stream, psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=stream) as run:
                if kills.total() < count:
                    disturb(run, log, table, rng, kills)
                run.wait(600)
            now = finished_rows(table)
            announced = announced_ids(log)
            assert before.items() <= now.items(), "a finished contingency was lost or computed again"
            assert set(announced) <= set(now), "an announced contingency was lost"
            assert len(announced) == len(set(announced)), "a contingency was announced twice"
            before = now
        screener("run", study, "-o", table)  # the last run may have been killed before it published
        assert finished_rows(table) == before
        assert untimed(table) == untimed(reference)
    return kills


def main():
    parser = argparse.ArgumentParser(description="Kill runs at random moments, and check that nothing is lost.")
    parser.add_argument("kills", nargs="?", type=int, default=100)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    mpiexec = [BIN / "mpiexec", "-n", "3"]
    with tempfile.TemporaryDirectory() as scratch:
        kills = screen_with_kills(Path(scratch), count=arguments.kills, seed=arguments.seed, mpiexec=mpiexec)
        print("Nothing was lost:", dict(kills))


if __name__ == "__main__":
    main()
