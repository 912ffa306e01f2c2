"""Time responses after an event."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase

from screener.arrays import Floats
from screener.certificate.lyapunov import best_margin
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import ANGLE, QUANTITIES
from screener.dynamics.simulation import trajectory
from screener.errors import InputError
from screener.reports.plots.canvas import canvas, save
from screener.reports.plots.case import Case, Island

_SAMPLES = 1001
_LONGEST_S = 1e5
_LABELS = ("angle (rad)", "ω offset (rad/s)", "voltage (pu)")
_NAMED = 6


def _names(island: Island) -> list[str]:
    return [f"{name}.{quantity}" for quantity in QUANTITIES for name in island.model.microgrids]


def _number(name: str, value: object) -> float:
    try:
        if np.isfinite(number := float(value)):  # type: ignore[arg-type]
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a finite number, not {value!r}")


def starts_of(case: Case, state: Mapping[str, float], deviation: Mapping[str, float]) -> list[Floats]:
    """Each island's first measurement: that after the event, or at rest plus `deviation`; then changed by `state`."""
    states = {island: island.event_state * (not deviation) for island in case.islands}
    for name, value in deviation.items():
        island, index = case.find(name)
        states[island][index] = _number(name, value)
    starts = {island: island.model.measurement(own) for island, own in states.items()}
    for name, value in state.items():
        references = {own.casefold(): (i, own) for i in case.islands for own in i.model.reference_names if own}
        if name.casefold() in references:
            island, own = references[name.casefold()]
        else:
            island, index = case.find(name)
            own = island.model.state_names[index]
        starts[island][_names(island).index(own)] = _number(name, value)
    return list(starts.values())


def _settling_s(island: Island, start: Floats) -> float:
    """Long enough to see the outcome: until it is nearly at rest, or has slipped twice."""
    model = island.model
    times = np.linspace(0, np.clip(8 / max(abs(eigenvalues(model)[0].real), 1e-9), 0.5, 600), _SAMPLES)
    path = model.deviation(trajectory(model.plant, start, times, 1e-6))
    slipped = np.flatnonzero((np.abs(path - path[0])[:, model.layout.quantity == ANGLE] > 4 * np.pi).any(axis=1))
    moving = np.flatnonzero((np.abs(path - path[-1]) > 0.01 * np.ptp(path, axis=0).max()).any(axis=1))
    end = 2 * slipped[0] if len(slipped) else 1.3 * moving[-1] if len(moving) else _SAMPLES
    return float(f"{times[1] * np.clip(end, 10, _SAMPLES - 1):.2g}")


def response(islands: Sequence[Island], starts: Sequence[Floats], duration_s: float | None = None) -> pd.DataFrame:
    """`time_s`, each measurement that the models use, and the worst island's margin."""
    if duration_s is None:
        duration_s = max(map(_settling_s, islands, starts))
    if not 0 < duration_s <= _LONGEST_S:
        raise InputError(f"the duration must be above 0 and at most {_LONGEST_S:g} s, not {duration_s}")
    times = np.linspace(0, duration_s, _SAMPLES)
    columns, margin = {"time_s": times}, np.ones(_SAMPLES)
    for island, start in zip(islands, starts, strict=True):
        model = island.model
        path, used = trajectory(model.plant, start, times), {*model.state_names, *model.reference_names}
        if np.isnan(path).any():
            raise InputError("the simulation breaks down from this state; try a nearer one, or a shorter duration")
        columns |= {name: values for name, values in zip(_names(island), path.T, strict=True) if name in used}
        margin = np.minimum(margin, best_margin(island.certificates, model.deviation(path)))
    return pd.DataFrame(columns | {"margin": margin})


def has_slipped(island: Island, frame: pd.DataFrame) -> bool:
    """Whether a response ends with an angle about a turn, or more, from the equilibrium."""
    model, last = island.model, frame.iloc[-1]
    end = model.deviation(np.array([last.get(name, 0.0) for name in _names(island)]))
    return bool((np.abs(end[model.layout.quantity == ANGLE]) > 1.75 * np.pi).any())


def draw_response(figure: FigureBase, frame: pd.DataFrame) -> None:
    """A panel for each quantity. The microgrids that move most are named, and the others are grey."""
    moves = (frame.max() - frame.min()).drop(["time_s", "margin"])
    owners = moves.groupby(lambda name: name.rpartition(".")[0], sort=False).first()
    named = [owner for owner in owners.index if owner in owners.nlargest(_NAMED).index]
    shown = [quantity for quantity in QUANTITIES if moves.index.str.endswith(quantity).any()]
    panels, lines = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0], {}
    for axes, quantity in zip(panels, shown, strict=True):
        for name in moves.index[moves.index.str.endswith(quantity)]:
            owner = name.rpartition(".")[0]
            colour, order = (f"C{named.index(owner)}", 3) if owner in named else ("#bbbbbb", 2)
            (line,) = axes.plot(frame["time_s"], frame[name], color=colour, linewidth=1.1, zorder=order)
            lines[owner if owner in named else None] = line
        axes.set_ylabel(_LABELS[QUANTITIES.index(quantity)])
        axes.grid(color="#eeeeee")
        if np.ptp(axes.get_ylim()) < 1e-3:  # or rounding noise would fill the panel
            axes.set_ylim(np.mean(axes.get_ylim()) + np.array([-0.01, 0.01]))
    panels[-1].set(xlabel="time after the event ends (s)", xlim=(0, frame["time_s"].iloc[-1]))
    keys = named + [None] * (None in lines)
    figure.legend([lines[key] for key in keys], [key or "others" for key in keys], loc="outside lower center", ncols=4)


def plot_response(case: Case, frame: pd.DataFrame, path: Path) -> None:
    """Write the picture of a response."""
    with canvas(8, 5.5) as figure:
        draw_response(figure, frame)
        where = "inside" if frame["margin"].iloc[0] > 0 else "outside"
        figure.suptitle(f"{case.row.id}: simulated from a state {where} the proved region")
        save(figure, path)
