"""The cost of one contingency against the feeder's size: `python benchmarks/scale.py FEEDER...`.

Each feeder gets the microgrids that `screener init` proposes. The contingencies are outages that leave them in one
island, and start from the intact system's ellipsoid, as most do.
"""

import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

from common import header, row, spread
from threadpoolctl import threadpool_limits

import screener
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.screening.families import ReusableCertificates, families_of, reusable_certificates
from screener.screening.warmup import warm_up
from screener.study.study import Study, load_study

SAMPLES = 40  # about so many of a feeder's contingencies are looked at
EFFORT = replace(EFFORTS["standard"], box_states=0)  # ellipsoids alone, so that only the feeder's size differs


def core_ms(study: Study, event: Contingency, borrowed: ReusableCertificates) -> float:
    """The core time that screening one contingency takes."""
    started_s = time.process_time()
    screen(study, event, EFFORT, borrowed)
    return 1e3 * (time.process_time() - started_s)


def peak_mib(study: Study, event: Contingency, borrowed: ReusableCertificates) -> float:
    """The most memory that screening one contingency has allocated at any time."""
    tracemalloc.start()
    screen(study, event, EFFORT, borrowed)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 2**20


def main(feeders: list[str]) -> None:
    """Print a row for each feeder."""
    warm_up()
    header("feeder", "nodes", "states", "ms a contingency", "MiB allocated")
    for feeder in feeders:
        with tempfile.TemporaryDirectory() as directory:
            study = load_study(screener.init(feeder, Path(directory) / "study.toml"))
        base, *others = study.contingencies
        intact = screen(study, base, EFFORT)
        intact_islands = [island.as_stored() for island in intact.islands]
        families = families_of(study, base)
        borrowed = {family: reusable_certificates(family, intact_islands) for family in families}

        stride = max(len(others) // SAMPLES, 1)
        events = [event for event in others[::stride] if families_of(study, event) == families]
        time_cell = spread([core_ms(study, event, borrowed) for event in events], max)
        memory_cell = f"{peak_mib(study, events[-1], borrowed):.2f}"
        row(f"`{Path(feeder).parent.name}`", study.point.network.size, intact.row.states, time_cell, memory_cell)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
