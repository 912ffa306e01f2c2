"""Estimates of a region's size, for choosing between certificates. No proof depends on them."""

from collections.abc import Sequence

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin


def log_ellipsoid_volume(certificate: Certificate) -> float:
    """The logarithm of a quadratic region's volume, in units of the unit ball's."""
    return -0.5 * float(np.linalg.slogdet(certificate.function.quadratic / certificate.d_star)[1])


def inner_samples(certificate: Certificate, count: int, rng: np.random.Generator) -> Floats:
    """Those of `count` uniform samples of the domain that lie in the region."""
    samples = rng.uniform(certificate.lower, certificate.upper, (count, len(certificate.lower)))
    return samples[certificate.function(samples) < certificate.d_star]


def added_volume(new: Certificate, old: Sequence[Certificate] = (), samples: int = 20_000) -> float:
    """The volume of the part of a region that the `old` ones do not hold, by seeded sampling."""
    inside = inner_samples(new, samples, np.random.default_rng(0))
    fresh = np.count_nonzero(~(best_margin(old, inside) > 0))
    return float(np.prod(new.upper - new.lower) * fresh / samples)


def union_volume(certificates: Sequence[Certificate], samples: int = 20_000) -> float:
    """The volume of the union of the regions."""
    return sum(added_volume(new, certificates[:k], samples) for k, new in enumerate(certificates))
