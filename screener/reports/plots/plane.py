"""A plane through an island's equilibrium, and the window of it that is drawn."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import FunnelCertificate, best_margin
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import ANGLE, OMEGA, VOLTAGE
from screener.reports.plots.case import Island

_ROOM = 0.35  # of the regions' width, on each side
_LEAST_ANGLE_RAD = 3.6  # past the saddles that bound the true region


def _scales(island: Island) -> Floats:
    """How far each state reaches in the first proved region, or a guess if there is none."""
    if island.certificates:
        return island.certificates[0].upper
    swing = max(float(np.abs(eigenvalues(island.model).imag).max()), 1.0)
    return np.array([1.0, swing, 0.3])[island.model.layout.quantity]


def _telling_states(island: Island) -> tuple[int, ...]:
    """The angle that the event disturbs most, with its own ω or else the next most disturbed state."""
    layout = island.model.layout
    size = np.abs(island.event_state) / _scales(island) + 1e-6 * (layout.quantity == ANGLE)
    order = [int(state) for state in np.argsort(-size, kind="stable")]
    own = [int(k) for k in layout.index[[ANGLE, OMEGA], layout.owner[order[0]]] if k < island.model.states]
    return tuple(sorted(own if len(own) == 2 and order[0] in own else order[:2]))


@dataclass(frozen=True, eq=False)
class Plane:
    """The states (a, b) @ span, for (a, b) between `low` and `high`. For one state, a line."""

    island: Island
    axes: tuple[int, ...]
    span: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, island: Island, axes: tuple[int, ...] = (), *, through_event: bool) -> Self:
        """The other states rest, or else move in step along the way to the post-event state."""
        chosen, state, scales = list(axes or _telling_states(island)), island.event_state, _scales(island)
        span, seen = np.eye(len(state))[chosen], state[chosen] / scales[chosen]
        if through_event and seen @ seen > 1e-12:
            span = span + np.outer(seen / scales[chosen] / (seen @ seen), state - state[chosen] @ span)
        bounds = [(c.lower[chosen], c.upper[chosen]) for c in island.certificates if not c.function.centre.any()]
        corners = np.vstack([-scales[chosen], scales[chosen], *bounds])
        return cls(island, tuple(chosen), span, corners.min(axis=0), corners.max(axis=0))._fitted()

    def _fitted(self) -> Self:
        island, axes = self.island, list(self.axes)
        around = [each for each in island.certificates if not isinstance(each, FunnelCertificate)]
        points = self.points(61).reshape(-1, len(axes))
        held = points[best_margin(around, points @ self.span) > 0]
        shown = np.vstack([held if len(held) > 4 else [self.low, self.high], island.event_state[axes]])
        room, quantity = _ROOM * np.ptp(shown, axis=0), island.model.layout.quantity[axes]
        least = _LEAST_ANGLE_RAD * (quantity == ANGLE) * (room > 0.3)
        floor = np.where(quantity == VOLTAGE, -island.model.voltage_pu[island.model.layout.owner[axes]], -np.inf)
        low = np.maximum(np.minimum(shown.min(axis=0) - room, -least), floor)
        return type(self)(island, self.axes, self.span, low, np.maximum(shown.max(axis=0) + room, least))

    def points(self, count: int) -> Floats:
        """A grid (count, count, 2) on the window, or (count, 1) on a line."""
        return np.stack(np.meshgrid(*np.linspace(self.low, self.high, count).T), axis=-1)

    @property
    def holds_event(self) -> bool:
        """Whether the post-event state lies in it."""
        state = self.island.event_state
        return bool(np.allclose(state[list(self.axes)] @ self.span, state, atol=1e-6))

    @property
    def caption(self) -> str:
        """What the other states do, and whether only a funnel holds the post-event state."""
        holding = [each for each in self.island.certificates if each.margin(self.island.event_state) > 0]
        if holding and all(isinstance(each, FunnelCertificate) for each in holding):
            return f"{self._slice}\nThe post-event state is in a small region, proved to flow into the large one."
        return self._slice

    @property
    def _slice(self) -> str:
        others = self.island.model.states - len(self.axes)
        if not others:
            return "Deviations from the new equilibrium."
        how = "vary so that it holds the post-event state" if np.count_nonzero(self.span) > 2 else "are at rest"
        return f"Deviations from the new equilibrium, in a slice of {others + 2} states: the others {how}."
