"""From a model to proved certificates. Nothing leaves this module that the prover has not accepted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate, best_margin
from screener.certificate.volume import added_volume, union_volume
from screener.dynamics.equations import jacobian
from screener.dynamics.model import Model
from screener.learn.effort import Effort
from screener.learn.ellipsoid import learn_ellipsoids
from screener.learn.growth import Growth, domain
from screener.learn.inequality import Inequality
from screener.prove.builtin import prove_highest, prove_on
from screener.prove.field import field_of

# Some islands are stable from everywhere. Their regions stop at these deviations of angle and ω.
_CAPS = (2 * np.pi, 100.0, np.inf)
_VOLTAGE_CAP = 0.95  # of the equilibrium's
_REUSED_LEVELS = (1.0, 0.97, 0.92, 0.85)  # of a borrowed certificate's d*; below the last, learning pays
_QUADRATIC_STRETCH = 3.0
_WORTHWHILE = 0.05  # the share of volume that a network must add to the quadratics' to be kept


class Certifier:
    """Builds up the certificates of one model."""

    def __init__(self, model: Model, effort: Effort, rng: np.random.Generator) -> None:
        torch.set_num_threads(1)
        self._model, self._field, self._effort, self._rng = model, field_of(model), effort, rng
        self.certificates: list[Certificate] = []

    def _first_proved(self, candidates: Sequence[SectorCertificate]) -> SectorCertificate | None:
        return next((candidate for candidate in candidates if prove_on(self._field, candidate).proved), None)

    def _learn_ellipsoid(self, targets: Floats | None = None) -> SectorCertificate | None:
        caps = np.array(_CAPS)[self._model.layout.quantity]
        if targets is not None:
            caps = np.maximum(caps, 3 * np.abs(targets).max(axis=0))
        caps = np.where(self._field.is_voltage, _VOLTAGE_CAP * self._field.nominal[:-1], caps)
        inequality, steps = Inequality(self._field), self._effort.ellipsoid_steps
        return self._first_proved(learn_ellipsoids(inequality, jacobian(self._model), caps, steps, targets))

    def _raise_level(self, core: SectorCertificate) -> tuple[Certificate, bool]:
        """The same quadratic at the highest level that boxes prove, and whether that is all that was asked."""
        if self._model.states > self._effort.box_states or not len(core.multipliers):
            return core, False
        ceiling = _QUADRATIC_STRETCH**2 * core.d_star
        box = domain(self._field, 1.01 * _QUADRATIC_STRETCH * core.upper)
        raised, _ = prove_highest(
            self._field, BoxCertificate(core.function, ceiling, *box, core), self._effort.boxes // 4
        )
        if raised is None or raised.d_star < 1.01 * core.d_star:
            return core, False
        self.certificates.append(raised)
        return raised, raised.d_star > 0.99 * ceiling

    def _adds(self, network: BoxCertificate | None, targets: Floats) -> bool:
        """Whether a network holds a target, or else a worthwhile volume, that the certificates so far do not."""
        if network is None:
            return False
        if len(targets):
            return bool(((network.margin(targets) > 0) & ~(best_margin(self.certificates, targets) > 0)).any())
        return added_volume(network, self.certificates) > _WORTHWHILE * union_volume(self.certificates)

    def _add_network(self, core: SectorCertificate, targets: Floats, start: BoxCertificate | None) -> None:
        quadratic, unbounded = self._raise_level(core)
        if unbounded or self._model.states > self._effort.network_states or not len(core.multipliers):
            return
        if len(targets) and (best_margin(self.certificates, targets) > 0).all():
            return
        if start is not None:
            network, _ = prove_highest(self._field, replace(start, core=core), self._effort.boxes)
            if network and network.d_star >= _REUSED_LEVELS[-1] * start.d_star and self._adds(network, targets):
                self.certificates.append(network)
                return
        growth = Growth(self._model, self._field, core, quadratic, targets, self._effort)
        for first in [start] * (start is not None) + [None] * self._effort.seeds:
            network = growth.grow(self._rng, first)
            if network and self._adds(network, targets):
                self.certificates.append(network)
                return

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
        """Find large regions. Those `borrowed` from a model with the same states are tried first, and proved anew."""
        ellipsoids = [old for old in borrowed if isinstance(old, SectorCertificate)][:1]
        reused = [replace(old, d_star=share * old.d_star) for old in ellipsoids for share in _REUSED_LEVELS]
        core = self._first_proved(reused) or self._learn_ellipsoid()
        if core is not None:
            self.certificates.append(core)
            networks = (old for old in borrowed if isinstance(old, BoxCertificate) and old.function.units)
            self._add_network(core, np.empty((0, self._model.states)), next(networks, None))

    def reach_for(self, targets: Floats) -> None:
        """Add regions that are shaped to hold the states `targets` (k, n), whatever their volume."""
        core = self._learn_ellipsoid(targets)
        if core is not None:
            self.certificates.append(core)
            if not (best_margin(self.certificates, targets) > 0).all():
                self._add_network(core, targets, None)
