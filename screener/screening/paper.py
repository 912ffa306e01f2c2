"""Certifying an island by the published method of Huang, Gao and Xie, for comparison with the default.

Their network is trained until no counterexample is found in a ball of radius u, apart from a small *hole* around the
origin. Their level d* is V at the *touching point*, where the largest level set within the ball meets its sphere. That
level can be too high, and says nothing of the hole. So the network is proved like any other, with a small ellipsoid in
the hole. Both levels are reported, and only the proved one decides the verdict.

Their region never leaves the ball, and its shape within the ball is left to chance. The paper has the user choose u.
Here the study's u is the first one: after a success, the same algorithms run again in larger balls.

Their V is a tanh of the function `network.inner`, so both have the same level sets. Proofs are about `inner`, and
`network.level` converts a level of it to the paper's V. Their *risk* is the training loss, which has one weight on V
being negative and another on V not falling. docs/methods.md lists all the parameters.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, SectorCertificate
from screener.certificate.volume import added_volume
from screener.dynamics.model import Model
from screener.learn.effort import Effort
from screener.learn.ellipsoid.candidates import no_targets
from screener.learn.paper import (
    PaperNetwork,
    PaperTraining,
    domain_of_ball,
    random_network,
    touching_point,
    with_larger_ball,
    with_smaller_ball,
)
from screener.prove.boxes.problem import MAX_STATES
from screener.prove.proved import Proved
from screener.prove.smt.solver import Solver
from screener.screening.base_certifier import BaseCertifier
from screener.screening.ellipsoids import first_proved, prove_best_ellipsoid
from screener.screening.falsifier import dreal_counterexample
from screener.screening.offers import NO_OFFERS, Offers
from screener.study.method import PaperParameters

_BALL_OVER_HOLE = 5  # the ratio of their radii, unless the study gives the hole's
_CORE_OVER_HOLE = 1.1  # the ellipsoid in the hole holds a ball this many times as wide as the hole
_CORE_LEVELS = 4  # how many sizes of that ellipsoid are tried, from the smallest up


class _Trained(NamedTuple):
    """The network with which one attempt's training ended."""

    network: PaperNetwork
    has_counterexample: bool


class _Region(NamedTuple):
    """What came of a network that has no counterexample in its ball."""

    proved: Proved[BoxCertificate] | None  # None if no level of it is proved
    volume: float  # of the proved region
    description: str  # its ball, both levels and the touching point, for the island's `detail`


class PaperCertifier(BaseCertifier):
    """Certifies an island with the paper's network. With a `solver`, dReal looks for counterexamples as published."""

    def __init__(
        self, model: Model, effort: Effort, rng: np.random.Generator, paper: PaperParameters, solver: Solver | None
    ) -> None:
        super().__init__(model, effort, rng)
        if paper.inner_radius == 0:  # the study does not give the hole's radius
            paper = replace(paper, inner_radius=paper.u / _BALL_OVER_HOLE)
        self._paper = paper
        self._solver = solver

    def cover_equilibrium(self, offers: Offers = NO_OFFERS) -> None:
        """The paper's main procedure. Where that asks the user to tune the parameters, its remedies are tried in turn.

        Every attempt starts from new random weights. After an odd-numbered one that ends with a counterexample, the
        risk puts more weight on the condition that is broken more often. After an even-numbered one, the ball shrinks.
        """
        paper = self._paper
        if self._model.state_count > MAX_STATES:
            self.notes = [f"the paper's method cannot be proved beyond {MAX_STATES} states"]
            return
        self.notes = [f"the paper's method found no Lyapunov function in {paper.attempts} attempts"]
        for attempt in range(1, paper.attempts + 1):
            start = random_network(self._model, paper, self._rng)
            training = PaperTraining(self._model, paper, start, self._rng)
            trained = self._train(training, paper)
            if not trained.has_counterexample:
                self._prove_and_report(trained.network, paper, attempt)
            if self.proofs:
                return
            if attempt % 2 == 0:
                paper = with_smaller_ball(paper)
            elif trained.has_counterexample:
                paper = training.with_reweighted_risk(trained.network)

    def _train(self, training: PaperTraining, paper: PaperParameters) -> _Trained:
        """The paper's Algorithm 2: add a counterexample every r weight updates, up to about n_i updates in all."""
        for _ in range(paper.n_i // paper.r + 1):
            network = training.next_candidate()
            counterexample = training.sampled_counterexample(network)
            if counterexample is None and self._solver is not None:  # dReal is far slower, so it is asked last
                counterexample = dreal_counterexample(self._solver, self._model, network, paper)
            if counterexample is None:
                return _Trained(network, has_counterexample=False)
            training.take_counterexample(counterexample)
        return _Trained(network, has_counterexample=True)

    def _prove_and_report(self, network: PaperNetwork, paper: PaperParameters, attempt: int) -> None:
        """Prove a network and enlarge its ball. Keep the region of most volume, with the ellipsoid in the hole."""
        core = self._prove_core(paper)
        if core is None:
            self.notes = ["the paper's method found a network, but no ellipsoid is proved in its hole"]
            return
        region = self._region_of(network, paper, core.certificate)
        if region.proved is not None:
            region = self._enlarged(region, network, paper, core.certificate)
        if region.proved is not None:
            self.proofs = [core, region.proved]
        self.notes = [f"the paper's method, at attempt {attempt} {region.description}"]

    def _enlarged(
        self, first: _Region, network: PaperNetwork, paper: PaperParameters, core: SectorCertificate
    ) -> _Region:
        """Run the paper's algorithms in ever larger balls until they fail, each time with the last network as θ₀.

        A larger ball need not give a larger region, so the one of most volume is returned, which may be the `first`.
        """
        largest = first
        for _ in range(paper.enlargements):
            paper = with_larger_ball(paper)
            trained = self._train(PaperTraining(self._model, paper, network, self._rng), paper)
            if trained.has_counterexample:
                break
            network = trained.network
            region = self._region_of(network, paper, core)
            if region.proved is None:
                break
            if region.volume > largest.volume:
                largest = region
        return largest

    def _region_of(self, network: PaperNetwork, paper: PaperParameters, core: SectorCertificate) -> _Region:
        """Find the paper's own level, and prove as much of it as can be proved."""
        domain = domain_of_ball(self._model, paper)
        point = touching_point(network, paper, domain.lower, self._rng)
        own_level = float(network.inner(point))
        found = (
            f"with u = {paper.u:.3g}, gives d* = {network.level(own_level):.4g}, touching at ({_coordinates(point)})"
        )
        candidate = BoxCertificate(network.inner, own_level, domain.lower, domain.upper, core)
        proved = self._prover.prove_highest_level(candidate, self._effort.boxes).proved
        if proved is None:
            return _Region(None, 0.0, f"{found}; no level of it is proved")
        proved_level = network.level(proved.certificate.d_star)
        return _Region(proved, added_volume(proved.certificate), f"{found}; the proved d* is {proved_level:.4g}")

    def _prove_core(self, paper: PaperParameters) -> Proved[SectorCertificate] | None:
        """An ellipsoid just large enough to close the hole, so that the region is the network's and not its own."""
        proved = prove_best_ellipsoid(self._prover, no_targets(self._model), self._effort.ellipsoid_steps)
        if proved is None:
            return None
        largest = proved.certificate
        # On a ball of radius ρ, xᵀPx is at most ρ² times the greatest eigenvalue of P.
        greatest_eigenvalue = np.linalg.eigvalsh(largest.function.quadratic)[-1]
        level_around_hole = greatest_eigenvalue * (_CORE_OVER_HOLE * paper.inner_radius) ** 2
        levels = np.geomspace(min(level_around_hole, largest.d_star), largest.d_star, _CORE_LEVELS)
        return first_proved(self._prover, [replace(largest, d_star=float(level)) for level in levels])


def _coordinates(state: Floats) -> str:
    return ", ".join(f"{value:.3f}" for value in state)
