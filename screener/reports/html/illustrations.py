"""Draw the worst contingencies for the HTML report.

Each gets two pictures of its worst island: the proved region of attraction on a slice through the post-event state, and
the simulated time response from that state. The pictures are SVG images in `data:` URLs, which the page embeds.
"""

import base64
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from screener.errors import InputError
from screener.reports.plots.canvas import canvas, figure_bytes
from screener.reports.plots.case import ContingencyToPlot, Island
from screener.reports.plots.plane import Plane
from screener.reports.plots.regions import draw_regions
from screener.reports.plots.response import draw_response, has_slipped, response
from screener.results.record import Row
from screener.results.table import TableFile

# The size of each picture.
_WIDTH_IN = 5.2
_HEIGHT_IN = 4.2


class ResponsePicture(NamedTuple):
    """The picture of a time response."""

    url: str  # the image
    slips: bool  # whether an angle ends a turn or more from the equilibrium, which the caption then explains


class Illustration(NamedTuple):
    """The pictures of one contingency."""

    row: Row  # the contingency's line in the summary
    region_url: str  # the image of the proved and the simulated region
    region_caption: str  # which island and which slice that image shows
    response: ResponsePicture | None  # None if the simulation breaks down


def _data_url(figure: Figure) -> str:
    """Return the figure as an SVG image in a `data:` URL."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, ".svg")).decode()


def _region_url(plane: Plane) -> str:
    """Draw the regions on this slice of an island's states, and return the image's URL."""
    with canvas(_WIDTH_IN, _HEIGHT_IN) as figure:
        legend_entries = draw_regions(figure.subplots(), plane)
        figure.legend(handles=legend_entries, loc="outside lower center", ncols=2)
        return _data_url(figure)


def _response_picture(island: Island) -> ResponsePicture | None:
    """Simulate the island from its post-event state, and draw that. Return None if the simulation breaks down."""
    start = island.model.measurement_at(island.event_state)  # from deviations to absolute values
    with canvas(_WIDTH_IN, _HEIGHT_IN) as figure:
        try:
            frame = response([island], [start])
        except InputError:
            return None
        draw_response(figure, frame)
        return ResponsePicture(url=_data_url(figure), slips=has_slipped(island, frame))


def _illustration(row: Row, worst_island: Island) -> Illustration:
    """Draw both pictures of one contingency."""
    plane = Plane.of(worst_island, through_event=True)
    caption = plane.caption
    if row.islands > 1:
        microgrid = worst_island.model.microgrids[0]
        caption = f"The island of {microgrid}, the worst of {row.islands} that can be drawn. {caption}"
    return Illustration(
        row=row, region_url=_region_url(plane), region_caption=caption, response=_response_picture(worst_island)
    )


def illustrate(table: TableFile, candidates: Sequence[Row], count: int) -> list[Illustration]:
    """Draw the first `count` of the `candidates`, leaving out near repeats and those with no dynamics to show.

    Outages along one lateral are nearly the same contingency. So a row counts as a repeat if an earlier one has the
    same verdict, microgrid and number of states, and the same margin to two decimals.
    """
    index_in_table = {row.id: index for index, row in enumerate(table.rows)}
    seen = set()
    illustrations: list[Illustration] = []
    for row in candidates:
        if len(illustrations) == count:
            break
        outcome = (row.verdict, row.microgrid, row.states, f"{row.margin:.2f}")
        if row.states == 0 or outcome in seen:  # no states: no island has a model
            continue
        seen.add(outcome)
        try:
            case = ContingencyToPlot.read(table, index_in_table[row.id])
        except InputError:  # none of its islands can be drawn
            continue
        illustrations.append(_illustration(row, worst_island=case.islands[0]))  # the worst is first
    return illustrations
