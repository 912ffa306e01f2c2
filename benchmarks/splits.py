"""One long dReal query on one worker and on two: `python benchmarks/splits.py [SHARE_OF_LEVEL]`."""

import sys
import time
from dataclasses import replace

from common import JOBS
from threadpoolctl import threadpool_limits

from screener.batch.splits import finish
from screener.batch.verifying_task import start_islands
from screener.engines.local import local_engine
from screener.learn.effort import EFFORTS
from screener.prove.smt.solver import find_solver
from screener.screening.contingency import screen
from screener.study.method import Method
from screener.study.study import load_study

STUDY = JOBS / "five_microgrids.toml"


def main(share: float = 0.976) -> None:
    """Print the wall time for each number of workers, with their start-up."""
    study = replace(load_study(STUDY), method=Method("quadratic"))
    (island,) = screen(study, study.select(["MG5-redispatched"])[0], EFFORTS["standard"]).islands
    core, outer = island.certificates
    island = replace(island, certificates=(core, replace(outer, d_star=share * outer.d_star)))
    query = start_islands("", [island], find_solver())[1]._replace(core=None)
    print("| workers | result | boxes | wall s |\n|---|---|---|---|")
    for workers in (2, 1):
        started = time.perf_counter()
        with local_engine(workers) as engine:
            (check,) = finish(engine, [query], 600)
        print(f"| {workers} | {check.result} | {check.boxes} | {time.perf_counter() - started:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(float, sys.argv[1:]))
