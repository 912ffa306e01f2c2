"""What an ellipsoid xᵀX⁻¹x ≤ 1 can be optimised for: the most volume, or holding some given states.

A *goal* is a loss that the optimiser lowers while it keeps the prover's matrix inequality satisfied. It takes `root`,
the lower Cholesky factor of the ellipsoid's matrix X, and the matrix that the inequality needs to be positive definite.
The *level* of a state x is xᵀX⁻¹x, so the ellipsoid holds the states whose level is below 1.
"""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from screener.arrays import Floats

Goal: TypeAlias = Callable[[Tensor, Tensor], Tensor]

_VOLUME_SHARE = 0.1  # of the loss of an ellipsoid that is aimed at targets
_SHARPNESS = 20.0  # of the smooth maximum over the targets
_LEAST_LEVEL = 1e-12  # keeps the logarithm finite for a target at the equilibrium


def log_determinant(root: Tensor) -> Tensor:
    """The logarithm of the determinant of the matrix that has this Cholesky factor."""
    return 2 * root.diagonal().log().sum()


def most_volume(root: Tensor, _decay_matrix: Tensor) -> Tensor:
    """The goal whose optimum is the largest ellipsoid."""
    return -log_determinant(root)


def log_highest_level(root: Tensor, targets: Tensor) -> Tensor:
    """A smooth estimate of the logarithm of the highest level among the states `targets` (k, n)."""
    levels = torch.linalg.solve_triangular(root, targets.T, upper=False).square().sum(dim=0)
    return torch.logsumexp(_SHARPNESS * (levels + _LEAST_LEVEL).log(), dim=0) / _SHARPNESS


def aimed_loss(root: Tensor, log_level: Tensor) -> Tensor:
    """A loss that mainly lowers a level, and rewards volume just enough to keep the ellipsoid from going flat."""
    level_term = (1 - _VOLUME_SHARE) * len(root) * log_level
    return level_term - _VOLUME_SHARE * log_determinant(root)


def lowest_level_at(targets: Floats) -> Goal:
    """The goal whose optimum holds the states `targets` (k, n) as deep inside as it can."""
    target_tensor = torch.tensor(targets)

    def goal(root: Tensor, _decay_matrix: Tensor) -> Tensor:
        return aimed_loss(root, log_highest_level(root, target_tensor))

    return goal
