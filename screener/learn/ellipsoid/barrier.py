"""The objective on which an ellipsoid is optimised: a goal, plus a barrier that keeps the ellipsoid provable.

The ellipsoid is xᵀX⁻¹x ≤ 1, and its matrix X is its *shape*. The prover accepts it if a *decay matrix* D, which
depends on X and on some positive *multipliers*, is positive definite (see `inequality`). The objective is

    goal + weight·(log det X − log det D − CAP_WEIGHT·Σ log room),    room = 1 − X_ii/cap_i².

It grows without bound as D stops being definite, or as the ellipsoid's reach in a state comes to that state's *cap*.
So a descent that starts at a *feasible* point, where the objective is finite, stays feasible. The term log det X
cancels the growth of D with the ellipsoid's size, which would otherwise reward size on its own.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.learn.ellipsoid.goals import Goal, log_determinant
from screener.learn.ellipsoid.inequality import Inequality

CAP_WEIGHT = 0.1  # of the caps' barrier, relative to that of the inequality


class Ellipsoid(NamedTuple):
    """A point of the optimisation: an ellipsoid, with the multipliers of its inequality."""

    shape: Tensor  # X
    multipliers: Tensor  # (channels,): one for each nonlinear term of the dynamics

    @property
    def quadratic(self) -> Floats:
        """The matrix P = X⁻¹ of the Lyapunov function V = xᵀPx."""
        matrix = torch.cholesky_inverse(torch.linalg.cholesky(self.shape)).numpy()
        return np.asarray((matrix + matrix.T) / 2)


class Derivatives(NamedTuple):
    """The objective's value at a feasible point, with its gradients."""

    value: float
    by_shape: Floats  # in the entries of X
    by_log_multipliers: Floats  # in the logarithms of the multipliers


def cholesky_factor(matrix: Tensor) -> Tensor | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed or not torch.isfinite(factor).all():
        return None
    return factor  # type: ignore[no-any-return]


class Barrier:
    """The objective for one inequality and one goal. `caps` says how far the ellipsoid may reach in each state."""

    def __init__(self, inequality: Inequality, caps: Floats, goal: Goal) -> None:
        self.inequality = inequality
        self.caps = torch.tensor(caps)
        self._goal = goal

    def value_of_matrices(self, shape: Tensor, decay_matrix: Tensor, weight: float) -> Tensor | None:
        """The objective for given X and D, which autograd can differentiate. None if they are not feasible."""
        room = 1 - shape.diagonal() / self.caps**2
        shape_root = cholesky_factor(shape)
        # If the ellipsoid covers only some of the states, only their block of D counts. Otherwise this is all of D.
        decay_root = cholesky_factor(self.inequality.rest_block(decay_matrix))
        if shape_root is None or decay_root is None or not (room > 0).all():
            return None
        barrier = log_determinant(shape_root) - log_determinant(decay_root) - CAP_WEIGHT * room.log().sum()
        return self._goal(shape_root, decay_matrix) + weight * barrier

    def value(self, ellipsoid: Ellipsoid, weight: float) -> float:
        """The objective at an ellipsoid; infinite if that is not feasible."""
        decay_matrix = self.inequality.decay_matrix(ellipsoid.shape, ellipsoid.multipliers)
        value = self.value_of_matrices(ellipsoid.shape, decay_matrix, weight)
        return np.inf if value is None else float(value)

    def is_feasible(self, ellipsoid: Ellipsoid) -> bool:
        """Whether the ellipsoid satisfies the inequality and lies within the caps."""
        return self.value(ellipsoid, weight=1.0) < np.inf

    def derivatives(self, shape: Floats, multipliers: Floats, weight: float) -> Derivatives | None:
        """The objective and its gradients, by autograd. None if the point is not feasible."""
        shape_tensor = torch.tensor(shape, requires_grad=True)
        multiplier_tensor = torch.tensor(multipliers, requires_grad=True)
        decay_matrix = self.inequality.decay_matrix(shape_tensor, multiplier_tensor)
        value = self.value_of_matrices(shape_tensor, decay_matrix, weight)
        if value is None:
            return None
        by_shape, by_multipliers = torch.autograd.grad(value, (shape_tensor, multiplier_tensor))
        return Derivatives(value.item(), by_shape.numpy(), by_multipliers.numpy() * multipliers)
