"""Estimates of a region's volume by sampling, for choosing between certificates. No proof depends on them.

A certificate's region is the part of its domain, a box of states, in which V is below the level d*.
"""

from collections.abc import Sequence

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin


def _samples_in_region(certificate: Certificate, count: int) -> Floats:
    """Draw `count` uniform samples of the domain, always the same ones, and keep those that lie in the region."""
    rng = np.random.default_rng(0)
    samples = rng.uniform(certificate.lower, certificate.upper, (count, len(certificate.lower)))
    return samples[certificate.function(samples) < certificate.d_star]


def added_volume(new: Certificate, old: Sequence[Certificate] = (), samples: int = 20_000) -> float:
    """The volume of the part of the `new` region that none of the `old` regions holds.

    Its unit is the product of the states' units, so only volumes for the same states can be compared.
    """
    in_new = _samples_in_region(new, samples)
    in_old = best_margin(old, in_new) > 0
    domain_volume = np.prod(new.upper - new.lower)
    return float(domain_volume * np.count_nonzero(~in_old) / samples)


def union_volume(certificates: Sequence[Certificate], samples: int = 20_000) -> float:
    """The volume of the union of the regions: what each adds to those before it."""
    return sum(added_volume(new, certificates[:index], samples) for index, new in enumerate(certificates))
