"""Estimates of a region's volume by sampling, for choosing between certificates. No proof depends on them.

A certificate's region is the part of its domain, a box of states, in which V is below the level d*.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin

# A rough estimate from few samples settles a comparison of volumes if it wins by this factor.
_FEW_SAMPLES = 2000
_CLEAR_FACTOR = 5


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


def adds_share_of_volume(new: Certificate, ellipsoid: Certificate, share: float) -> bool:
    """Whether the `new` region adds more than this share to the volume of a region whose V is xᵀPx."""
    # The domain of such a region may be far larger than the ellipsoid, so that few of its samples would count.
    reach = np.sqrt(ellipsoid.d_star * np.diag(np.linalg.inv(ellipsoid.function.quadratic)))
    old = replace(ellipsoid, lower=np.maximum(ellipsoid.lower, -reach), upper=np.minimum(ellipsoid.upper, reach))
    rough_old_volume = added_volume(old, (), _FEW_SAMPLES)
    rough_gain = added_volume(new, [old], _FEW_SAMPLES)
    if rough_old_volume > 0 and rough_gain > _CLEAR_FACTOR * share * rough_old_volume:
        return True
    return added_volume(new, [old]) > share * added_volume(old)
