"""The figure of `screener plot`: a Lyapunov function V, its rate dV/dt, and the regions, in three panels.

All three are drawn on a `Plane`, a two-dimensional slice of an island's states x. A certificate proves that the states
with V(x) < d*, inside its bounding box, return to the equilibrium. V and dV/dt are drawn divided by that level d*.

The last panel also shows two things from the published method, which a study selects by the name `paper`. The *valid
region* is where V falls, within the certificate's domain. The *touching point* is the lowest V on that region's edge,
where a growing level set of V would first touch it.
"""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, CertificateWithCore
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.reports.plots.canvas import canvas, save_figure
from screener.reports.plots.case import ContingencyToPlot, Island
from screener.reports.plots.drawing import GRID_POINTS, label_axes, mark_point, outline_region
from screener.reports.plots.plane import Plane
from screener.reports.plots.regions import draw_regions

_VALID_COLOUR = "#1b7837"  # green
_HIGHEST_VALUE = 3.0  # of V/d*: the top of the colour scale
_RATE_TOLERANCE_PER_S = 1e-12  # keeps the equilibrium, where dV/dt is zero, inside the valid region


def relative_value(certificate: Certificate, states: Floats) -> Floats:
    """Return V/d* at states (..., n)."""
    return certificate.function(states) / certificate.d_star


def relative_rate(model: Model, certificate: Certificate, states: Floats) -> Floats:
    """Return (dV/dt)/d*, per second, at states (..., n), for a certificate that is centred on the equilibrium.

    V(x) = xᵀ quadratic x + linear·x + output·tanh(weights x + bias) + a constant, and dV/dt = ∇V · dx/dt.
    """
    function = certificate.function
    state_rows = states.reshape(-1, states.shape[-1])
    tanh_slope = 1 - np.tanh(state_rows @ function.weights.T + function.bias) ** 2
    network_gradient = (tanh_slope * function.output) @ function.weights
    gradient = 2 * state_rows @ function.quadratic + function.linear + network_gradient
    rate: Floats = (gradient * state_rates(model, state_rows)).sum(axis=1)
    return rate.reshape(states.shape[:-1]) / certificate.d_star


def _validity(certificate: Certificate, states: Floats, rate: Floats, *, domain_is_ball: bool) -> Floats:
    """Return a number for each state that is positive only in the valid region. `rate` is dV/dt over d* there.

    A certificate's *core* is a small ellipsoid around the equilibrium that has its own proof, so V need not fall in it.
    The domain is the certificate's bounding box, or for the published method the ball that fits in that box. A
    certificate without a core is itself such an ellipsoid, and for it only the sign of dV/dt counts.
    """
    falling = _RATE_TOLERANCE_PER_S - rate
    if not isinstance(certificate, CertificateWithCore):
        return falling
    if domain_is_ball:
        radius = certificate.upper[0]  # the method's box is built around a ball, and its upper bounds are the radius
        depth_in_domain = radius - np.linalg.norm(states, axis=-1)
    else:
        depth_in_domain = np.minimum(states - certificate.lower, certificate.upper - states).min(axis=-1)
    # Each term is positive where its condition holds, so a maximum means "or" and a minimum means "and".
    falling_or_in_core = np.maximum(falling, certificate.core.margin(states))
    return np.asarray(np.minimum(falling_or_in_core, depth_in_domain))


def _certificate_to_draw(island: Island, grid_states: Floats, method: str) -> Certificate:
    """Return the certificate that covers most of the grid. The published method always shows its neural network."""
    candidates = island.central_certificates  # all but the funnels
    if method == "paper":
        return candidates[-1]  # that method stores a core, and then the network
    return max(candidates, key=lambda certificate: np.count_nonzero(certificate.margin(grid_states) > 0))


def _draw_curve(axes: Axes, points: Floats, values: Floats, *, threshold: float) -> None:
    """Draw `values` against the single state of a one-state island, with a horizontal line at `threshold`."""
    axes.plot(points[:, 0], values)
    axes.axhline(threshold, color="black", linewidth=0.8)


def _draw_value(axes: Axes, plane: Plane, value: Floats, margin: Floats) -> None:
    """Draw V/d*, and in white the edge of the certificate's region, inside which `margin` is positive."""
    points = plane.points(GRID_POINTS)
    if value.ndim == 1:
        _draw_curve(axes, points, value, threshold=1)
    else:
        levels = np.linspace(0, _HIGHEST_VALUE, 13)
        contours = axes.contourf(points[..., 0], points[..., 1], value, levels=levels, extend="both")
        axes.figure.colorbar(contours, ticks=np.arange(_HIGHEST_VALUE + 1))
        outline_region(axes, plane, margin, colour="white")
    axes.set_title("V / d*")
    label_axes(axes, plane)


def _draw_rate(axes: Axes, plane: Plane, rate: Floats, margin: Floats) -> None:
    """Draw (dV/dt)/d*, blue where V falls and red where it rises, and in black the edge of the certificate's region."""
    points = plane.points(GRID_POINTS)
    if rate.ndim == 1:
        _draw_curve(axes, points, rate, threshold=0)
    else:
        # The scale is logarithmic on each side of zero: three decades, with two colours and one tick in each.
        largest = 10.0 ** np.ceil(np.log10(np.abs(rate).max()))
        positive_levels = largest * np.logspace(-3, 0, 7)
        negative_levels = -positive_levels[::-1]
        levels = [*negative_levels, 0, *positive_levels]
        ticks = [*negative_levels[::2], 0, *positive_levels[::2]]
        norm = SymLogNorm(positive_levels[0], vmin=-largest, vmax=largest)
        contours = axes.contourf(points[..., 0], points[..., 1], rate, levels=levels, cmap="RdBu_r", norm=norm)
        axes.figure.colorbar(contours, ticks=ticks, format="%g")
        outline_region(axes, plane, margin, colour="black")
    axes.set_title("dV/dt / d* (per second)")
    label_axes(axes, plane)


def _draw_valid_region(axes: Axes, plane: Plane, validity: Floats, value: Floats) -> list[Artist]:
    """Outline the valid region and mark the touching point. Return their entries for the legend, if they show."""
    edge = outline_region(axes, plane, validity, colour=_VALID_COLOUR, style="-.", label="edge of the valid region")
    if not edge:
        return []
    is_outside = validity <= 0
    points_outside = plane.points(GRID_POINTS)[is_outside]
    touching_point = points_outside[value[is_outside].argmin()]
    label = "touching point: lowest V on that edge"
    return [*edge, mark_point(axes, touching_point, label=label, marker="*", colour=_VALID_COLOUR)]


def _draw_three_panels(panels: list[Axes], plane: Plane, method: str) -> list[Artist]:
    """Draw V, dV/dt and the regions into the three `panels`, and return the entries for the legend."""
    value_axes, rate_axes, region_axes = panels
    entries = draw_regions(region_axes, plane)

    grid_states = plane.states_at(plane.points(GRID_POINTS))
    certificate = _certificate_to_draw(plane.island, grid_states, method)
    value = relative_value(certificate, grid_states)
    rate = relative_rate(plane.island.model, certificate, grid_states)
    margin = certificate.margin(grid_states)
    validity = _validity(certificate, grid_states, rate, domain_is_ball=method == "paper")

    _draw_value(value_axes, plane, value, margin)
    _draw_rate(rate_axes, plane, rate, margin)
    entries += _draw_valid_region(region_axes, plane, validity, value)
    region_axes.set_title("Security region")
    return entries


def plot_function(case: ContingencyToPlot, plane: Plane, path: Path) -> None:
    """Write the figure of one contingency to `path`. If nothing is proved there is no V, so only the regions show."""
    is_proved = bool(plane.island.certificates)
    with canvas(width_in=13.5 if is_proved else 7, height_in=4.8) as figure:
        if is_proved:
            entries = _draw_three_panels(list(figure.subplots(1, 3)), plane, case.method)
            legend_columns = 5
        else:
            axes = figure.subplots()
            entries = draw_regions(axes, plane)
            axes.set_title("No region is proved")
            legend_columns = 3
        figure.suptitle(f"{case.row.id}: {case.row.verdict}\n{plane.caption}")
        figure.legend(handles=entries, loc="outside lower center", ncols=legend_columns)
        save_figure(figure, path)
