"""From a model to proved certificates. Nothing leaves this module that the prover has not accepted."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import torch

from screener.arrays import Floats
from screener.certificate.lyapunov import (
    BoxCertificate,
    Certificate,
    Lyapunov,
    SectorCertificate,
    count_held_from_start,
    digest,
)
from screener.certificate.volume import added_volume, union_volume
from screener.dynamics.model import Model
from screener.learn.critical import learn_critical
from screener.learn.effort import Effort
from screener.learn.ellipsoid import learn_ellipsoids
from screener.learn.funnels import funnel_at, funnels_along
from screener.learn.growth import CEILING, Growth, domain
from screener.prove.boxes.proof import Highest
from screener.prove.builtin import prove_highest, prove_on
from screener.prove.field import field_of

_REUSED_LEVELS = (1.0, 0.97, 0.92, 0.85)  # of a borrowed certificate's d*; below the last, learning pays
_QUADRATIC_STRETCH = 3.0
_WORTHWHILE = 0.05  # the share of volume that a network must add to the quadratics' to be kept
# The parts of a fault-on trajectory, up to its first failure, at which certificates are aimed.
_ELLIPSOID_AIM = np.array([0.3, 0.5])
_NETWORK_AIM = np.linspace(0.3, 0.8, 12)


class Certifier:
    """Builds up the certificates of one model. `cover_equilibrium` comes first."""

    def __init__(self, model: Model, effort: Effort, rng: np.random.Generator) -> None:
        torch.set_num_threads(1)
        self._model, self._field, self._effort, self._rng = model, field_of(model), effort, rng
        self._nowhere = np.empty((0, model.states))
        self._core: SectorCertificate | None = None
        self._quadratic: Certificate | None = None  # the largest, if a network on all states could enlarge it
        self.certificates: list[Certificate] = []
        self.notes: list[str] = []

    def discard(self, refused: Collection[str]) -> None:
        """Drop the certificates that have these digests, and those that rest on them."""
        if refused:
            self.certificates = [
                c
                for c in self.certificates
                if digest(c) not in refused and digest(getattr(c, "core", c)) not in refused
            ]
            self._core = self._core if self._core in self.certificates else None

    def _first_proved(self, candidates: Sequence[SectorCertificate]) -> SectorCertificate | None:
        return next((candidate for candidate in candidates if prove_on(self._field, candidate).proved), None)

    def _ellipsoid(self, targets: Floats) -> SectorCertificate | None:
        return self._first_proved(learn_ellipsoids(self._model, self._field, targets, self._effort.ellipsoid_steps))

    def _raise_level(self, core: SectorCertificate) -> None:
        """Add the same quadratic at the highest level that boxes prove."""
        ceiling, box = _QUADRATIC_STRETCH**2 * core.d_star, domain(self._model, 1.01 * _QUADRATIC_STRETCH * core.upper)
        raised, _ = prove_highest(
            self._field, BoxCertificate(core.function, ceiling, *box, core), self._effort.boxes // 4
        )
        if raised and raised.d_star > 1.01 * core.d_star:
            self.certificates.append(raised)
        # If nothing but the ceiling stops the quadratic, a network could only win by being given more room.
        if self._model.states <= self._effort.network_states and self.certificates[-1].d_star < 0.99 * ceiling:
            self._quadratic = self.certificates[-1]

    def _grow(self, core: SectorCertificate, targets: Floats, start: Certificate | None) -> Certificate | None:
        """A network on all states."""
        if self._quadratic is None:
            return None

        def prove(function: Lyapunov, lower: Floats, upper: Floats) -> tuple[Certificate | None, Highest]:
            return prove_highest(self._field, BoxCertificate(function, CEILING, lower, upper, core), self._effort.boxes)

        def merit(network: Certificate) -> tuple[float, float]:
            return float((network.margin(targets) > 0).sum()), added_volume(network)

        quadratic = self._quadratic.function.quadratic / self._quadratic.d_star
        return Growth(self._model, quadratic, targets, self._effort, prove, merit).grow(self._rng, start)

    def _keep_if_larger(self, network: Certificate | None) -> bool:
        if network and added_volume(network, self.certificates) > _WORTHWHILE * union_volume(self.certificates):
            self.certificates.append(network)
            return True
        return False

    def _keep_if_farther(self, certificate: Certificate | None, path: Floats) -> None:
        if certificate and count_held_from_start([*self.certificates, certificate], path) > count_held_from_start(
            self.certificates, path
        ):
            self.certificates.append(certificate)

    def _holds(self, path: Floats) -> bool:
        return count_held_from_start(self.certificates, path) == len(path)

    def _add_network(self, core: SectorCertificate, start: BoxCertificate | None) -> None:
        if start is not None:
            network, _ = prove_highest(self._field, replace(start, core=core), self._effort.boxes)
            if network and network.d_star >= _REUSED_LEVELS[-1] * start.d_star and self._keep_if_larger(network):
                return
        for first in [start] * (start is not None) + [None] * self._effort.seeds:
            if self._keep_if_larger(self._grow(core, self._nowhere, first)):
                return

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
        """Find large regions. Those `borrowed` from a model with the same states are tried first, and proved anew."""
        ellipsoids = [old for old in borrowed if isinstance(old, SectorCertificate)][:1]
        reused = [replace(old, d_star=share * old.d_star) for old in ellipsoids for share in _REUSED_LEVELS]
        self._core = core = self._first_proved(reused) or self._ellipsoid(self._nowhere)
        if core is None:
            return
        self.certificates.append(core)
        if self._model.states <= self._effort.box_states and len(core.multipliers):
            self._raise_level(core)
        if self._quadratic is not None:
            networks = (old for old in borrowed if isinstance(old, BoxCertificate) and old.function.units)
            self._add_network(core, next(networks, None))

    def _aim(self, core: SectorCertificate, path: Floats, for_ellipsoid: Floats, for_network: Floats) -> None:
        """Add an ellipsoid, then a network, where they hold more of the path."""
        self._keep_if_farther(self._ellipsoid(for_ellipsoid), path)
        if self._holds(for_network):
            return
        if self._quadratic is not None:
            self._keep_if_farther(self._grow(core, for_network, None), path)
        else:
            self._keep_if_farther(
                learn_critical(self._model, self._field, core, for_network, self._effort, self._rng), path
            )

    def cover_path(self, path: Floats, promising: int) -> None:
        """Hold as much as possible of a fault-on trajectory (k, n), of which the first states seem to return."""
        if self._core is None or self._holds(path[:promising]):
            return
        aims = [path[(shares * promising).astype(int)] for shares in (_ELLIPSOID_AIM, _NETWORK_AIM)]
        if not self._holds(aims[-1]):
            self._aim(self._core, path, *aims)
        start = max(count_held_from_start(self.certificates, path) - 1, 0)
        self.certificates += funnels_along(self._field, path[start:], self._core, self._effort.funnels)

    def reach_for(self, state: Floats) -> None:
        """Hold one more state: in a large region if that can be done, and otherwise in a funnel."""
        if self._core is None:
            return
        self._aim(self._core, state[None], state[None], state[None])
        if not self._holds(state[None]):
            self._keep_if_farther(funnel_at(self._field, state, self._core), state[None])
