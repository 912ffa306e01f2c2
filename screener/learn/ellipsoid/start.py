"""A first ellipsoid that satisfies the prover's matrix inequality, from which the optimiser can descend.

Near a stable equilibrium the dynamics are almost linear, ẋ = Jx with the Jacobian J. So an ellipsoid xᵀX⁻¹x ≤ 1 that
the linear system cannot leave satisfies the inequality once it is small enough. The matrix X is its *shape*.
"""

import numpy as np
import torch
from scipy.linalg import matrix_balance, solve_continuous_lyapunov
from torch import Tensor

from screener.arrays import Floats
from screener.learn.ellipsoid.barrier import Barrier, Ellipsoid, cholesky_factor
from screener.learn.ellipsoid.inequality import Inequality
from screener.learn.ellipsoid.multipliers import best_multipliers

_DECAY_SHARE = 0.3  # the linear system shrinks the ellipsoid at least at this share of its slowest mode's rate
_CRITICAL_DUAL_SHARE = 1e-4  # a critical state's weight in `_linear_dual`, as a share of the least other weight
_MOST_SHRINKINGS = 50
_SHRINK_DIVISOR = 3  # of the shape, each time


def linear_shape(jacobian: Floats) -> Floats:
    """The shape of an ellipsoid that the linearised system cannot leave, from a Lyapunov equation."""
    balanced, (scale, _) = matrix_balance(jacobian, permute=False, separate=True)
    slowest_decay_per_s = -np.linalg.eigvals(balanced).real.max()
    shifted = balanced + _DECAY_SHARE * slowest_decay_per_s * np.eye(len(scale))
    right_side = -np.diag(np.abs(np.diag(balanced)) + slowest_decay_per_s)
    shape = solve_continuous_lyapunov(shifted, right_side) * np.outer(scale, scale)
    return np.asarray((shape + shape.T) / 2)


def _linear_dual(inequality: Inequality, jacobian: Floats, shape: Floats) -> Tensor:
    """The weight of each direction in choosing the multipliers. It is high where the linear system decays slowly."""
    linear_decay = -(jacobian @ shape + shape @ jacobian.T)
    dual = inequality.in_all_states(torch.tensor(np.linalg.pinv(linear_decay)))
    # The ellipsoid may leave out the *critical* states of one microgrid. A channel into one of those costs the other
    # states less the smaller its multiplier is, and a small weight makes that multiplier start small.
    is_critical = dual.diagonal() == 0
    critical_shares = torch.where(is_critical, _CRITICAL_DUAL_SHARE, 0.0).diag()
    return dual + critical_shares * dual.diagonal()[inequality.rest].min()


def feasible_start(barrier: Barrier, jacobian: Floats, shape: Floats) -> Ellipsoid | None:
    """Shrink an ellipsoid of this shape until it satisfies the inequality with room to spare. None if it never does."""
    dual = _linear_dual(barrier.inequality, jacobian, shape)
    trial_shape = torch.tensor(shape)
    # The caps say how far the ellipsoid may reach in each state. It reaches √X_ii in state i.
    scale_at_caps = (barrier.caps**2 / trial_shape.diagonal()).min()
    trial_shape = trial_shape * scale_at_caps / 2
    if cholesky_factor(trial_shape) is None:
        return None
    for _ in range(_MOST_SHRINKINGS):
        multipliers = best_multipliers(barrier.inequality, trial_shape, dual).multipliers
        if barrier.is_feasible(Ellipsoid(trial_shape, multipliers)):
            # This one may be at the very edge of the feasible set, where the barrier is too steep to descend on.
            smaller = Ellipsoid(trial_shape / 2, multipliers * 2)
            return smaller if barrier.is_feasible(smaller) else None
        trial_shape = trial_shape / _SHRINK_DIVISOR
    return None
