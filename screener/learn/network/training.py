"""Training a Lyapunov network, whose region V < 1 grows outwards from that of a quadratic.

`screening.networks` makes a `NetworkTraining`, takes its next candidate to the prover, and hands back the prover's
counterexamples if the proved level falls short. Training goes in *rounds*. Each brings the samples up to date with the
region, searches for counterexamples, and takes a few steps on the loss. The penalty on counterexamples rises from round
to round, so the region first grows freely and is then made provable.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, Lyapunov
from screener.dynamics.model import ANGLE, Model
from screener.learn.coefficients import SchurFactor
from screener.learn.domain import Domain, domain_within
from screener.learn.effort import Effort
from screener.learn.network.function import Network
from screener.learn.network.loss import Loss, descend
from screener.learn.network.sample_space import SampleSpace
from screener.learn.network.training_set import TrainingSet

LEVEL_CEILING = 1.08  # the highest d* that the prover is asked to try, for a network that was trained for 1

_UNIFORM_SAMPLES = 3000  # at an effort whose size factor is 1
_FIRST_PENALTY = 300.0
_LAST_PENALTY = 3000.0
_GROWING_STEPS = 6  # in a round in which the samples follow the region
_SETTLING_ROUNDS = 3  # come last, and only remove counterexamples
_SETTLING_STEPS = 3  # in each of those rounds
_DAMPING_RISE = 10  # a factor on Levenberg-Marquardt's damping as a round starts, because the loss has changed

# After a proof that fell short, the network is trained to be smoother if the boxes ran out, and else to be stricter.
_SMOOTHING_ROUNDS = 3
_SMOOTHING_FACTOR = 6  # on the weight of roughness
_STRICTNESS_FACTOR = 2  # on the penalty

_LEAST_ANGLE_RAD = 3.6  # the domain reaches past the saddles that lie half a turn away
_MOST_STATES_FOR_WIDER_DOMAIN = 4  # with more, the effort's domain factor would cost the prover too many boxes
_DOMAIN_OVER_TARGETS = 1.3


class _Design(NamedTuple):
    """The size and smoothness of the networks for one number of states."""

    units: int
    roughness_weight: float  # in the loss, of the size of V's third derivative
    domain_over_quadratic: float  # the domain's extent over that of the quadratic's region
    rounds_factor: int = 1  # on the effort's rounds


# By number of states. The prover's boxes multiply with the states, so larger systems get smoother networks and smaller
# domains. With two states, smoothness is for dReal, whose time grows with the square of how much the units cancel.
_DESIGNS = {
    1: _Design(units=8, roughness_weight=1e-3, domain_over_quadratic=2.0),
    2: _Design(units=16, roughness_weight=1e-3, domain_over_quadratic=1.6, rounds_factor=2),
    3: _Design(units=24, roughness_weight=1e-4, domain_over_quadratic=1.6),
    4: _Design(units=24, roughness_weight=3e-4, domain_over_quadratic=1.5),
    5: _Design(units=16, roughness_weight=1e-3, domain_over_quadratic=1.35),
    6: _Design(units=8, roughness_weight=1e-2, domain_over_quadratic=1.25),
}


@dataclass(frozen=True, eq=False)
class NetworkProblem:
    """What a network is to be trained for."""

    model: Model  # the network takes all of this model's states
    quadratic: Floats  # (n, n): the P of the region xᵀPx < 1 that training starts from
    targets: Floats  # (k, n): states that the region should hold above all; there may be none
    # If the model is one microgrid of a large island: the bound of what the other microgrids can add to V̇.
    schur_factor: SchurFactor | None = None


class NetworkCandidate(NamedTuple):
    """A trained function, and the box of states in which its region should be proved."""

    function: Lyapunov
    domain: Domain


def _training_domain(problem: NetworkProblem, basis: Floats, effort: Effort) -> Domain:
    """The box of states within which the region may grow."""
    model = problem.model
    quadratic_extent = np.linalg.norm(basis, axis=1)  # (n,): how far the quadratic's region reaches in each state
    stretch = _DESIGNS[model.state_count].domain_over_quadratic
    angle_extents_rad = quadratic_extent[model.layout.quantity == ANGLE]
    if len(angle_extents_rad):
        stretch = max(stretch, _LEAST_ANGLE_RAD / angle_extents_rad.max())
    if model.state_count <= _MOST_STATES_FOR_WIDER_DOMAIN:
        stretch *= effort.domain_factor
    extent = np.vstack([stretch * quadratic_extent, _DOMAIN_OVER_TARGETS * np.abs(problem.targets)]).max(axis=0)
    return domain_within(model, extent)


class NetworkTraining:
    """One network in training. It starts as the function of `start`, or else as the quadratic with random units."""

    def __init__(
        self, problem: NetworkProblem, effort: Effort, rng: np.random.Generator, start: Certificate | None = None
    ) -> None:
        self._states = problem.model.state_count
        design = _DESIGNS[self._states]
        # In the coordinates y, with x = basis·y, the quadratic's region is the unit ball.
        self._basis = np.linalg.cholesky(np.linalg.inv(problem.quadratic))

        rounds = design.rounds_factor * effort.rounds
        self._growing_penalties = np.geomspace(_FIRST_PENALTY, _LAST_PENALTY, rounds)  # one for each round
        if start is None:
            self._network = Network.random(self._states, round(design.units * effort.size_factor), rng)
        else:
            self._network = Network.of_function(start.function, start.d_star, self._basis)
            self._growing_penalties = self._growing_penalties[rounds // 2 :]  # its region has grown already

        domain = _training_domain(problem, self._basis, effort)
        space = SampleSpace(problem.model, self._basis, domain, problem.schur_factor)
        self._samples = TrainingSet(space, round(_UNIFORM_SAMPLES * effort.size_factor), rng)
        self._targets = self._samples.maker.simulated_at(problem.targets)
        self._roughness_weight = design.roughness_weight / effort.size_factor**2
        self._strictness = 1.0  # a factor on every penalty
        self._damping = 1.0

    def _train_one_round(self, penalty: float, steps: int) -> None:
        """Search for counterexamples, and take some steps on the loss that includes them."""
        self._samples.search_for_counterexamples(self._network)
        loss = Loss(self._samples, self._targets, penalty * self._strictness, self._roughness_weight)
        self._network, self._damping = descend(self._network, loss, steps, _DAMPING_RISE * self._damping)

    def next_candidate(self) -> NetworkCandidate:
        """Train until the network is worth a proof, and return it as a function of the model's states."""
        for penalty in self._growing_penalties:
            self._samples.follow_region(self._network)
            self._train_one_round(penalty, _GROWING_STEPS)
        for _ in range(_SETTLING_ROUNDS):
            self._train_one_round(_LAST_PENALTY, _SETTLING_STEPS)
        return NetworkCandidate(self._network.as_function(self._basis), self._samples.fitted_domain(self._network))

    def take_counterexamples(self, states: Floats, ran_out_of_boxes: bool) -> None:
        """Prepare the next candidate's training, from the states (k, n) that kept the last one's proved level low."""
        self._samples.add_counterexamples(states.reshape(-1, self._states))
        if ran_out_of_boxes:
            self._roughness_weight *= _SMOOTHING_FACTOR
            self._growing_penalties = np.full(_SMOOTHING_ROUNDS, _LAST_PENALTY)
        else:
            self._strictness *= _STRICTNESS_FACTOR
            self._growing_penalties = np.empty(0)
