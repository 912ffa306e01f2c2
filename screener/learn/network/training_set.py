"""The samples on which a Lyapunov network is trained, kept up to date as its region V < 1 changes.

There are four groups:

- `uniform` fills the present region and a shell around it evenly. Those that return pull the region outwards.
- `inner` lies nearer to the equilibrium, where few of the uniform samples are, and keeps V in shape there.
- `non_returning` is spread over the whole domain, the box of states in which the proof will be made. V is pushed up
  there, which saves the prover work.
- `counterexamples` holds the worst states that a local search or the prover has found.

Distances are in the network's scaled coordinates, in which the region starts as the unit ball.
"""

import numpy as np
import torch

from screener.arrays import Floats
from screener.learn.domain import Domain
from screener.learn.network.counterexamples import find_counterexamples, severity
from screener.learn.network.function import Network
from screener.learn.network.sample_space import SampleMaker, SampleSpace
from screener.learn.network.samples import Samples, concatenated

UNIFORM_PER_DOMAIN_SAMPLE = 5  # one state of the whole domain is simulated for so many uniform samples
_UNIFORM_PER_INNER_SAMPLE = 8
_INNERMOST_SHARE = 0.1  # an inner sample is a uniform one, scaled by a random factor between this and 1

_FILLED_LEVEL = 1.5  # the uniform samples fill the set in which V is below this
_METROPOLIS_STEPS = 2  # in each round of training
_STEP_LENGTH = 0.8  # the typical length of one such step
_JUMP_SHARE = 0.3  # of the samples propose a state anywhere in the domain, in place of a step

_KEPT_COUNTEREXAMPLES = 1500  # from earlier searches
_OUTWARD_NUDGE = 1 + 1e-9  # keeps a counterexample on the domain's boundary from being rounded to the inside

# The domain that is given to the prover reaches somewhat beyond all samples whose V is below a level.
_NEAR_REGION_LEVEL = 1.2
_DOMAIN_OVER_SAMPLES = 1.3
_LEAST_EXTENT_SHARE = 0.1  # of the unit ball's extent in each state


def _points_in_unit_ball(count: int, states: int, rng: np.random.Generator) -> Floats:
    """Draw points uniformly from the unit ball."""
    points = rng.normal(size=(count, states))
    radii = rng.random(count) ** (1 / states)
    points *= (radii / np.linalg.norm(points, axis=1))[:, None]
    return points


class TrainingSet:
    """The four groups of samples of one training, with `count` uniform ones."""

    def __init__(self, space: SampleSpace, count: int, rng: np.random.Generator) -> None:
        self._space = space
        self._rng = rng
        ball_points = _points_in_unit_ball(count, space.model.state_count, rng)
        self.maker = SampleMaker(space, ball_points)

        states = space.states_inside_domain(ball_points)
        self.uniform = self.maker.simulated_at(states)
        inner_count = count // _UNIFORM_PER_INNER_SAMPLE
        self.inner = self.maker.at(states[:inner_count] * rng.uniform(_INNERMOST_SHARE, 1, (inner_count, 1)))
        anywhere = self.maker.simulated_at(space.uniform_states(count // UNIFORM_PER_DOMAIN_SAMPLE, rng))
        # `may_return` masks the samples that are inside the domain, and that no simulation has shown not to return.
        self.non_returning = anywhere.take(~anywhere.may_return)
        no_samples = self.uniform.take(slice(0))
        self.counterexamples = no_samples
        self._latest_proposals = no_samples  # of the Metropolis steps; the search for counterexamples reuses them

    def _propose_moves(self, samples: Samples) -> Samples:
        """A new position for each sample: usually a step away, and sometimes anywhere in the domain."""
        spread = _STEP_LENGTH / self._space.model.state_count**0.5
        states = self._space.states_near(samples.points, spread, self._rng)
        jumps = self._rng.random(samples.size) < _JUMP_SHARE
        states[jumps] = self._space.uniform_states(int(np.count_nonzero(jumps)), self._rng)
        return self.maker.at(states)

    def follow_region(self, network: Network) -> None:
        """Move the uniform samples by Metropolis steps, so that they come to fill the network's present region."""
        samples = self.uniform
        stay = torch.arange(samples.size)  # these two index the samples followed by their proposals
        move = stay + samples.size
        # A sample that the region has left behind may move to any lower V.
        highest_accepted = network(samples.points).value.clamp(min=_FILLED_LEVEL)
        proposals = []
        has_moved = torch.zeros(samples.size, dtype=torch.bool)
        for _ in range(_METROPOLIS_STEPS):
            proposed = self._propose_moves(samples)
            is_accepted = (network(proposed.points).value < highest_accepted) & proposed.may_return
            samples = concatenated(samples, proposed).take(torch.where(is_accepted, move, stay))
            has_moved |= is_accepted
            proposals.append(proposed)
        # The others keep the result of their earlier simulation.
        samples.required_decrease[has_moved] = self.maker.simulated(samples.take(has_moved)).required_decrease
        self.uniform = samples
        self._latest_proposals = concatenated(*proposals)

    def search_for_counterexamples(self, network: Network) -> None:
        """Add the counterexamples that a local search finds, and drop the mildest old ones if there are too many."""
        old = self.counterexamples
        known = concatenated(self._latest_proposals, self.uniform, old)
        found = find_counterexamples(network, known, self.maker, self._rng)
        worst_old = severity(old, network).topk(min(old.size, _KEPT_COUNTEREXAMPLES)).indices
        self.counterexamples = concatenated(old.take(worst_old), found)

    def add_counterexamples(self, states: Floats) -> None:
        """Add the states (k, n) at which the prover found the conditions broken."""
        self.counterexamples = concatenated(self.counterexamples, self.maker.simulated_at(states * _OUTWARD_NUDGE))

    def fitted_domain(self, network: Network) -> Domain:
        """The domain, cut down to a box around the network's region. A smaller domain is proved sooner."""
        space = self._space
        points = concatenated(self.uniform, self.counterexamples).points
        near_region = space.states_at(points[network(points).value < _NEAR_REGION_LEVEL].numpy())
        least_extent = _LEAST_EXTENT_SHARE * np.linalg.norm(space.basis, axis=1)
        lowest = np.vstack([near_region, -least_extent]).min(axis=0)
        highest = np.vstack([near_region, least_extent]).max(axis=0)
        return Domain(
            lower=np.maximum(space.domain.lower, _DOMAIN_OVER_SAMPLES * lowest),
            upper=np.minimum(space.domain.upper, _DOMAIN_OVER_SAMPLES * highest),
        )
