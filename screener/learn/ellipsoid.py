"""Learning the largest ellipsoid that the sector inequality admits."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import matrix_balance, solve_continuous_lyapunov
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov, SectorCertificate
from screener.learn.descent import minimise
from screener.learn.inequality import Inequality

_BARRIER_WEIGHTS = (0.5, 0.1, 0.02)
_RESTARTS = 3  # for each weight, with fresh coordinates
_CAP_WEIGHT = 0.1
_AIMED_VOLUME_WEIGHT = 0.1
_SHARPNESS = 20.0  # of the smooth maximum over the targets


def _root(matrix: Tensor) -> Tensor | None:
    factor, failed = torch.linalg.cholesky_ex(matrix)
    return None if failed or not torch.isfinite(factor).all() else factor


@dataclass
class _Learner:
    """The iterate: the ellipsoid xᵀ shape⁻¹ x ≤ 1, which satisfies the inequality and stays within `caps`."""

    inequality: Inequality
    caps: Tensor
    targets: Tensor | None
    shape: Tensor
    multipliers: Tensor

    def _barrier(self, shape: Tensor, multipliers: Tensor) -> Tensor | None:
        room = 1 - shape.diagonal() / self.caps**2
        root = _root(self.inequality.decay(shape, multipliers)) if (room > 0).all() else None
        return None if root is None else -2 * root.diagonal().log().sum() - _CAP_WEIGHT * room.log().sum()

    def _balanced(self, dual: Tensor) -> tuple[Tensor, Tensor]:
        """The multipliers that cost least when the inequality is weighted by `dual`, and what each costs."""
        inputs = self.inequality.input_forms(self.shape @ dual @ self.shape).clamp(min=1e-200)
        outputs = self.inequality.output_forms(dual).clamp(min=1e-200)
        return (outputs / inputs).sqrt().clamp(1e-30, 1e30), (inputs * outputs).sqrt() * self.inequality.slopes(
            self.shape
        )[1]

    def shrink_to_fit(self, dual: Tensor) -> bool:
        """Shrink the ellipsoid until the inequality holds, with the multipliers that `dual` suggests."""
        for _ in range(60):
            self.multipliers = self._balanced(dual)[0]
            if self._barrier(self.shape, self.multipliers) is not None:
                self.shape, self.multipliers = self.shape / 2, self.multipliers * 2
                return self._barrier(self.shape, self.multipliers) is not None
            self.shape = self.shape / 3
        return False

    def _rebalance(self) -> Tensor:
        """Move the multipliers towards their best values for this shape. Returns the barrier's curvature in them."""
        current = self._barrier(self.shape, self.multipliers)
        best, cost = self._balanced(torch.linalg.inv(self.inequality.decay(self.shape, self.multipliers)))
        for share in (1.0, 0.5, 0.2):
            trial = self.multipliers * (best / self.multipliers) ** share
            value = self._barrier(self.shape, trial)
            if value is not None and current is not None and value < current:
                self.multipliers = trial
                break
        return 2 * cost

    def _loss(self, root: Tensor) -> Tensor:
        log_volume = 2 * root.diagonal().log().sum()
        if self.targets is None:
            return -log_volume
        levels = torch.linalg.solve_triangular(root, self.targets.T, upper=False).square().sum(dim=0)
        worst = torch.logsumexp(_SHARPNESS * levels.log(), dim=0) / _SHARPNESS
        return (1 - _AIMED_VOLUME_WEIGHT) * len(root) * worst - _AIMED_VOLUME_WEIGHT * log_volume

    def _preconditioner(self, weight: float) -> tuple[Tensor, Tensor]:
        """The modes V of the inequality's derivative in X, and the inverse root of the curvature in each pair of them.

        Moving X by v wᴴ moves the inequality by (μ + ν̄)·v wᴴ. Lightly damped modes spread these factors over two
        orders of magnitude, which L-BFGS would otherwise have to find out.
        """
        rates, modes = torch.linalg.eig(self.inequality.closed_loop(self.shape, self.multipliers))
        decay = self.inequality.decay(self.shape, self.multipliers)
        tight, wide = (
            (modes.conj() * torch.linalg.solve(m.to(modes.dtype), modes)).sum(dim=0).real for m in (decay, self.shape)
        )
        curvature = weight * (rates[:, None] + rates.conj()).abs().square() * tight.outer(tight) + wide.outer(wide)
        return modes, curvature.rsqrt()

    def descend(self, weight: float, steps: int) -> None:
        """Minimise loss + weight·barrier, in coordinates in which its curvature is roughly even."""
        size = self.inequality.states
        scale = (weight * self._rebalance() + 1e-4).rsqrt()
        (modes, stretch), start, start_multipliers = self._preconditioner(weight), self.shape, self.multipliers
        left, right = modes * (1 + 1j) / 2, modes.mH

        def unpack(vector: Tensor) -> tuple[Tensor, Tensor]:
            change = (left @ (vector[1 : 1 + size**2].view(size, size) * stretch).to(modes.dtype) @ right).real
            growth = vector[0] / size**0.5
            return (start + change + change.T) * growth.exp(), start_multipliers * (
                scale * vector[1 + size**2 :] - growth
            ).exp()

        def objective(point: Floats) -> tuple[float, Floats] | None:
            vector = torch.tensor(point, requires_grad=True)
            shape, multipliers = unpack(vector)
            root = _root(shape)
            barrier = None if root is None else self._barrier(shape, multipliers)
            if root is None or barrier is None:
                return None
            # The barrier is taken relative to the shape, or else it would reward size on its own.
            value = self._loss(root) + weight * (barrier + 2 * root.diagonal().log().sum())
            return value.item(), torch.autograd.grad(value, vector)[0].numpy()

        best = minimise(objective, np.zeros(1 + size**2 + len(scale)), steps, 1e-2 * weight * size)
        self.shape, self.multipliers = unpack(torch.tensor(best))

    def certificate(self) -> SectorCertificate:
        """The iterate, yet to be proved."""
        extent = self.shape.diagonal().sqrt().numpy() * 1.001
        matrix = torch.cholesky_inverse(torch.linalg.cholesky(self.shape)).numpy()
        return SectorCertificate(Lyapunov.of_quadratic(matrix), 1.0, -extent, extent, self.multipliers.numpy())


def _linear_shape(jacobian: Floats) -> tuple[Floats, Floats]:
    """An ellipsoid that the linearised system cannot leave, and the rate X' = −(AX + XAᵀ) at which it shrinks."""
    balanced, (scale, _) = matrix_balance(jacobian, permute=False, separate=True)
    decay = -np.linalg.eigvals(balanced).real.max()
    shifted = balanced + 0.3 * decay * np.eye(len(scale))
    shape = solve_continuous_lyapunov(shifted, -np.diag(np.abs(np.diag(balanced)) + decay)) * np.outer(scale, scale)
    shape = (shape + shape.T) / 2
    return shape, -(jacobian @ shape + shape @ jacobian.T)


def learn_ellipsoids(
    inequality: Inequality, jacobian: Floats, caps: Floats, steps: int, targets: Floats | None = None
) -> list[SectorCertificate]:
    """Candidates within ±`caps`, the best first; the later ones satisfy the inequality with more to spare.

    They have the most volume or, given `targets` (k, n), the lowest level at those states.
    """
    shape, decay = _linear_shape(jacobian)
    shape *= (caps**2 / np.diag(shape)).min() / 2
    aims = None if targets is None else torch.tensor(targets)
    learner = _Learner(inequality, torch.tensor(caps), aims, torch.tensor(shape), torch.ones(inequality.channels))
    if _root(learner.shape) is None or not learner.shrink_to_fit(torch.tensor(np.linalg.pinv(decay))):
        return []
    candidates = [learner.certificate()]
    for weight in _BARRIER_WEIGHTS:
        for _ in range(_RESTARTS):
            learner.descend(weight, steps // (_RESTARTS * len(_BARRIER_WEIGHTS)))
        candidates.append(learner.certificate())
    return candidates[::-1]
