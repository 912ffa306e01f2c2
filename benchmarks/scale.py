"""The cost of one contingency against the feeder's size: `python benchmarks/scale.py FEEDER...`.

Each feeder gets the microgrids that `screener init` proposes. The contingencies are outages that leave them in one
island, and start from the intact system's ellipsoid and local networks. Most keep those networks as they are, which
costs only the feeder's matrix inequalities. The others train them further, and make the worst time.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from common import header, row, spread
from threadpoolctl import threadpool_limits

import screener
from screener.certificate.lyapunov import Certificate, LocalCertificate, digest
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.screening.families import ReusableCertificates, families_of, reusable_certificates
from screener.screening.warmup import warm_up
from screener.study.study import Study, load_study

SAMPLES = 40  # about so many of a feeder's contingencies are looked at
EFFORT = replace(EFFORTS["standard"], box_states=0)  # no proof on all states at once, whose cost would hide the rest


class Cost(NamedTuple):
    """What screening one contingency took."""

    core_ms: float
    kept_networks: bool  # whether it stores the very local networks that it was offered


def _local_networks(certificates: Iterable[Certificate]) -> set[str]:
    """The digests of the weights of any local networks."""
    return {digest(each.function) for each in certificates if isinstance(each, LocalCertificate)}


def cost_of(study: Study, event: Contingency, borrowed: ReusableCertificates) -> Cost:
    """Screen one contingency."""
    record = screen(study, event, EFFORT, borrowed)
    offered = _local_networks(each for loan in borrowed.values() for each in loan.certificates)
    stored = _local_networks(each for island in record.islands for each in island.certificates)
    return Cost(1e3 * record.row.seconds, kept_networks=bool(stored) and stored == offered)


def peak_mib(study: Study, event: Contingency, borrowed: ReusableCertificates) -> float:
    """The most memory that screening one contingency has allocated at any time."""
    tracemalloc.start()
    screen(study, event, EFFORT, borrowed)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 2**20


def main(feeders: list[str]) -> None:
    """Print a row for each feeder."""
    warm_up(limiters=True)
    header("feeder", "nodes", "states", "keep the networks", "ms a contingency", "MiB allocated")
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
        costs = [cost_of(study, event, borrowed) for event in events]
        times_ms = [cost.core_ms for cost in costs]
        typical_event = events[times_ms.index(median_low(times_ms))]
        row(
            f"`{Path(feeder).parent.name}`",
            study.point.network.size,
            intact.row.states,
            f"{sum(cost.kept_networks for cost in costs)} of {len(costs)}",
            spread(times_ms, max),
            f"{peak_mib(study, typical_event, borrowed):.2f}",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
