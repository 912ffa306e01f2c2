"""Certified over simulated clearing times, by kind of certificate: `python benchmarks/faults.py STUDY...`."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import header, row, spread

import screener
from screener.certificate.lyapunov import Certificate, FunnelCertificate, count_held_from_start
from screener.grid.contingencies import Contingency
from screener.results.record import StoredIsland
from screener.results.table import TableFile
from screener.screening.faults import clearing_times, fault_on
from screener.study.study import Study, load_study

KINDS: dict[str, Callable[[Certificate], bool]] = {
    "quadratics": lambda c: not isinstance(c, FunnelCertificate) and not c.function.units,
    "and networks": lambda c: not isinstance(c, FunnelCertificate),
    "and funnels": lambda _: True,
}


def certified_times(study: Study, event: Contingency, islands: tuple[StoredIsland, ...]) -> list[float]:
    """The certified clearing time with each set of kinds."""
    assert event.fault is not None
    times, names = clearing_times(event.fault), [microgrid.name for microgrid in study.point.microgrids]
    path, held = fault_on(study.point, event.fault, times), []
    for island in islands:
        assert island.model is not None
        states = island.model.deviation(
            path[:, :, [names.index(name) for name in island.microgrids]].reshape(len(times), -1)
        )
        held.append([count_held_from_start(filter(keep, island.certificates), states) for keep in KINDS.values()])
    return [float(times[max(count - 1, 0)]) for count in np.min(held, axis=0)]


def main(paths: list[str]) -> None:
    """Print each study's medians, with the worst in brackets, and then the medians of all."""
    header("study", "faults", "states", "largest island", *KINDS, "core s")
    everything = []
    for path in map(Path, paths):
        study = load_study(path)
        events = [event for event in study.contingencies if event.fault]
        with tempfile.TemporaryDirectory() as directory:
            screener.run(path, Path(directory) / "t.h5", only=["base", *(event.id for event in events)])
            with TableFile(Path(directory) / "t.h5") as table:
                rows, islands = table.rows[1:], [table.islands(table.index(event.id)) for event in events]
        ratios = np.array([certified_times(study, *pair) for pair in zip(events, islands, strict=True)])
        ratios /= np.array([[each.simulated_cct_s] for each in rows])
        everything.append(ratios)
        largest, seconds = max(i.model.states for i in islands[0] if i.model), [each.seconds for each in rows]
        cells = (f"{np.median(column):.2f} ({column.min():.2f})" for column in ratios.T)
        row(f"`{path.stem}`", len(rows), rows[0].states, largest, *cells, spread(seconds, max))
    row("all", "", "", "", *(f"{median:.2f}" for median in np.median(np.vstack(everything), axis=0)), "")


if __name__ == "__main__":
    main(sys.argv[1:])
