"""The feeder's map as shapes, each with the worst contingency that happens there."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from screener.reports.html.layout import bus_positions
from screener.results.description import NOWHERE, FeederDescription

_WIDTH, _HEIGHT, _BORDER = 1000.0, 640.0, 45.0
_NAMED_BUSES = 40
_SPARSE_BUSES = 16  # fewer are drawn smaller
_LETTER = 9.0  # a label's width, for each
_MARK_STEP = 20.0  # between the marks at one bus


class Shape(NamedTuple):
    """A line, or a mark that is drawn beside its bus."""

    kind: str
    x: float
    y: float
    x2: float
    y2: float
    label: str
    worst: Any  # a row of the summary, or None
    label_at: tuple[float, float] = (0, 0)  # from a mark to its label's left end


class FeederMap(NamedTuple):
    """Lines come in the order in which they are painted: the worst last."""

    height: float
    lines: list[Shape]
    marks: list[Shape]
    buses: list[Shape]
    is_geographic: bool


def _worst_by_place(
    summary: pd.DataFrame, atlas: FeederDescription, position: dict[str, int]
) -> dict[tuple[str, Any], Any]:
    worst: dict[tuple[str, Any], Any] = {}
    rows: Any = summary.itertuples()
    for row in rows:  # the worst come first
        bus, branch = atlas.event_bus[position[row.id]], atlas.event_branch[position[row.id]]
        if branch != NOWHERE:
            worst.setdefault(("branch", branch), row)
        elif bus != NOWHERE and row.kind == "source":
            worst.setdefault(("source", bus), row)
        elif bus != NOWHERE and atlas.events[position[row.id]].startswith("a fault at bus"):
            worst.setdefault(("fault", bus), row)
        elif bus != NOWHERE:
            worst.setdefault(("microgrid", row.microgrid or row.id.rpartition("islanding:")[2]), row)
    return worst


def _labelled(marks: list[Shape]) -> list[Shape]:
    """Each label goes to the first place around its mark that covers the fewest marks and earlier labels."""
    taken = np.array([(mark.x, mark.y + mark.y2, 9.0) for mark in marks]).reshape(-1, 3)  # centre and half width
    placed = []
    for mark in marks:
        half = _LETTER * len(mark.label) / 2
        shifts = np.array([(side * (half + 11), dy) for dy in (0, 15, -15, 30, -30) for side in (1, -1)])
        centres = shifts + np.array([mark.x, mark.y + mark.y2])
        apart = np.abs(centres[:, None] - taken[:, :2])
        best = int(((apart[..., 0] < half + taken[:, 2]) & (apart[..., 1] < 14)).sum(axis=1).argmin())
        taken = np.vstack([taken, [*centres[best], half]])
        placed.append(mark._replace(label_at=(float(shifts[best, 0] - half), float(shifts[best, 1] + 4))))
    return placed


def feeder_map(summary: pd.DataFrame, atlas: FeederDescription, position: dict[str, int]) -> FeederMap:
    """`position` gives each contingency's place in the study."""
    places, is_geographic = bus_positions(atlas)
    places = (places - places.min(axis=0)) * [1, -1]
    extent = np.ptp(places, axis=0)
    places *= min(np.array([_WIDTH - 4 * _BORDER, _HEIGHT - 2 * _BORDER]) / np.maximum(extent, 1e-300)) * extent.any()
    places *= min(len(places) / _SPARSE_BUSES, 1.0) ** 0.5
    height = min(float(np.ptp(places[:, 1])), _HEIGHT) + 2 * _BORDER
    points = (places + np.array([_WIDTH, height]) / 2 - (places.min(axis=0) + places.max(axis=0)) / 2).round(1).tolist()
    worst, lines, marks = _worst_by_place(summary, atlas, position), [], list[Shape]()
    for k, name in enumerate(atlas.branches):
        (x, y), (x2, y2) = points[atlas.branch_from[k]], points[atlas.branch_to[k]]
        lines.append(Shape("line" if atlas.branch_closed[k] else "tie", x, y, x2, y2, name, worst.get(("branch", k))))
    homes = zip(atlas.microgrids, atlas.microgrid_bus, strict=True)
    for kind, key, bus, label in (
        *(("source", bus, bus, "grid" * (atlas.buses[bus] != "grid")) for bus in dict.fromkeys(atlas.source_bus)),
        *(("microgrid", name, bus, name) for name, bus in homes),
        *(("fault", bus, bus, "") for kind, bus in worst if kind == "fault"),
    ):
        x, y = points[bus]
        shift = _MARK_STEP * sum((mark.x, mark.y) == (x, y) for mark in marks)
        marks.append(Shape(kind, x, y, 0, shift, label, worst.get((kind, key))))
    order = {verdict: k for k, verdict in enumerate(summary["verdict"].cat.categories)}
    lines.sort(key=lambda line: order[line.worst.verdict] if line.worst else -1)
    named = zip(atlas.buses, points, strict=True) if len(points) <= _NAMED_BUSES else ()
    buses = [Shape("bus", x, y, x, y, name, None) for name, (x, y) in named]
    return FeederMap(round(height), lines, _labelled(marks), buses, is_geographic)
