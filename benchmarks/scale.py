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
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.screening.families import families_of, reusable_certificates
from screener.screening.warmup import warm_up
from screener.study.study import load_study

SAMPLES = 40
EFFORT = replace(EFFORTS["standard"], box_states=0)  # so that only the feeder's size differs


def main(feeders: list[str]) -> None:
    """Print a row for each feeder."""
    warm_up()
    header("feeder", "nodes", "states", "ms a contingency", "MiB allocated")
    for feeder in feeders:
        with tempfile.TemporaryDirectory() as directory:
            study = load_study(screener.init(feeder, Path(directory) / "study.toml"))
        base, *others = study.contingencies
        intact, families = screen(study, base, EFFORT), families_of(study, base)
        borrowed = {family: reusable_certificates(family, intact.islands) for family in families}
        events = [e for e in others[:: max(len(others) // SAMPLES, 1)] if families_of(study, e) == families]
        seconds = []
        for event in events:
            started = time.process_time()
            screen(study, event, EFFORT, borrowed)
            seconds.append(time.process_time() - started)
        tracemalloc.start()
        screen(study, events[-1], EFFORT, borrowed)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        cells = study.point.network.size, intact.row.states, spread([1e3 * each for each in seconds], max)
        row(f"`{Path(feeder).parent.name}`", *cells, f"{peak:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
