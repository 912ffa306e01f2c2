"""A Lyapunov function with its level: the weights and d* of the table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from screener.arrays import Floats

# The provers establish the region for d*·HEADROOM, and check that rounding in evaluating V cannot bridge
# the gap. So a state whose computed margin is positive truly lies in a proved region.
HEADROOM = 1 + 2.0**-20


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """V(x) = xᵀ quadratic x + linear·x + output·[tanh(weights x + bias) − tanh bias]."""

    quadratic: Floats  # (n, n), symmetric
    linear: Floats  # (n,)
    weights: Floats  # (units, n)
    bias: Floats  # (units,)
    output: Floats  # (units,)

    @classmethod
    def of_quadratic(cls, matrix: Floats) -> "Lyapunov":
        """V(x) = xᵀ matrix x."""
        size = len(matrix)
        return cls((matrix + matrix.T) / 2, np.zeros(size), np.zeros((0, size)), np.zeros(0), np.zeros(0))

    @property
    def units(self) -> int:
        """The number of hidden units."""
        return len(self.bias)

    def __call__(self, states: Floats) -> Floats:
        """V at states of shape (..., n)."""
        hidden = np.tanh(states @ self.weights.T + self.bias) - np.tanh(self.bias)
        return np.asarray(((states @ self.quadratic + self.linear) * states).sum(-1) + hidden @ self.output)


@dataclass(frozen=True, eq=False)
class Certificate:
    """The claim that every state in {x : lower < x < upper, V(x) < d*} returns to the equilibrium."""

    function: Lyapunov
    d_star: float
    lower: Floats  # (n,)
    upper: Floats  # (n,)

    def margin(self, states: Floats) -> Floats:
        """1 − V/d* at states (..., n): positive only inside the region, and NaN if a state is not finite."""
        with np.errstate(all="ignore"):
            margin = 1 - self.function(states) / self.d_star
            excess = np.maximum(states / self.lower, states / self.upper).max(axis=-1)
            inside = ((self.lower < states) & (states < self.upper)).all(axis=-1)
            margin = np.where(inside, np.minimum(margin, 1.0), np.fmin(np.fmin(margin, 1 - excess**2), 0))
        return np.where(np.isfinite(states).all(axis=-1), margin, np.nan)


@dataclass(frozen=True, eq=False)
class SectorCertificate(Certificate):
    """An ellipsoid, proved by one matrix inequality."""

    multipliers: Floats  # (channels,)


@dataclass(frozen=True, eq=False)
class BoxCertificate(Certificate):
    """A region proved by branch and bound to flow into the ellipsoid `core`."""

    core: SectorCertificate


def best_margin(certificates: Iterable[Certificate], states: Floats) -> Floats:
    """The margin in the union of the regions; NaN if there are none."""
    best = np.full(states.shape[:-1], np.nan)
    for certificate in certificates:
        best = np.fmax(best, certificate.margin(states))
    return best
