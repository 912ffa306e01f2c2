"""How much a second worker speeds up one long dReal proof: `python benchmarks/splits.py [SHARE_OF_LEVEL]`.

The proof is that of the textbook quadratic on four states. The closer its level is to the highest that can be proved,
the longer dReal takes, and the more its query is split into pieces that the workers share.
"""

import sys
import time
from dataclasses import replace

from common import JOBS
from threadpoolctl import threadpool_limits

from screener.batch.proof_pieces import finish_proofs
from screener.batch.verifying_task import start_proofs
from screener.engines.local import local_engine
from screener.learn.effort import EFFORTS
from screener.prove.smt.solver import find_solver
from screener.screening.contingency import screen
from screener.study.method import Method
from screener.study.study import load_study

STUDY = JOBS / "five_microgrids.toml"
TIME_LIMIT_S = 600


def main(share_of_level: float = 0.976) -> None:
    """Print the wall time for each number of workers, with their start-up."""
    study = replace(load_study(STUDY), method=Method("quadratic"))
    (island,) = screen(study, study.select(["MG5-redispatched"])[0], EFFORTS["standard"]).islands
    core, raised = island.certificates
    lowered = replace(raised, d_star=share_of_level * raised.d_star)
    stored = replace(island.as_stored(), certificates=(core, lowered))
    _, proof = start_proofs("", [stored], find_solver())
    proof_without_core = proof._replace(core=None)  # the small ellipsoid's own proof is not timed
    print("| workers | result | boxes | wall s |\n|---|---|---|---|")
    for workers in (2, 1):
        started_s = time.perf_counter()
        with local_engine(workers) as engine:
            (check,) = finish_proofs(engine, [proof_without_core], TIME_LIMIT_S)
        print(f"| {workers} | {check.result} | {check.boxes} | {time.perf_counter() - started_s:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(float, sys.argv[1:]))
