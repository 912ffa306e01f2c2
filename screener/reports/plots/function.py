"""The paper's pictures of one Lyapunov function: V, its rate, and the regions with their touching point."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, CertificateWithCore, FunnelCertificate
from screener.dynamics.equations import state_rates
from screener.reports.plots.canvas import canvas, save
from screener.reports.plots.case import Case
from screener.reports.plots.plane import Plane
from screener.reports.plots.regions import GRID, draw_regions, frame, mark, outline

_VALID = "#1b7837"
_TOP_LEVEL = 3.0


def value_and_rate(plane: Plane, certificate: Certificate, states: Floats) -> tuple[Floats, Floats]:
    """V and V̇ at states (..., n), both over d*."""
    function, flat = certificate.function, states.reshape(-1, states.shape[-1])
    steep = 1 - np.tanh(flat @ function.weights.T + function.bias) ** 2
    gradient = 2 * flat @ function.quadratic + function.linear + (steep * function.output) @ function.weights
    rate = (gradient * state_rates(plane.island.model, flat)).sum(axis=1).reshape(states.shape[:-1])
    return function(states) / certificate.d_star, rate / certificate.d_star


def validity(certificate: Certificate, states: Floats, rate: Floats, *, on_ball: bool) -> Floats:
    """Positive in the valid region: where V falls, within the certificate's domain. The paper's domain is a ball."""
    valid = 1e-12 - rate
    if isinstance(certificate, CertificateWithCore):
        room = np.minimum(states - certificate.lower, certificate.upper - states).min(axis=-1)
        room = certificate.upper[0] - np.linalg.norm(states, axis=-1) if on_ball else room
        valid = np.minimum(np.maximum(valid, certificate.core.margin(states)), room)
    return valid


def _draw_field(axes: Axes, plane: Plane, values: Floats, title: str, *, signed: bool) -> None:
    points = plane.points(GRID)
    if values.ndim == 1:
        axes.plot(points[:, 0], values)
        axes.axhline(0 if signed else 1, color="black", linewidth=0.8)
    elif signed:
        top = 10.0 ** np.ceil(np.log10(np.abs(values).max()))
        steps = top * np.logspace(-3, 0, 7)
        levels, norm = [*-steps[::-1], 0, *steps], SymLogNorm(steps[0], vmin=-top, vmax=top)
        image = axes.contourf(points[..., 0], points[..., 1], values, levels, cmap="RdBu_r", norm=norm)
        axes.figure.colorbar(image, ticks=[*-steps[::-2], 0, *steps[::2]], format="%g")
    else:
        image = axes.contourf(*points.transpose(2, 0, 1), values, np.linspace(0, _TOP_LEVEL, 13), extend="both")
        axes.figure.colorbar(image, ticks=np.arange(_TOP_LEVEL + 1))
    axes.set_title(title)
    frame(axes, plane)


def _draw_function(panels: list[Axes], plane: Plane, method: str) -> list[Artist]:
    """That of the certificate which holds most of the plane. The paper's method shows its network."""
    points = plane.points(GRID)
    states = points @ plane.span
    around = [each for each in plane.island.certificates if not isinstance(each, FunnelCertificate)]
    main = around[-1] if method == "paper" else max(around, key=lambda each: int((each.margin(states) > 0).sum()))
    value, rate = value_and_rate(plane, main, states)
    _draw_field(panels[0], plane, value, "V / d*", signed=False)
    _draw_field(panels[1], plane, rate, "dV/dt / d* (per second)", signed=True)
    for axes, colour in zip(panels[:2] * (value.ndim > 1), ("white", "black"), strict=False):
        outline(axes, plane, main.margin(states), "", colour)
    valid = validity(main, states, rate, on_ball=method == "paper")
    entries = outline(panels[2], plane, valid, "edge of the valid region", _VALID, "-.")
    if entries:
        touching = points[valid <= 0][value[valid <= 0].argmin()]
        entries += mark(panels[2], touching, "touching point: lowest V on that edge", "*", _VALID)
    return entries


def plot_function(case: Case, plane: Plane, path: Path) -> None:
    """Write the three pictures side by side; only the last if nothing is proved."""
    proved = bool(plane.island.certificates)
    with canvas(13.5 if proved else 7, 4.8) as figure:
        panels = list(figure.subplots(1, 3 if proved else 1, squeeze=False)[0])
        entries = draw_regions(panels[-1], plane) + (_draw_function(panels, plane, case.method) if proved else [])
        panels[-1].set_title("Security region" if proved else "No region is proved")
        figure.suptitle(f"{case.row.id}: {case.row.verdict}\n{plane.caption}")
        figure.legend(handles=entries, loc="outside lower center", ncols=5 if proved else 3)
        save(figure, path)
