"""Pages and pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from screener.api.arguments import WORST_DRAWN, texts

if TYPE_CHECKING:
    import pandas as pd


def report(
    table: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    worst: int = WORST_DRAWN,
    coordinates: str | PathLike[str] | None = None,
) -> Path:
    """Write one self-contained HTML page, by default beside the table. `coordinates` is a file of bus, x and y."""
    from screener.reports.html.build import write_report

    path = Path(output or f"{Path(table).parent / Path(table).stem}.html")
    write_report(Path(table), path, worst, None if coordinates is None else Path(coordinates))
    return path


def plot(
    table: str | PathLike[str],
    contingency: str = "base",
    output: str | PathLike[str] = "plot.png",
    *,
    states: str | Sequence[str] = (),
    through_event: bool = False,
) -> Path:
    """Draw V, its rate and the regions over two states, by default those that the event disturbs most.

    The other states rest, or with `through_event` vary so that the picture holds the post-event state.
    """
    from screener.reports.plots.canvas import SUFFIXES
    from screener.reports.plots.case import read_case
    from screener.reports.plots.function import plot_function
    from screener.reports.plots.plane import Plane
    from screener.results.durable import check_output

    check_output(Path(output), SUFFIXES, Path(table))
    case = read_case(Path(table), contingency)
    plot_function(case, Plane.of(*case.choose(texts(states)), through_event=through_event), Path(output))
    return Path(output)


def simulate(
    table: str | PathLike[str],
    contingency: str = "base",
    output: str | PathLike[str] | None = None,
    *,
    state: Mapping[str, float] | None = None,
    deviation: Mapping[str, float] | None = None,
    duration_s: float | None = None,
) -> pd.DataFrame:
    """The measurements and the margin against time, also drawn into `output` if that is given.

    It starts from the post-event state, or from the equilibrium plus `deviation`. `state` then replaces measurements.
    """
    from screener.reports.plots.canvas import SUFFIXES
    from screener.reports.plots.case import read_case
    from screener.reports.plots.response import plot_response, response, starts_of
    from screener.results.durable import check_output

    case = read_case(Path(table), contingency)
    frame = response(case.islands, starts_of(case, dict(state or {}), dict(deviation or {})), duration_s)
    if output is not None:
        check_output(Path(output), SUFFIXES, Path(table))
        plot_response(case, frame, Path(output))
    return frame
