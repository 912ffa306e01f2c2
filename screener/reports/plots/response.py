"""Simulate and draw a contingency's time response, for `screener simulate` and the HTML report.

A *measurement* holds the absolute angles, then the frequency offsets ω, then the voltage magnitudes of an island's
microgrids, under names such as `MG1.angle_rad`. A *state* holds the deviations from the post-event equilibrium that the
island's model uses. In an island with nothing to fix its angles, they are measured from one *reference* angle, which is
a measurement but not a state. The *margin* of a state is positive only inside a proved region.

A model's `deviation` turns measurements (..., 3m) into states (..., n), and its `measurement_at` does the reverse. Its
`layout.quantity` (n,) says which states are angles. Its `reference_names` has "" for a state without a reference.

A response is a data frame with the column `time_s`, a column for each measurement in use, and the column `margin`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase

from screener.arrays import Floats
from screener.certificate.lyapunov import best_margin
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import ANGLE, QUANTITIES
from screener.dynamics.simulation import trajectory
from screener.errors import InputError
from screener.reports.plots.canvas import canvas, save_figure
from screener.reports.plots.case import ContingencyToPlot, Island, microgrid_of

_SAMPLES = 1001  # the instants in a response
_LONGEST_S = 1e5  # the longest duration that a user may ask for
_SLIPPED_RAD = 1.75 * np.pi  # an angle that ends this far from the equilibrium is about a turn away, or more

_AXIS_LABELS = dict(zip(QUANTITIES, ("angle (rad)", "ω offset (rad/s)", "voltage (pu)"), strict=True))
_MOST_COLOURED = 6  # the microgrids that get their own colour and their name in the legend
_OTHERS_COLOUR = "#bbbbbb"  # grey, for all the rest


def _measurement_names(island: Island) -> list[str]:
    """Return the names of the entries of the island's measurement, in order."""
    names = []
    for quantity in QUANTITIES:
        names += [f"{microgrid}.{quantity}" for microgrid in island.model.microgrids]
    return names


def _finite_number(name: str, value: Any) -> float:
    """Return the user's value for `name` as a float. Raise `InputError` if it is not a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def _find_measurement(case: ContingencyToPlot, name: str) -> tuple[Island, int]:
    """Return the island that has this state or reference angle, and the name's position in its measurement."""
    references = {}
    for island in case.islands:
        for reference_name in island.model.reference_names:
            if reference_name:
                references[reference_name.casefold()] = (island, reference_name)

    if name.casefold() in references:
        island, exact_name = references[name.casefold()]
    else:
        island, state_index = case.find_state(name)
        exact_name = island.model.state_names[state_index]
    return island, _measurement_names(island).index(exact_name)


def starting_measurements(
    case: ContingencyToPlot, state: Mapping[str, float], deviation: Mapping[str, float]
) -> list[Floats]:
    """Return the measurement from which each of the case's islands is simulated.

    That is the post-event one, or, if `deviation` names any state, the equilibrium plus those deviations. The absolute
    values in `state` then replace the measurements that they name.
    """
    if deviation:
        start_states = {island: np.zeros_like(island.event_state) for island in case.islands}
    else:
        start_states = {island: island.event_state for island in case.islands}
    for name, value in deviation.items():
        island, state_index = case.find_state(name)
        start_states[island][state_index] = _finite_number(name, value)

    measurements = {island: island.model.measurement_at(start_states[island]) for island in case.islands}
    for name, value in state.items():
        island, position = _find_measurement(case, name)
        measurements[island][position] = _finite_number(name, value)
    return list(measurements.values())


def _default_duration_s(island: Island, start: Floats) -> float:
    """Return a duration that shows the outcome: the island comes nearly to rest, or an angle slips by two turns."""
    model = island.model
    # A trial simulation lasts eight time constants of the slowest mode, but from half a second to ten minutes.
    # The first eigenvalue has the largest real part. If that mode grows, its rate of growth is used.
    slowest_rate_per_s = max(abs(eigenvalues(model)[0].real), 1e-9)
    trial_duration_s = np.clip(8 / slowest_rate_per_s, 0.5, 600)
    times_s = np.linspace(0, trial_duration_s, _SAMPLES)
    states = model.deviation(trajectory(model.plant, start, times_s, tolerance=1e-6))

    angle_travel_rad = np.abs(states - states[0])[:, model.layout.quantity == ANGLE]
    slipped_samples = np.flatnonzero((angle_travel_rad > 4 * np.pi).any(axis=1))
    settling_band = 0.01 * np.ptp(states, axis=0).max()  # 1% of the widest swing of any state, whatever its unit
    moving_samples = np.flatnonzero((np.abs(states - states[-1]) > settling_band).any(axis=1))

    # The picture goes on for a while after the outcome is clear.
    if len(slipped_samples) > 0:
        last_sample = 2 * slipped_samples[0]
    elif len(moving_samples) > 0:
        last_sample = 1.3 * moving_samples[-1]
    else:
        last_sample = _SAMPLES
    step_s = times_s[1]
    duration_s = step_s * np.clip(last_sample, 10, _SAMPLES - 1)
    return float(f"{duration_s:.2g}")  # rounded to two significant digits


def response(islands: Sequence[Island], starts: Sequence[Floats], duration_s: float | None = None) -> pd.DataFrame:
    """Simulate each island from its measurement in `starts`, and return the response.

    The margin at each instant is that of the worst island. By default the duration is long enough to show the outcome.
    """
    if duration_s is None:
        duration_s = max(_default_duration_s(island, start) for island, start in zip(islands, starts, strict=True))
    if not 0 < duration_s <= _LONGEST_S:
        raise InputError(f"the duration must be above 0 and at most {_LONGEST_S:g} s, not {duration_s}")

    times_s = np.linspace(0, duration_s, _SAMPLES)
    columns: dict[str, Floats] = {"time_s": times_s}
    worst_margin = np.ones(_SAMPLES)  # no margin exceeds 1
    for island, start in zip(islands, starts, strict=True):
        model = island.model
        measurements = trajectory(model.plant, start, times_s)
        if np.isnan(measurements).any():  # that is how `trajectory` reports a failed integration
            raise InputError("the simulation breaks down from this state; try a nearer one, or a shorter duration")
        names_in_use = {*model.state_names, *model.reference_names}
        for name, values in zip(_measurement_names(island), measurements.T, strict=True):
            if name in names_in_use:
                columns[name] = values
        margin = best_margin(island.certificates, model.deviation(measurements))  # NaN if there is no certificate
        worst_margin = np.minimum(worst_margin, margin)
    columns["margin"] = worst_margin
    return pd.DataFrame(columns)


def has_slipped(island: Island, frame: pd.DataFrame) -> bool:
    """Return whether the response `frame` ends with one of the island's angles about a turn, or more, from rest."""
    last_row = frame.iloc[-1]
    # A measurement that has no column enters no state, so any value will do for it.
    last_measurement = np.array([last_row.get(name, 0.0) for name in _measurement_names(island)])
    last_state = island.model.deviation(last_measurement)
    last_angles_rad = last_state[island.model.layout.quantity == ANGLE]
    return bool((np.abs(last_angles_rad) > _SLIPPED_RAD).any())


def _most_moving_microgrids(measurements: pd.DataFrame) -> list[str]:
    """Return the microgrids whose first column, the angle, has the widest range. They keep the columns' order."""
    column_ranges = measurements.max() - measurements.min()
    angle_ranges = column_ranges.groupby(microgrid_of, sort=False).first()
    widest = angle_ranges.nlargest(_MOST_COLOURED).index
    return [microgrid for microgrid in angle_ranges.index if microgrid in widest]


def draw_response(figure: FigureBase, frame: pd.DataFrame) -> None:
    """Draw the response `frame`, with a panel for each quantity. The microgrids that move most get their own colour."""
    measurements = frame.drop(columns=["time_s", "margin"])
    coloured = _most_moving_microgrids(measurements)
    quantities = [quantity for quantity in QUANTITIES if measurements.columns.str.endswith(quantity).any()]
    panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]

    line_of_microgrid = {}
    grey_line = None
    for axes, quantity in zip(panels, quantities, strict=True):
        names = [name for name in measurements.columns if name.endswith(quantity)]
        for name in names:
            microgrid = microgrid_of(name)
            if microgrid in coloured:
                colour = f"C{coloured.index(microgrid)}"  # from matplotlib's default cycle
                (line,) = axes.plot(frame["time_s"], frame[name], color=colour, linewidth=1.1, zorder=3)
                line_of_microgrid[microgrid] = line
            else:
                (grey_line,) = axes.plot(frame["time_s"], frame[name], color=_OTHERS_COLOUR, linewidth=1.1, zorder=2)
        axes.set_ylabel(_AXIS_LABELS[quantity])
        axes.grid(color="#eeeeee")
        if np.ptp(axes.get_ylim()) < 1e-3:  # or rounding noise would fill the panel
            axes.set_ylim(np.mean(axes.get_ylim()) + np.array([-0.01, 0.01]))
    panels[-1].set(xlabel="time after the event ends (s)", xlim=(0, frame["time_s"].iloc[-1]))

    lines = [line_of_microgrid[microgrid] for microgrid in coloured]
    labels = list(coloured)
    if grey_line is not None:
        lines.append(grey_line)
        labels.append("others")
    figure.legend(lines, labels, loc="outside lower center", ncols=4)


def plot_response(case: ContingencyToPlot, frame: pd.DataFrame, path: Path) -> None:
    """Write the picture of the response `frame` to `path`. Its title says whether the start is in the proved region."""
    with canvas(width_in=8, height_in=5.5) as figure:
        draw_response(figure, frame)
        where = "inside" if frame["margin"].iloc[0] > 0 else "outside"
        figure.suptitle(f"{case.row.id}: simulated from a state {where} the proved region")
        save_figure(figure, path)
