"""Pictures of the worst contingencies."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from screener.errors import InputError
from screener.reports.plots.canvas import canvas, rendered
from screener.reports.plots.case import Case
from screener.reports.plots.plane import Plane
from screener.reports.plots.regions import draw_regions
from screener.reports.plots.response import draw_response, has_slipped, response
from screener.results.table import TableFile


class Exhibit(NamedTuple):
    """A row of the summary, with two images as data URLs."""

    row: Any
    region: str
    caption: str
    response: str
    slips: bool


def _url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, ".svg")).decode()


def _exhibit(row: Any, case: Case) -> Exhibit:
    island = case.islands[0]
    plane, course, slips = Plane.of(island, through_event=True), "", False
    with canvas(5.2, 4.2) as figure:
        figure.legend(handles=draw_regions(figure.subplots(), plane), loc="outside lower center", ncols=2)
        region = _url(figure)
    with canvas(5.2, 4.2) as figure, suppress(InputError):  # a simulation that breaks down has no picture
        frame = response([island], [island.model.measurement(island.event_state)])
        draw_response(figure, frame)
        course, slips = _url(figure), has_slipped(island, frame)
    which = f"The island of {island.model.microgrids[0]}, the worst of {row.islands} that can be drawn. "
    return Exhibit(row, region, which * (row.islands > 1) + plane.caption, course, slips)


def _cases(table: TableFile, rows: Sequence[Any]) -> Iterator[tuple[Any, Case]]:
    """Outages along one lateral are nearly the same contingency, so only the first of a kind is given."""
    seen, index = set(), {row.id: k for k, row in enumerate(table.rows)}
    for row in rows:
        likeness = (row.verdict, row.microgrid, row.states, f"{row.margin:.2f}")
        if row.states and likeness not in seen:
            seen.add(likeness)
            with suppress(InputError):
                yield row, Case.read(table, index[row.id])


def gallery(table: TableFile, rows: Sequence[Any], count: int) -> list[Exhibit]:
    """So many of the rows, in their order."""
    return [_exhibit(row, case) for row, case in islice(_cases(table, rows), count)]
