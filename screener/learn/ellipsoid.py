"""Learning the best ellipsoid that the sector inequality admits."""

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov, SectorCertificate
from screener.dynamics.equations import jacobian
from screener.dynamics.model import VOLTAGE, Model
from screener.learn.barrier import WEIGHTS, Goal, Iterate, log_determinant, most_volume
from screener.learn.inequality import Inequality
from screener.prove.field import Field

# Some islands are stable from everywhere. Their regions stop at these deviations of angle and ω.
_CAPS = (2 * np.pi, 100.0, np.inf)
_VOLTAGE_CAP = 0.95  # of the equilibrium's
_AIMED_VOLUME_WEIGHT = 0.1
_SHARPNESS = 20.0  # of the smooth maximum over the targets


def caps_of(model: Model, targets: Floats) -> Floats:
    """How far an ellipsoid may reach in each state."""
    caps = np.vstack([np.array(_CAPS)[model.layout.quantity], 3 * np.abs(targets)]).max(axis=0)
    return np.where(model.layout.quantity == VOLTAGE, _VOLTAGE_CAP * model.voltage_pu[model.layout.owner], caps)


def log_highest_level(root: Tensor, targets: Tensor) -> Tensor:
    """About the logarithm of the largest xᵀX⁻¹x among the targets (k, n)."""
    levels = torch.linalg.solve_triangular(root, targets.T, upper=False).square().sum(dim=0)
    return torch.logsumexp(_SHARPNESS * (levels + 1e-12).log(), dim=0) / _SHARPNESS


def aimed(root: Tensor, log_level: Tensor) -> Tensor:
    """A loss that lowers a level above all, yet keeps the ellipsoid from going flat."""
    return (1 - _AIMED_VOLUME_WEIGHT) * len(root) * log_level - _AIMED_VOLUME_WEIGHT * log_determinant(root)


def _goal(targets: Floats) -> Goal:
    aims = torch.tensor(targets)
    return (lambda root, _: aimed(root, log_highest_level(root, aims))) if len(aims) else most_volume


def _certificate(iterate: Iterate) -> SectorCertificate:
    extent = iterate.shape.diagonal().sqrt().numpy() * 1.001
    return SectorCertificate(
        Lyapunov.of_quadratic(iterate.quadratic), 1.0, -extent, extent, iterate.multipliers.numpy()
    )


def learn_ellipsoids(model: Model, field: Field, targets: Floats, steps: int) -> list[SectorCertificate]:
    """Candidates, the best first; the later ones satisfy the inequality with more to spare.

    They have the lowest level at the `targets` (k, n) or, if there are none, the most volume.
    """
    iterate = Iterate(Inequality(field), caps_of(model, targets), _goal(targets))
    if not iterate.start(jacobian(model)):
        return []
    candidates = [_certificate(iterate)]
    for weight in WEIGHTS:
        iterate.descend(weight, steps // len(WEIGHTS))
        candidates.append(_certificate(iterate))
    return candidates[::-1]


def shrunk_to_fit(model: Model, field: Field, shape: Floats) -> list[SectorCertificate]:
    """A candidate of the given shape, if some size of it satisfies the inequality."""
    nowhere = np.empty((0, model.states))
    iterate = Iterate(Inequality(field), caps_of(model, nowhere), _goal(nowhere))
    return [_certificate(iterate)] if iterate.start(jacobian(model), shape) else []
