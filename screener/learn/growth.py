"""The loop of training, proving and retraining that grows a network beyond a proved quadratic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, Lyapunov
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.learn.effort import Effort
from screener.learn.network import Network
from screener.learn.samples import Sampler
from screener.learn.training import Loss, descend
from screener.prove.boxes.proof import Highest

CEILING = 1.08
_GOOD_LEVEL = 0.92  # of the 1 that was trained for
_CROWD = 3000
_PENALTIES = (300.0, 3000.0)
_LEAST_ANGLE_RAD = 3.6  # the domain reaches past the saddles that lie half a turn away
_ROOMY_STATES = 4  # with more, a larger domain costs too many boxes
_LOWEST_VOLTAGE = 0.02  # of the equilibrium's


class _Shape(NamedTuple):
    units: int
    roughness: float  # its weight in the loss
    stretch: float  # the domain over the quadratic's extent
    patience: int = 1  # multiplies the rounds


# By number of states. Boxes multiply with the states, so larger systems get smoother networks and less room. With two,
# smoothness is for dReal, whose time grows with the square of how much the units cancel.
_SHAPES = {
    1: _Shape(8, 1e-3, 2.0),
    2: _Shape(16, 1e-3, 1.6, patience=2),
    3: _Shape(24, 1e-4, 1.6),
    4: _Shape(24, 3e-4, 1.5),
    5: _Shape(16, 1e-3, 1.35),
    6: _Shape(8, 1e-2, 1.25),
}


def domain(model: Model, extent: Floats) -> tuple[Floats, Floats]:
    """The box ±`extent`, cut off above zero voltage."""
    floor = (_LOWEST_VOLTAGE - 1) * model.voltage_pu[model.layout.owner]
    return np.maximum(-extent, np.where(model.layout.quantity == VOLTAGE, floor, -np.inf)), extent


@dataclass(frozen=True, eq=False)
class Growth:
    """The setting in which networks are grown on a model's states."""

    model: Model
    quadratic: Floats  # networks start as this, with their rim at level 1
    targets: Floats  # (k, n): states that the region should hold above all
    effort: Effort
    prove: Callable[[Lyapunov, Floats, Floats], tuple[Certificate | None, Highest]]  # for a function and a domain
    merit: Callable[[Certificate], tuple[float, ...]]
    burden: Floats | None = None

    def _domain(self, basis: Floats) -> tuple[Floats, Floats]:
        extent = np.linalg.norm(basis, axis=1)
        angles = extent[self.model.layout.quantity == ANGLE]
        stretch = max(_SHAPES[self.model.states].stretch, _LEAST_ANGLE_RAD / angles.max() if len(angles) else 0.0)
        stretch *= self.effort.room if self.model.states <= _ROOMY_STATES else 1.0
        return domain(self.model, np.vstack([stretch * extent, 1.3 * np.abs(self.targets)]).max(axis=0))

    def grow(self, rng: np.random.Generator, start: Certificate | None = None) -> Certificate | None:
        """The best proved network from one start: `start`, or else the quadratic with random units."""
        effort, states = self.effort, self.model.states
        basis = np.linalg.cholesky(np.linalg.inv(self.quadratic))
        units, roughness, _, patience = _SHAPES[states]
        roughness, rounds = roughness / effort.width**2, patience * effort.rounds
        network = (
            Network.of(start.function, start.d_star, basis)
            if start
            else Network.fresh(states, round(units * effort.width), rng)
        )
        sampler = Sampler(self.model, basis, *self._domain(basis), round(_CROWD * effort.width), rng, self.burden)
        targets = sampler.labelled(self.targets)
        penalties = np.geomspace(*_PENALTIES, rounds)[rounds // 2 if start else 0 :]
        proved, damping, strictness = list[Certificate](), 1.0, 1.0
        for _ in range(1 + effort.repairs):
            for round_, penalty in enumerate([*penalties, *[_PENALTIES[1]] * 3]):
                growing = round_ < len(penalties)
                if growing:
                    sampler.move_crowd(network)
                sampler.hunt(network)
                loss = Loss(sampler, targets, penalty * strictness, roughness)
                network, damping = descend(network, loss, 6 if growing else 3, 10 * damping)
            certificate, search = self.prove(network.function(basis), *sampler.fitted_domain(network))
            proved += [certificate] if certificate else []
            if search.d_star >= _GOOD_LEVEL:
                break
            sampler.add_counterexamples(search.counterexamples.reshape(-1, states))
            too_rough = search.boxes >= effort.boxes
            penalties = np.full(3 * too_rough, _PENALTIES[1])
            roughness, strictness = (6 * roughness, strictness) if too_rough else (roughness, 2 * strictness)
        return max(proved, key=self.merit, default=None)
