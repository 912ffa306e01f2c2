"""The loop of training, proving and retraining that grows a network beyond a proved quadratic."""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate
from screener.certificate.volume import added_volume
from screener.dynamics.model import ANGLE, Model
from screener.learn.effort import Effort
from screener.learn.network import Network
from screener.learn.samples import Sampler
from screener.learn.training import Loss, descend
from screener.prove.builtin import prove_highest
from screener.prove.field import Field

_CEILING = 1.08
_GOOD_LEVEL = 0.92  # of the 1 that was trained for
_CROWD = 3000
_PENALTIES = (300.0, 3000.0)
_LEAST_ANGLE_RAD = 3.6  # the domain reaches past the saddles that lie half a turn away
_LOWEST_VOLTAGE = 0.02  # of the equilibrium's

# By number of states: hidden units, the weight of roughness, and the domain over the quadratic's extent.
# Boxes multiply with the states, so larger systems get smoother networks and less room.
_SHAPES = {
    1: (8, 1e-5, 2.0),
    2: (32, 1e-6, 1.6),
    3: (24, 1e-4, 1.6),
    4: (24, 3e-4, 1.5),
    5: (16, 1e-3, 1.35),
    6: (8, 1e-2, 1.25),
}


def domain(field: Field, extent: Floats) -> tuple[Floats, Floats]:
    """The box ±`extent`, cut off above zero voltage."""
    floor = np.where(field.is_voltage, (_LOWEST_VOLTAGE - 1) * field.nominal[:-1], -np.inf)
    return np.maximum(-extent, floor), extent


@dataclass(frozen=True, eq=False)
class Growth:
    """The setting in which networks are grown for one model."""

    model: Model
    field: Field
    core: SectorCertificate
    quadratic: Certificate  # the largest proved one
    targets: Floats  # (k, n): states that the region should hold above all
    effort: Effort

    def _domain(self, basis: Floats) -> tuple[Floats, Floats]:
        extent = np.linalg.norm(basis, axis=1)
        angles = extent[self.model.layout.quantity == ANGLE]
        stretch = max(_SHAPES[self.model.states][2], _LEAST_ANGLE_RAD / angles.max() if len(angles) else 0.0)
        return domain(self.field, np.vstack([stretch * extent, 1.3 * np.abs(self.targets)]).max(axis=0))

    def _merit(self, certificate: BoxCertificate | None) -> tuple[float, float]:
        if certificate is None:
            return (-1.0, 0.0)
        return float((certificate.margin(self.targets) > 0).sum()), added_volume(certificate)

    def grow(self, rng: np.random.Generator, start: BoxCertificate | None = None) -> BoxCertificate | None:
        """The best proved network from one start: `start`, or else the quadratic with random units."""
        effort, states = self.effort, self.model.states
        basis = np.linalg.cholesky(np.linalg.inv(self.quadratic.function.quadratic / self.quadratic.d_star))
        units, roughness, _ = _SHAPES[states]
        roughness /= effort.width**2
        network = (
            Network.of(start.function, start.d_star, basis)
            if start
            else Network.fresh(states, round(units * effort.width), rng)
        )
        sampler = Sampler(self.model, basis, *self._domain(basis), round(_CROWD * effort.width), rng)
        targets = sampler.labelled(self.targets)
        penalties = np.geomspace(*_PENALTIES, effort.rounds)[effort.rounds // 2 if start else 0 :]
        best, damping, strictness = None, 1.0, 1.0
        for _ in range(1 + effort.repairs):
            for round_, penalty in enumerate([*penalties, *[_PENALTIES[1]] * 3]):
                growing = round_ < len(penalties)
                if growing:
                    sampler.move_crowd(network)
                sampler.hunt(network)
                loss = Loss(sampler, targets, penalty * strictness, roughness)
                network, damping = descend(network, loss, 6 if growing else 3, 10 * damping)
            candidate = BoxCertificate(network.function(basis), _CEILING, *sampler.fitted_domain(network), self.core)
            proved, search = prove_highest(self.field, candidate, effort.boxes)
            best = max(best, proved, key=self._merit)
            if search.d_star >= _GOOD_LEVEL:
                break
            sampler.add_counterexamples(search.counterexamples)
            too_rough = search.boxes >= effort.boxes
            penalties = np.full(3 * too_rough, _PENALTIES[1])
            roughness, strictness = (6 * roughness, strictness) if too_rough else (roughness, 2 * strictness)
        return best
