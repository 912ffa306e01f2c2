"""Optimising an ellipsoid and its multipliers inside the sector inequality, on a log-det barrier."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import torch
from scipy.linalg import matrix_balance, solve_continuous_lyapunov
from torch import Tensor

from screener.arrays import Floats
from screener.learn.descent import minimise
from screener.learn.inequality import Inequality
from screener.learn.volume_barrier import CAP_WEIGHT, VolumeBarrier

# A loss, from the Cholesky factor of the shape and the inequality's whole decay matrix.
Goal: TypeAlias = Callable[[Tensor, Tensor], Tensor]

WEIGHTS = (0.5, 0.1, 0.02)  # of the barrier, in turn

_RESTARTS = 3  # for each weight, with fresh coordinates


def _root(matrix: Tensor) -> Tensor | None:
    factor, failed = torch.linalg.cholesky_ex(matrix)
    return None if failed or not torch.isfinite(factor).all() else factor


def log_determinant(root: Tensor) -> Tensor:
    """That of the matrix with this Cholesky factor."""
    return 2 * root.diagonal().log().sum()


def most_volume(root: Tensor, _decay: Tensor) -> Tensor:
    """The goal of the largest ellipsoid."""
    return -log_determinant(root)


def linear_shape(jacobian: Floats) -> Floats:
    """The X of an ellipsoid xᵀX⁻¹x ≤ 1 that the linearised system cannot leave."""
    balanced, (scale, _) = matrix_balance(jacobian, permute=False, separate=True)
    decay = -np.linalg.eigvals(balanced).real.max()
    shifted = balanced + 0.3 * decay * np.eye(len(scale))
    shape = solve_continuous_lyapunov(shifted, -np.diag(np.abs(np.diag(balanced)) + decay)) * np.outer(scale, scale)
    return np.asarray((shape + shape.T) / 2)


class Iterate:
    """The ellipsoid xᵀ shape⁻¹ x ≤ 1, within ±`caps`. Once `start` succeeds, it always satisfies the inequality."""

    def __init__(self, inequality: Inequality, caps: Floats, goal: Goal) -> None:
        self._inequality, self._caps, self._goal = inequality, torch.tensor(caps), goal
        self.shape, self.multipliers = torch.eye(len(caps)), torch.ones(inequality.channels)
        self._by_hand = VolumeBarrier(inequality, caps) if goal is most_volume and inequality.is_plain else None

    def _value(self, shape: Tensor, decay: Tensor, weight: float) -> Tensor | None:
        """The goal plus the weighted barrier, or None outside it."""
        room, root = 1 - shape.diagonal() / self._caps**2, _root(shape)
        slack = _root(self._inequality.part(decay))
        if root is None or slack is None or not (room > 0).all():
            return None
        # The barrier is taken relative to the shape, or else it would reward size on its own.
        barrier = log_determinant(root) - log_determinant(slack) - CAP_WEIGHT * room.log().sum()
        return self._goal(root, decay) + weight * barrier

    def _value_with(self, multipliers: Tensor, weight: float = 1.0) -> float:
        value = self._value(self.shape, self._inequality.decay(self.shape, multipliers), weight)
        return np.inf if value is None else float(value)

    @property
    def feasible(self) -> bool:
        """Whether the inequality holds."""
        return self._value_with(self.multipliers) < np.inf

    def _balanced(self, dual: Tensor) -> tuple[Tensor, Tensor]:
        """The multipliers that cost least when the whole inequality is weighted by `dual`, and what each costs."""
        shape = self._inequality.whole(self.shape)
        inputs, outputs = self._inequality.input_forms(shape @ dual @ shape), self._inequality.output_forms(dual)
        inputs, outputs = inputs.clamp(min=1e-200), outputs.clamp(min=1e-200)
        cost = (inputs * outputs).sqrt() * self._inequality.slopes(shape)[1]
        return (outputs / inputs).sqrt().clamp(1e-30, 1e30), cost

    def start(self, jacobian: Floats, shape: Floats | None = None) -> bool:
        """Shrink an ellipsoid of the linearised system until the inequality holds. False if it never does."""
        shape = linear_shape(jacobian) if shape is None else shape
        dual = torch.tensor(np.linalg.pinv(-(jacobian @ shape + shape @ jacobian.T)))
        dual = self._inequality.whole(dual)
        # A channel into a critical state costs the rest less the smaller its multiplier, so it starts small.
        dual = dual + 1e-4 * (dual.diagonal() == 0).diag() * dual.diagonal()[self._inequality.rest].min()
        self.shape = torch.tensor(shape) * (self._caps**2 / torch.tensor(shape).diagonal()).min() / 2
        for _ in range(50 if _root(self.shape) is not None else 0):
            self.multipliers = self._balanced(dual)[0]
            if self.feasible:
                self.shape, self.multipliers = self.shape / 2, self.multipliers * 2
                return self.feasible
            self.shape = self.shape / 3
        return False

    def _rebalance(self, weight: float) -> Tensor:
        """Move the multipliers towards their best values for this shape. Returns the curvature in their logarithms."""
        decay = self._inequality.decay(self.shape, self.multipliers).requires_grad_()
        value = self._value(self.shape, decay, weight)
        assert value is not None
        dual = -torch.autograd.grad(value, decay)[0]
        best, cost = self._balanced((dual + dual.T) / 2)
        trials = (self.multipliers * (best / self.multipliers) ** share for share in (1.0, 0.5, 0.2))
        self.multipliers = next((t for t in trials if self._value_with(t, weight) < value.item()), self.multipliers)
        return 2 * cost

    def _preconditioner(self, weight: float) -> tuple[Tensor, Tensor]:
        """The modes of the inequality's derivative in X, and the inverse root of the curvature in each pair of them.

        Moving X by v wᴴ moves the inequality by (μ + ν̄)·v wᴴ. Lightly damped modes spread these factors over two
        orders of magnitude, which L-BFGS would otherwise have to find out.
        """
        rates, modes = torch.linalg.eig(self._inequality.closed_loop(self.shape, self.multipliers))

        def forms(matrix: Tensor) -> Tensor:
            return (modes.conj() * torch.linalg.solve(matrix.to(modes.dtype), modes)).sum(dim=0).real  # type: ignore[no-any-return]

        tight, wide = (
            forms(self._inequality.part(self._inequality.decay(self.shape, self.multipliers))),
            forms(self.shape),
        )
        curvature = weight * (rates[:, None] + rates.conj()).abs().square() * tight.outer(tight) + wide.outer(wide)
        return modes, curvature.rsqrt()

    def evaluate(self, shape: Floats, multipliers: Floats, weight: float) -> tuple[float, Floats, Floats] | None:
        """The value, and its gradients in the shape and in the multipliers' logarithms; None outside the barrier."""
        if self._by_hand:
            return self._by_hand(shape, multipliers, weight)
        leaves = torch.tensor(shape, requires_grad=True), torch.tensor(multipliers, requires_grad=True)
        if (value := self._value(leaves[0], self._inequality.decay(*leaves), weight)) is None:
            return None
        by_shape, by_multipliers = torch.autograd.grad(value, leaves)
        return value.item(), by_shape.numpy(), by_multipliers.numpy() * multipliers

    @np.errstate(all="ignore")
    def _descend_once(self, weight: float, steps: int) -> None:
        size, scale = len(self.shape), (self._rebalance(weight) + 1e-4).rsqrt().numpy()
        modes, stretch = (part.numpy() for part in self._preconditioner(weight))
        start, start_multipliers = self.shape.numpy(), self.multipliers.numpy()
        left, right = modes * (1 + 1j) / 2, modes.conj().T

        def unpack(point: Floats) -> tuple[Floats, Floats]:
            change = (left @ (point[1 : 1 + size**2].reshape(size, size) * stretch) @ right).real
            growth = point[0] / size**0.5
            multipliers = start_multipliers * np.exp(scale * point[1 + size**2 :] - growth)
            return (start + change + change.T) * np.exp(growth), multipliers

        def objective(point: Floats) -> tuple[float, Floats] | None:
            shape, multipliers = unpack(point)
            if (found := self.evaluate(shape, multipliers, weight)) is None:
                return None
            value, by_shape, by_logs = found
            by_growth = ((by_shape * shape).sum() - by_logs.sum()) / size**0.5
            by_change = (left.T @ (by_shape + by_shape.T) @ right.T).real * stretch * np.exp(point[0] / size**0.5)
            return value, np.concatenate([[by_growth], by_change.ravel(), scale * by_logs])

        best = minimise(objective, np.zeros(1 + size**2 + len(scale)), steps, 1e-2 * weight * size)
        if best.any():
            self.shape, self.multipliers = map(torch.tensor, unpack(best))

    def descend(self, weight: float, steps: int) -> None:
        """Minimise the goal plus the weighted barrier, in coordinates in which its curvature is roughly even."""
        for _ in range(_RESTARTS):
            self._descend_once(weight, steps // _RESTARTS)

    @property
    def quadratic(self) -> Floats:
        """The inverse of the shape."""
        matrix = torch.cholesky_inverse(torch.linalg.cholesky(self.shape)).numpy()
        return np.asarray((matrix + matrix.T) / 2)
