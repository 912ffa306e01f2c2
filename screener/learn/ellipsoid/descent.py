"""Improving an ellipsoid by L-BFGS on a barrier objective, in coordinates in which the curvature is roughly even.

The ellipsoid is xᵀX⁻¹x ≤ 1, and its matrix X is its *shape*. It comes with positive *multipliers*, and the two must
keep a decay matrix D positive definite (see `barrier`). Lightly damped modes make the objective far steeper in some
entries of X than in others, which L-BFGS would take many steps to find out. So the descent works in the modes instead.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Complexes, Floats
from screener.learn.ellipsoid.barrier import Barrier, Derivatives, Ellipsoid
from screener.learn.ellipsoid.inequality import Inequality
from screener.learn.ellipsoid.lbfgs import Evaluation, minimise
from screener.learn.ellipsoid.multipliers import improved_multipliers

# The barrier's weights, in turn. Each lets the ellipsoid come closer to the edge of what can be proved.
BARRIER_WEIGHTS = (0.5, 0.1, 0.02)

_RESTARTS = 3  # for each weight; the coordinates are chosen anew each time
_LEAST_CURVATURE = 1e-4  # is added to a multiplier's, so that one which hardly matters does not take huge steps
_TOLERANCE = 1e-2  # times the barrier's weight and the number of states, the least gain that is worth more steps


class _Modes(NamedTuple):
    """The eigenvectors in which the shape is changed, and how far a unit step goes in each pair of them."""

    vectors: Complexes  # (n, n), in columns
    step_sizes: Floats  # (n, n): the inverse root of the objective's curvature


def _inverse_forms(matrix: Tensor, vectors: Tensor) -> Tensor:
    """The number vᴴ matrix⁻¹ v for each column v of `vectors`."""
    solved: Tensor = torch.linalg.solve(matrix.to(vectors.dtype), vectors)
    return (vectors.conj() * solved).sum(dim=0).real


def _modes_at(inequality: Inequality, ellipsoid: Ellipsoid, weight: float) -> _Modes:
    """Estimate the objective's curvature along each change vwᴴ of the shape, for modes v and w of the closed loop.

    The *closed loop* is the matrix M for which a small change Δ of the shape lowers D by MΔ + ΔMᵀ, and its modes are
    its eigenvectors. If v and w have the eigenvalues μ and ν, that change moves D by −(μ + ν̄)·vwᴴ. The curvature has
    one part from log det D, and one from log det X.
    """
    shape, multipliers = ellipsoid
    eigenvalues, vectors = torch.linalg.eig(inequality.closed_loop(shape, multipliers))
    in_decay = _inverse_forms(inequality.rest_block(inequality.decay_matrix(shape, multipliers)), vectors)
    in_shape = _inverse_forms(shape, vectors)
    squared_gain = (eigenvalues[:, None] + eigenvalues.conj()).abs().square()
    curvature = weight * squared_gain * in_decay.outer(in_decay) + in_shape.outer(in_shape)
    return _Modes(vectors.numpy(), curvature.rsqrt().numpy())


class _Coordinates:
    """The ellipsoids near a starting one, as the vectors on which L-BFGS works. The zero vector is the start.

    A vector's first entry scales the whole ellipsoid. The next n² change its shape, one for each pair of modes. The
    others change the logarithms of the multipliers.
    """

    def __init__(self, start: Ellipsoid, modes: _Modes, multiplier_step_sizes: Floats) -> None:
        self._start_shape = start.shape.numpy()
        self._start_multipliers = start.multipliers.numpy()
        self._states = len(self._start_shape)
        self._shape_step_sizes = modes.step_sizes
        self._multiplier_step_sizes = multiplier_step_sizes
        # The factor (1 + i)/2 lets a real matrix stand for a Hermitian one: its symmetric part becomes the real part,
        # and its antisymmetric part the imaginary one.
        self._left = modes.vectors * (1 + 1j) / 2
        self._right = modes.vectors.conj().T

    def origin(self) -> Floats:
        """The vector of the starting ellipsoid."""
        return np.zeros(1 + self._states**2 + len(self._start_multipliers))

    def _log_growth(self, vector: Floats) -> float:
        """The logarithm of the factor by which the vector scales the shape."""
        return vector[0] / self._states**0.5  # type: ignore[no-any-return]

    def shape_at(self, vector: Floats) -> Floats:
        """The shape X that a vector stands for."""
        states = self._states
        in_modes = vector[1 : 1 + states**2].reshape(states, states) * self._shape_step_sizes
        change = (self._left @ in_modes @ self._right).real
        return np.asarray((self._start_shape + change + change.T) * np.exp(self._log_growth(vector)))

    def multipliers_at(self, vector: Floats) -> Floats:
        """The multipliers that a vector stands for. They shrink as the shape grows, which keeps them balanced."""
        log_change = self._multiplier_step_sizes * vector[1 + self._states**2 :]
        return np.asarray(self._start_multipliers * np.exp(log_change - self._log_growth(vector)))

    def gradient_at(self, vector: Floats, shape: Floats, derivatives: Derivatives) -> Floats:
        """Turn the gradients in the shape and the multipliers into the gradient in these coordinates."""
        _, by_shape, by_log_multipliers = derivatives
        by_growth = ((by_shape * shape).sum() - by_log_multipliers.sum()) / self._states**0.5
        in_modes = (self._left.T @ (by_shape + by_shape.T) @ self._right.T).real
        by_change = in_modes * self._shape_step_sizes * np.exp(self._log_growth(vector))
        return np.concatenate([[by_growth], by_change.ravel(), self._multiplier_step_sizes * by_log_multipliers])


@np.errstate(all="ignore")  # a trial step may overflow, and is then rejected
def _descend_once(barrier: Barrier, ellipsoid: Ellipsoid, weight: float, steps: int) -> Ellipsoid:
    """Improve the multipliers, choose coordinates around the result, and run L-BFGS in them."""
    balance = improved_multipliers(barrier, ellipsoid, weight)
    start = Ellipsoid(ellipsoid.shape, balance.multipliers)
    multiplier_step_sizes = (balance.curvature + _LEAST_CURVATURE).rsqrt().numpy()
    coordinates = _Coordinates(start, _modes_at(barrier.inequality, start, weight), multiplier_step_sizes)

    def objective(vector: Floats) -> Evaluation | None:
        shape = coordinates.shape_at(vector)
        derivatives = barrier.derivatives(shape, coordinates.multipliers_at(vector), weight)
        if derivatives is None:
            return None
        return Evaluation(derivatives.value, coordinates.gradient_at(vector, shape, derivatives))

    best = minimise(objective, coordinates.origin(), steps, tolerance=_TOLERANCE * weight * len(start.shape))
    if not best.any():  # no step was accepted
        return start
    return Ellipsoid(torch.tensor(coordinates.shape_at(best)), torch.tensor(coordinates.multipliers_at(best)))


def descend(barrier: Barrier, ellipsoid: Ellipsoid, weight: float, steps: int) -> Ellipsoid:
    """Lower the objective from a feasible ellipsoid, with about `steps` evaluations. The result is feasible too."""
    for _ in range(_RESTARTS):
        ellipsoid = _descend_once(barrier, ellipsoid, weight, steps // _RESTARTS)
    return ellipsoid
