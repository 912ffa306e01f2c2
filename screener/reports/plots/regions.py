"""The proved region on a plane, against the textbook quadratic's and the simulated one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, FunnelCertificate, best_margin
from screener.reports.plots.plane import Plane
from screener.reports.plots.truth import simulated_region
from screener.screening.baselines import prove_textbook_quadratic

GRID = 161
PROVED, PROVED_EDGE, _TRUTH, _QUADRATIC, _EVENT = "#9ecae8", "#0b5c99", "#e3e3e3", "#b35900", "#c1121f"


def fill(axes: Axes, plane: Plane, values: Floats, colour: str) -> bool:
    """Colour the grid where the values are positive, and say whether any is."""
    points, values = plane.points(len(values)), np.nan_to_num(values, nan=-1.0)
    if not (values > 0).any():
        return False
    if values.ndim == 1:
        height = 1.0 if colour == _TRUTH else 0.7
        axes.fill_between(points[:, 0], 0, height, where=(values > 0).tolist(), color=colour, linewidth=0)
    else:
        axes.contourf(points[..., 0], points[..., 1], values, [0, np.inf], colors=[colour])
    return True


def outline(axes: Axes, plane: Plane, values: Floats, label: str, colour: str, style: Any = "-") -> list[Artist]:
    """Draw where the values change sign. The entry for the legend, if they do."""
    points, values = plane.points(len(values)), np.nan_to_num(values, nan=-1.0)
    if (values > 0).all() or not (values > 0).any():
        return []
    if values.ndim == 1:
        axes.vlines(points[1:, 0][np.diff(values > 0)], 0, 0.7, colors=colour, linestyles=style)
    else:
        axes.contour(points[..., 0], points[..., 1], values, [0], colors=[colour], linestyles=[style], linewidths=1.3)
    return [Line2D([], [], color=colour, linestyle=style, label=label)]


def mark(axes: Axes, point: Floats, label: str, marker: str, colour: str, *, hollow: bool = False) -> list[Artist]:
    """Draw one point of the plane."""
    x, y = [*point, 0.35][:2]
    face = "none" if hollow else colour
    return [*axes.plot(x, y, marker, color=colour, markerfacecolor=face, markersize=7, label=label, zorder=5)]


def frame(axes: Axes, plane: Plane) -> None:
    """Label the axes, and set them to the window."""
    axes.set(xlabel=plane.island.label(plane.axes[0]), xlim=(plane.low[0], plane.high[0]))
    if len(plane.axes) > 1:
        axes.set(ylabel=plane.island.label(plane.axes[1]), ylim=(plane.low[1], plane.high[1]))


def _textbook_quadratic(plane: Plane) -> Sequence[Certificate]:
    """It is not in the table, so it is proved here."""
    return prove_textbook_quadratic(plane.island.model) if plane.island.certificates else []


def draw_regions(axes: Axes, plane: Plane) -> list[Artist]:
    """Draw, and return the legend's entries."""
    certificates, states, entries = plane.island.certificates, plane.points(GRID) @ plane.span, list[Artist]()
    truth = simulated_region(plane)
    if fill(axes, plane, gaussian_filter(truth - 0.5, 1.0), _TRUTH):
        entries.append(
            Patch(color=_TRUTH, label=f"{'all of this ' * bool(truth.all())}returns in simulation (no proof)")
        )
    margin = best_margin(certificates, states)
    if fill(axes, plane, margin, PROVED):
        outline(axes, plane, margin, "", PROVED_EDGE)
        entries.append(Patch(facecolor=PROVED, edgecolor=PROVED_EDGE, label="proved region"))
    quadratics = [c for c in certificates if not c.function.units and not isinstance(c, FunnelCertificate)]
    if any(each.function.units for each in certificates):
        entries += outline(axes, plane, best_margin(quadratics, states), "best proved quadratic", PROVED_EDGE, ":")
    textbook = best_margin(_textbook_quadratic(plane), states)
    tiny = max((textbook > 0).sum(axis=k).max() for k in range(textbook.ndim)) < GRID / 25
    entries += outline(axes, plane, textbook, "textbook quadratic" + " (a speck)" * int(tiny), _QUADRATIC, "--")
    if funnels := [c.function.centre[list(plane.axes)] for c in certificates if isinstance(c, FunnelCertificate)]:
        for centre in funnels:
            dots = mark(axes, centre, "small proved regions (projected)", ".", PROVED_EDGE)
        entries += dots
    label = "post-event state" + " (projected)" * (not plane.holds_event)
    entries += mark(axes, plane.island.event_state[list(plane.axes)], label, "o", _EVENT, hollow=not plane.holds_event)
    entries += mark(axes, np.zeros(len(plane.axes)), "equilibrium", "+", "black")
    frame(axes, plane)
    if len(plane.axes) == 1:
        axes.set(ylim=(0, 1), yticks=[])
    return entries
