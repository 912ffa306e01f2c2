"""The public functions that show a table's results: as an HTML report, as a picture, or as a simulated response.

A *table* is the HDF5 file that `screener.run` writes. It holds each contingency's dynamic model, so these functions
need no study or feeder file. V is a contingency's Lyapunov function, and d* is the level of V up to which stability is
proved.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from screener.api.arguments import CONTINGENCIES_DRAWN, as_texts

if TYPE_CHECKING:
    import pandas as pd


def report(
    table: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    worst: int = CONTINGENCIES_DRAWN,
    coordinates: str | PathLike[str] | None = None,
) -> Path:
    """Write a table's report as one HTML page that needs no other file.

    The page has what needs attention, a ranking, a map of the feeder, and pictures of the worst contingencies.

    Args:
        table: The table to report on.
        output: The page to write, whose name ends in `.html` or `.htm`. An existing page is replaced. By default the
            table's name with `.html`, beside the table.
        worst: The most contingencies to draw pictures of; 0 for none. Default: 6.
        coordinates: A file that places the buses on the map, with a bus, its x and its y on each line. By default the
            feeder's own coordinates are used, and without any the map is a schematic.

    Returns:
        The page's path.

    Raises:
        InputError: The table or the coordinates are missing or malformed, `worst` is not a whole number from 0, or the
            output has another suffix or is in a place that may not be written.
        ScreenerError: Writing failed for another reason, such as a full disk.

    Example:
        page = screener.report("table.h5", worst=1)
        print(page)
    """
    from screener.reports.html.build import write_report

    table_path = Path(table)
    page_path = Path(output) if output else table_path.parent / f"{table_path.stem}.html"
    coordinates_path = None if coordinates is None else Path(coordinates)
    write_report(table_path, page_path, worst, coordinates_path)
    return page_path


def plot(
    table: str | PathLike[str],
    contingency: str = "base",
    output: str | PathLike[str] = "plot.png",
    *,
    states: str | Sequence[str] = (),
    through_event: bool = False,
) -> Path:
    """Draw a contingency's Lyapunov function V, its rate of change and its proved region, over two states.

    The axes are deviations from the post-event equilibrium. With more than two states, the picture is a slice.

    Args:
        table: The table that holds the contingency.
        contingency: The contingency's id, in any letter case. Default: `base`.
        output: The picture to write, whose name ends in `.png`, `.svg` or `.pdf`. An existing picture is replaced.
            Default: `plot.png`.
        states: The names of two states of one island, such as `MG1.angle_rad` and `MG1.omega_rad_s`, or one name if the
            island has only one state. By default, those that the event disturbs most in the worst island.
        through_event: Whether to tilt the slice so that it holds the post-event state. By default the states that are
            not drawn stay at the equilibrium.

    Returns:
        The picture's path.

    Raises:
        InputError: The table is missing or damaged, the contingency is unknown or has no island with an equilibrium,
            `states` are not two states of one island, or the output has another suffix or is in a place that may not be
            written.
        ScreenerError: Writing failed for another reason, such as a full disk.

    Example:
        screener.plot("table.h5", "base", "region.png", states=["MG1.angle_rad", "MG1.omega_rad_s"])
    """
    from screener.reports.plots.canvas import SUFFIXES
    from screener.reports.plots.case import read_case
    from screener.reports.plots.lyapunov_figure import plot_function
    from screener.reports.plots.plane import Plane
    from screener.results.durable import check_output

    picture_path = Path(output)
    check_output(picture_path, SUFFIXES, table=Path(table))
    case = read_case(Path(table), contingency)
    island, drawn_states = case.choose(as_texts(states))
    plane = Plane.of(island, drawn_states, through_event=through_event)
    plot_function(case, plane, picture_path)
    return picture_path


def simulate(
    table: str | PathLike[str],
    contingency: str = "base",
    output: str | PathLike[str] | None = None,
    *,
    state: Mapping[str, float] | None = None,
    deviation: Mapping[str, float] | None = None,
    duration_s: float | None = None,
) -> pd.DataFrame:
    """Simulate how the microgrids move after a contingency's event has ended.

    The simulation starts from the post-event state, or from the equilibrium plus `deviation` if that is given. `state`
    then replaces single values of that start. Islands that have no equilibrium are left out.

    Args:
        table: The table that holds the contingency.
        contingency: The contingency's id, in any letter case. Default: `base`.
        output: A picture of the response to write, whose name ends in `.png`, `.svg` or `.pdf`. By default, none.
        state: Measurements to start from, by name: `<microgrid>.angle_rad`, `<microgrid>.omega_rad_s` (the offset from
            nominal frequency) or `<microgrid>.voltage_pu`. By default none is replaced.
        deviation: How far from the equilibrium to start, by the same names and in the same units. States that are not
            named start at the equilibrium. By default the post-event state is used instead.
        duration_s: The simulated time in seconds, above 0 and at most 100,000. By default, long enough to see the
            microgrids settle or slip, up to 600.

    Returns:
        A DataFrame with 1,001 rows, evenly spaced in time.

        - `time_s`: the time since the event ended.
        - A column for each measurement that the models use, such as `MG1.angle_rad`. These are not deviations.
        - `margin`: 1 − V/d* in the worst island, which is positive while the state is in a proved region. It is NaN if
          an island has no certificate.

    Raises:
        InputError: The table is missing or damaged, the contingency is unknown or has no island with an equilibrium, a
            name, a value or the duration is wrong, the simulation breaks down, or the output has another suffix or is
            in a place that may not be written.
        ScreenerError: Writing failed for another reason, such as a full disk.

    Example:
        response = screener.simulate("table.h5", deviation={"MG1.angle_rad": 0.5}, duration_s=10)
        print(response.tail())
    """
    from screener.reports.plots.canvas import SUFFIXES
    from screener.reports.plots.case import read_case
    from screener.reports.plots.response import plot_response, response, starting_measurements
    from screener.results.durable import check_output

    case = read_case(Path(table), contingency)
    given_measurements = dict(state) if state else {}
    given_deviations = dict(deviation) if deviation else {}
    start_of_each_island = starting_measurements(case, given_measurements, given_deviations)
    frame = response(case.islands, start_of_each_island, duration_s)
    if output is not None:
        check_output(Path(output), SUFFIXES, table=Path(table))
        plot_response(case, frame, Path(output))
    return frame
