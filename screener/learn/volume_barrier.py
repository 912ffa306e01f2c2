"""The commonest objective of `barrier`, with its gradient written out: on matrices so small, autograd is all overhead.

It is −log det X + weight·(log det X − log det D − cap weight·Σ log room), where D = −(MX + XMᵀ + XSX + O) is
`Inequality.decay`. With G = weight·D⁻¹, a change of the bracket changes the objective by its trace against G.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from screener.arrays import Floats
from screener.learn.inequality import Inequality
from screener.prove.ellipsoid.channels import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope

CAP_WEIGHT = 0.1

_STEP = 1e-30  # imaginary, which gives a polynomial's derivative with no cancellation


def _inverted(matrix: Floats) -> tuple[float, Floats] | None:
    """The logarithm of the determinant, and the inverse; None unless it is positive definite."""
    root, failed = dpotrf(matrix, lower=1)
    if failed or not np.isfinite(root).all():
        return None
    inverse = dtrtri(root, lower=1)[0]
    return 2 * float(np.log(root.diagonal()).sum()), inverse.T @ inverse


class VolumeBarrier:
    """For an inequality that `is_plain`."""

    def __init__(self, inequality: Inequality, caps: Floats) -> None:
        self._linear, self._caps_squared, self._size = inequality.linear.numpy(), caps**2, inequality.states
        self._positions, self._values = [], []
        for positions, values in zip(inequality.positions, inequality.values, strict=True):
            row, column = np.divmod(positions.numpy(), self._size + 1)
            real = np.maximum(row, column) < self._size
            self._positions.append((row * self._size + column) * real)
            self._values.append(values.numpy() * real)

    def _sum(self, kind: int, weights: Floats) -> Floats:
        terms = (weights[:, None] * self._values[kind][: len(weights)]).ravel()
        total = np.bincount(self._positions[kind][: len(weights)].ravel(), terms, self._size**2)
        return np.asarray(total, float).reshape(self._size, self._size)

    def _forms(self, kind: int, matrix: Floats, count: int) -> Floats:
        entries = matrix.take(self._positions[kind][:count])
        return np.asarray(np.einsum("ij,ij->i", entries, self._values[kind][:count]))

    @np.errstate(all="ignore")
    def __call__(self, shape: Floats, multipliers: Floats, weight: float) -> tuple[float, Floats, Floats] | None:
        """The value, and its gradients in the shape and in the multipliers' logarithms; None outside the barrier."""
        room, count = 1 - shape.diagonal() / self._caps_squared, len(multipliers) // 2
        if not (room > 0).all() or (wide := _inverted(shape)) is None:
            return None
        reach = np.sqrt(self._forms(1, shape, count))
        low = least_sine_slope(np.where(reach < SINE_REACH, reach + 1j * _STEP, SINE_REACH))
        bend = greatest_cosine_slope(np.where(reach < COSINE_REACH, reach + 1j * _STEP, COSINE_REACH))
        radius = np.concatenate([(1 - low.real) / 2, bend.real])
        loop, fed = self._linear + self._sum(0, (1 + low.real) / 2), shape @ self._sum(1, radius * multipliers)
        drift = loop @ shape
        if (slack := _inverted(-(drift + drift.T + fed @ shape + self._sum(2, radius / multipliers)))) is None:
            return None
        value = (weight - 1) * wide[0] - weight * (slack[0] + CAP_WEIGHT * float(np.log(room).sum()))
        dual = weight * slack[1]
        turned = dual @ shape
        inputs = multipliers * self._forms(1, shape @ turned, 2 * count)
        outputs = self._forms(2, dual, 2 * count) / multipliers
        by_radius, by_centre = inputs + outputs, 2 * self._forms(0, turned, count)
        by_reach = ((by_centre - by_radius[:count]) * low.imag / 2 + by_radius[count:] * bend.imag) / _STEP
        pull = dual @ (loop + fed)
        by_shape = (weight - 1) * wide[1] + pull + pull.T + self._sum(1, by_reach / (2 * reach))
        by_shape += np.diag(weight * CAP_WEIGHT / (room * self._caps_squared))
        return value, by_shape, radius * (inputs - outputs)
