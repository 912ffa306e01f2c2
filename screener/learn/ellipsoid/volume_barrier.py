"""The commonest objective for an ellipsoid, with its gradient written out in numpy.

Most islands want the largest ellipsoid xᵀX⁻¹x ≤ 1, and have no voltage states. Their matrices are so small that
autograd's overhead would be nearly all the cost. The objective of `barrier` is then

    −log det X + weight·(log det X − log det D − CAP_WEIGHT·Σ log room),    room = 1 − X_ii/cap_i²,
    D = −[AX + XAᵀ + X(Σ r·λ ccᵀ)X + Σ r·bbᵀ/λ],    A = L + Σ m·bcᵀ.

The sums are over the *channels*, the nonlinear terms of the dynamics: first the sine of each angle difference, then
its cosine. Each has an input c, a column b and a multiplier λ, and its slope lies within a radius r of a centre m.
Those two depend on the angle difference's *reach* √(cᵀXc).

With G = weight·D⁻¹, a change of the bracket changes the objective by its trace against G. The gradient follows from
that by the chain rule.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from screener.arrays import Floats
from screener.dynamics.slopes import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope
from screener.learn.ellipsoid.barrier import CAP_WEIGHT, Barrier, Derivatives
from screener.learn.ellipsoid.goals import most_volume
from screener.learn.ellipsoid.inequality import Inequality, OuterProducts

# For a polynomial p and a tiny h, p(x + ih) = p(x) + ih·p′(x). So one evaluation gives the value and the derivative.
_COMPLEX_STEP = 1e-30


class _Inverted(NamedTuple):
    """What the objective needs of a positive definite matrix."""

    log_determinant: float
    inverse: Floats


def _inverted(matrix: Floats) -> _Inverted | None:
    """Invert a matrix through its Cholesky factor. None if it is not positive definite."""
    root, failed = dpotrf(matrix, lower=1)
    if failed or not np.isfinite(root).all():
        return None
    inverse_root = dtrtri(root, lower=1)[0]
    return _Inverted(2 * float(np.log(root.diagonal()).sum()), inverse_root.T @ inverse_root)


class _NumpyProducts:
    """The channels' matrices uvᵀ in numpy. Entries that belong to no state are made zero, which saves padding."""

    def __init__(self, products: OuterProducts, states: int) -> None:
        # The positions (channels, entries) index a flattened matrix (n + 1, n + 1), whose index n stands for no state.
        row, column = np.divmod(products.positions.numpy(), states + 1)
        exists = np.maximum(row, column) < states
        self._states = states
        self._positions = np.where(exists, row * states + column, 0)
        self._values = np.where(exists, products.values.numpy(), 0.0)

    def weighted_sum(self, weights: Floats) -> Floats:
        """The matrix Σ weight·uvᵀ (n, n), over as many of the first channels as there are weights."""
        count = len(weights)
        terms = (weights[:, None] * self._values[:count]).ravel()
        total = np.bincount(self._positions[:count].ravel(), terms, self._states**2)
        return np.asarray(total, float).reshape(self._states, self._states)

    def forms(self, matrix: Floats, count: int) -> Floats:
        """The number uᵀ matrix v of each of the first `count` channels."""
        entries = matrix.take(self._positions[:count])
        return np.asarray(np.einsum("ij,ij->i", entries, self._values[:count]))


class VolumeBarrier(Barrier):
    """The objective of the largest ellipsoid, for an inequality that has only sine and cosine channels."""

    def __init__(self, inequality: Inequality, caps: Floats) -> None:
        super().__init__(inequality, caps, most_volume)
        self._linear = inequality.linear.numpy()
        self._caps_squared = caps**2
        self._mixed = _NumpyProducts(inequality.mixed_products, inequality.states)  # bcᵀ
        self._inputs = _NumpyProducts(inequality.input_products, inequality.states)  # ccᵀ
        self._outputs = _NumpyProducts(inequality.output_products, inequality.states)  # bbᵀ

    @np.errstate(all="ignore")
    def derivatives(self, shape: Floats, multipliers: Floats, weight: float) -> Derivatives | None:
        """The objective and its gradients, by the formulas above. None if the point is not feasible."""
        channels = len(multipliers)
        sines = channels // 2
        room = 1 - shape.diagonal() / self._caps_squared
        if not (room > 0).all():
            return None
        of_shape = _inverted(shape)
        if of_shape is None:
            return None

        # The slopes. Their imaginary parts carry their derivatives in the reach.
        reach_rad = np.sqrt(self._inputs.forms(shape, sines))
        stepped_reach = reach_rad + 1j * _COMPLEX_STEP
        least_sine = least_sine_slope(np.where(reach_rad < SINE_REACH, stepped_reach, SINE_REACH))
        greatest_cosine = greatest_cosine_slope(np.where(reach_rad < COSINE_REACH, stepped_reach, COSINE_REACH))
        sine_centre = (1 + least_sine.real) / 2  # the cosines' centres are zero
        radius = np.concatenate([(1 - least_sine.real) / 2, greatest_cosine.real])

        # The value.
        nominal = self._linear + self._mixed.weighted_sum(sine_centre)  # A
        feedback = shape @ self._inputs.weighted_sum(radius * multipliers)
        drift = nominal @ shape
        of_decay = _inverted(-(drift + drift.T + feedback @ shape + self._outputs.weighted_sum(radius / multipliers)))
        if of_decay is None:
            return None
        log_room = float(np.log(room).sum())
        value = (weight - 1) * of_shape.log_determinant - weight * (of_decay.log_determinant + CAP_WEIGHT * log_room)

        # The derivatives in each channel's radius and centre, and through them in the reach.
        dual = weight * of_decay.inverse  # G
        dual_times_shape = dual @ shape
        input_cost = multipliers * self._inputs.forms(shape @ dual_times_shape, channels)  # λ·cᵀXGXc
        output_cost = self._outputs.forms(dual, channels) / multipliers  # bᵀGb/λ
        by_radius = input_cost + output_cost
        by_centre = 2 * self._mixed.forms(dual_times_shape, sines)
        through_sine = (by_centre - by_radius[:sines]) * least_sine.imag / 2
        through_cosine = by_radius[sines:] * greatest_cosine.imag
        by_reach = (through_sine + through_cosine) / _COMPLEX_STEP

        # The derivative in X: through its determinant, through D at fixed slopes, through the reach, and the caps.
        through_decay = dual @ (nominal + feedback)
        through_reach = self._inputs.weighted_sum(by_reach / (2 * reach_rad))
        by_shape = (weight - 1) * of_shape.inverse + through_decay + through_decay.T + through_reach
        by_shape += np.diag(weight * CAP_WEIGHT / (room * self._caps_squared))
        return Derivatives(value, by_shape, by_log_multipliers=radius * (input_cost - output_cost))
