"""A Lyapunov function with its level: the weights and d* of the table."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from screener.arrays import Floats, Ints

# The provers establish the region for d*·HEADROOM, and check that rounding in evaluating V cannot bridge
# the gap. So a state whose computed margin is positive truly lies in a proved region.
HEADROOM = 1 + 2.0**-20


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """V(x) = offset + uᵀ quadratic u + linear·u + output·[tanh(weights u + bias) − tanh bias], with u = x − centre."""

    quadratic: Floats  # (n, n), symmetric
    linear: Floats  # (n,)
    weights: Floats  # (units, n)
    bias: Floats  # (units,)
    output: Floats  # (units,)
    centre: Floats  # (n,); zero, like the offset, except in a funnel
    offset: float

    @classmethod
    def of_network(cls, quadratic: Floats, linear: Floats, weights: Floats, bias: Floats, output: Floats) -> Self:
        """A function that is zero at the equilibrium."""
        return cls((quadratic + quadratic.T) / 2, linear, weights, bias, output, np.zeros(len(linear)), 0.0)

    @classmethod
    def of_quadratic(cls, matrix: Floats, centre: Floats | None = None, offset: float = 0.0) -> Self:
        """A function with no hidden units."""
        zeros, none = np.zeros(len(matrix)), np.zeros(0)
        centre = zeros if centre is None else centre
        return cls((matrix + matrix.T) / 2, zeros, np.zeros((0, len(matrix))), none, none, centre, offset)

    @property
    def units(self) -> int:
        """The number of hidden units."""
        return len(self.bias)

    def __call__(self, states: Floats) -> Floats:
        """V at states of shape (..., n)."""
        moved = states - self.centre
        hidden = np.tanh(moved @ self.weights.T + self.bias) - np.tanh(self.bias)
        return np.asarray(((moved @ self.quadratic + self.linear) * moved).sum(-1) + hidden @ self.output + self.offset)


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
            centre = self.function.centre
            excess = ((states - centre) / (np.where(states < centre, self.lower, self.upper) - centre)).max(axis=-1)
            inside = ((self.lower < states) & (states < self.upper)).all(axis=-1)
            margin = np.where(inside, np.minimum(margin, 1.0), np.fmin(np.fmin(margin, 1 - excess**2), 0))
        return np.where(np.isfinite(states).all(axis=-1), margin, np.nan)


@dataclass(frozen=True, eq=False)
class SectorCertificate(Certificate):
    """An ellipsoid, proved by one matrix inequality."""

    multipliers: Floats  # (channels,)


@dataclass(frozen=True, eq=False)
class CertificateWithCore(Certificate):
    """A region that is proved to flow into the ellipsoid `core`."""

    core: SectorCertificate


@dataclass(frozen=True, eq=False)
class BoxCertificate(CertificateWithCore):
    """A level set, proved by branch and bound over all states."""


@dataclass(frozen=True, eq=False)
class CriticalCertificate(CertificateWithCore):
    """V = N(c) + yᵀPy: a network on one microgrid's states c, and a quadratic on all the others, y."""

    critical: Ints  # the microgrid's angle, then its ω if it has one
    multipliers: Floats  # (channels,)
    rest_level: float  # the matrix inequality for y holds up to this level of yᵀPy
    rest_decay: float  # and makes yᵀPy decay at this rate, per second, to spare


@dataclass(frozen=True, eq=False)
class FunnelCertificate(CertificateWithCore):
    """A small ellipsoid away from the equilibrium, proved by enclosing its flow."""


def best_margin(certificates: Iterable[Certificate], states: Floats) -> Floats:
    """The margin in the union of the regions; NaN if there are none."""
    best = np.full(states.shape[:-1], np.nan)
    for certificate in certificates:
        best = np.fmax(best, certificate.margin(states))
    return best


def count_held_from_start(certificates: Iterable[Certificate], path: Floats) -> int:
    """How many of the states `path` (k, n) lie in the union of the regions before the first that does not."""
    held = best_margin(certificates, path) > 0
    return len(held) if held.all() else int(held.argmin())


def digest(certificate: Certificate) -> str:
    """A hash of all that it holds."""
    values = [*vars(certificate.function).values(), *list(vars(certificate).values())[1:]]
    parts = (digest(v).encode() if isinstance(v, Certificate) else np.asarray(v, float).tobytes() for v in values)
    return hashlib.sha256(b"".join(parts)).hexdigest()
