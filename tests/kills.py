"""Kill runs at random moments, and check that nothing is lost: `python tests/kills.py [KILLS [SEED]]`."""

import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from support import BIN, ring, screener, until, untimed

from screener.results.stored import StoredResults, latest_provenance
from screener.results.table import TableFile


def finished_in(table):
    """The rows that a new run would keep. A row's `seconds` shows whether it was computed again."""
    if table.exists():
        with TableFile(table) as file:
            assert all(len(file.islands(k)) == row.islands for k, row in enumerate(file.rows))
    if not (provenance := latest_provenance(table)):
        return {}
    with StoredResults(provenance) as held:
        held.read(table)
        return {name: repr(row) for name, row in held.rows.items() if held.has(name)}


def announced(log):
    return [name for name, verdict in re.findall(r"\] (\S+): (\w+)\n", log.read_text()) if verdict != "error"]


def roles(process):
    """A run's processes, by what they do."""
    found = {}
    for each in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error):
            command = each.cmdline()
            if "screener.engines.child" in command:
                found.setdefault("worker process", []).append(each)
            elif command[1:2] == [str(BIN / "screener")]:
                found.setdefault("worker rank" if each.environ().get("PMI_RANK", "0") != "0" else "master", []).append(
                    each
                )
    return found


def kill_one(process, rng, kills, names):
    with suppress(psutil.Error):
        if victims := {role: found for role, found in roles(process).items() if role in names}:
            role = rng.choice(sorted(victims))
            rng.choice(victims[role]).kill()
            kills[role] += 1


def disturb(process, log, table, rng, kills):
    """End a run as it starts, as it screens, or as it publishes."""
    moment, target = rng.choice(["start", "work", "work", "publishing"]), len(announced(log)) + rng.randint(1, 12)
    if moment == "start":
        time.sleep(rng.uniform(0.1, 2.5))
    else:
        until(lambda: len(announced(log)) >= target or process.poll() is not None, "results")
    if moment == "publishing" and process.poll() is None:
        process.send_signal(signal.SIGTERM)
        until(lambda: any(table.parent.glob("*/*.draft")) or process.poll() is not None, "a draft")
    elif rng.random() < 0.4:
        kill_one(process, rng, kills, ["worker process"])
    time.sleep(rng.uniform(0, 0.05))
    kill_one(process, rng, kills, ["master", "worker rank"])


def torment(directory, count, seed, mpiexec):
    """Screen one study over and over until there have been `count` kills, and return whom they hit."""
    study, rng, kills = ring(directory, 60), random.Random(seed), Counter()
    screener("run", study, "-o", directory / "reference.h5")
    while kills.total() < count:
        folder = Path(tempfile.mkdtemp(dir=directory))
        table, log, before = folder / "t.h5", folder / "log", {}
        while len(before) < 65:
            command = [*rng.choice([[], mpiexec]), BIN / "screener", "run", study, "-o", table, "--workers", "2"]
            with log.open("a") as stream, psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=stream) as process:
                if kills.total() < count:
                    disturb(process, log, table, rng, kills)
                process.wait(600)
            now, names = finished_in(table), announced(log)
            assert before.items() <= now.items(), "a finished contingency was lost or computed again"
            assert set(names) <= set(now), "an announced contingency was lost"
            assert len(names) == len(set(names)), "a contingency was announced twice"
            before = now
        screener("run", study, "-o", table)
        assert finished_in(table) == before
        assert untimed(table) == untimed(directory / "reference.h5")
    return kills


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(100, 0)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        print("Nothing was lost:", dict(torment(Path(scratch), count, seed, [BIN / "mpiexec", "-n", "3"])))
