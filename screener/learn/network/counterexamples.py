"""A random local search for counterexamples to a Lyapunov network, which is far cheaper than asking the prover.

A *counterexample* is a state at which V is low enough to be in the region, and yet does not fall fast enough, or which
lies on the boundary of the domain. The search starts from the worst known samples. In each generation it tries a few
random neighbours of each, and moves to the worst of them. Distances are in the network's scaled coordinates, in which
the region is roughly the unit ball.
"""

import numpy as np
import torch
from torch import Tensor

from screener.learn.network.function import Network
from screener.learn.network.sample_space import SampleMaker
from screener.learn.network.samples import Samples, concatenated

_DIRECTIONS = 192  # the search has at most one start in each of so many random directions
_BOUNDARY_SAMPLES = 4 * _DIRECTIONS  # are drawn anew for each search
_SHORTLIST = 16 * _DIRECTIONS  # the starts are chosen among so many of the worst samples
_FAR_OUTSIDE = 1e9  # a factor that takes a coordinate beyond the domain, from where it is clipped onto a face

_GENERATIONS = 6
_NEIGHBOURS = 6  # of each sample, in one generation
_FIRST_SPREAD = 0.25  # the standard deviation of a neighbour's offset in the first generation
_SPREAD_FACTOR = 0.65  # from each generation to the next

_ORIGIN_RADIUS = 0.5  # within this, a violation is discounted
_LEAST_SEVERITY = -0.02  # a sample that only just meets the condition is kept too


def severity(samples: Samples, network: Network) -> Tensor:
    """Each sample's violation of the condition, less a discount near the origin.

    The violation tends to zero at the origin for any network. Without the discount, the search would end there.
    """
    discount = (_ORIGIN_RADIUS**2 - samples.points.square().sum(dim=1)).relu()
    return samples.violation(network) - discount


def _boundary_samples(maker: SampleMaker, rng: np.random.Generator) -> Samples:
    """Draw samples on the faces of the domain."""
    states = maker.space.uniform_states(_BOUNDARY_SAMPLES, rng)
    face_of_each = rng.integers(states.shape[1], size=len(states))
    # `maker.at` clips a state that lies beyond the domain, so this coordinate ends on one of its two faces.
    states[np.arange(len(states)), face_of_each] *= _FAR_OUTSIDE
    return maker.at(states)


def _worst_in_each_direction(samples: Samples, network: Network, rng: np.random.Generator) -> Samples:
    """Choose starts that are spread out. The worst samples overall would all lie in one pocket."""
    states = samples.points.shape[1]
    random_vectors = torch.from_numpy(rng.standard_normal((_DIRECTIONS, states), np.float32))
    directions = torch.nn.functional.normalize(random_vectors)
    worst_first = severity(samples, network).topk(min(samples.size, _SHORTLIST)).indices
    nearest_direction = (samples.points[worst_first] @ directions.T).numpy().argmax(axis=1)
    _, first_in_direction = np.unique(nearest_direction, return_index=True)
    return samples.take(worst_first[first_in_direction])


def _worst_neighbours(
    samples: Samples, network: Network, maker: SampleMaker, spread: float, rng: np.random.Generator
) -> Samples:
    """Replace each sample with the worst among itself and some random neighbours."""
    count = samples.size
    neighbours = maker.at(maker.space.states_near(samples.points.repeat(_NEIGHBOURS, 1), spread, rng))
    choices = concatenated(samples, neighbours)
    # Choice j of sample i is at j·count + i, and choice 0 is the sample itself.
    worst_choice = severity(choices, network).view(1 + _NEIGHBOURS, count).argmax(dim=0)
    return choices.take(worst_choice * count + torch.arange(count))


def find_counterexamples(network: Network, known: Samples, maker: SampleMaker, rng: np.random.Generator) -> Samples:
    """Search from the `known` samples and the domain's boundary. Returns what breaks the condition, or nearly does."""
    pool = concatenated(known, _boundary_samples(maker, rng))
    found = _worst_in_each_direction(pool, network, rng)
    for generation in range(_GENERATIONS):
        spread = _FIRST_SPREAD * _SPREAD_FACTOR**generation
        found = _worst_neighbours(found, network, maker, spread, rng)
    # Simulation marks those that do not return to the equilibrium, so that training keeps them out of the region.
    return maker.simulated(found.take(severity(found, network) > _LEAST_SEVERITY))
