"""Certifying an island by the published method of Huang, Gao and Xie, for comparison with the default.

Their network is trained until no counterexample is found in a ball of radius u, apart from a small *hole* around the
origin. Their level d* is V at the *touching point*, where the largest level set within the ball meets its sphere. That
level can be too high, and says nothing of the hole. So the network is proved like any other, with a small ellipsoid in
the hole. Both levels are reported, and only the proved one decides the verdict.

Their V is a tanh of the function `network.inner`, so both have the same level sets. Proofs are about `inner`, and
`network.level` converts a level of it to the paper's V. Their *risk* is the training loss, which has one weight on V
being negative and another on V not falling. docs/methods.md lists all the parameters.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate
from screener.dynamics.model import Model
from screener.learn.domain import domain_within
from screener.learn.effort import Effort
from screener.learn.ellipsoid.candidates import no_targets
from screener.learn.paper import PaperNetwork, PaperTraining, touching_point, with_smaller_ball
from screener.prove.boxes.problem import MAX_STATES
from screener.prove.proved import Proved
from screener.prove.smt.solver import Solver
from screener.screening.base_certifier import BaseCertifier
from screener.screening.ellipsoids import first_proved, prove_best_ellipsoid
from screener.screening.falsifier import dreal_counterexample
from screener.study.method import PaperParameters

_BALL_OVER_HOLE = 5  # the ratio of their radii, unless the study gives the hole's
_CORE_OVER_HOLE = 1.1  # the ellipsoid in the hole holds a ball this many times as wide as the hole
_CORE_LEVELS = 4  # how many sizes of that ellipsoid are tried, from the smallest up


class _Trained(NamedTuple):
    """The network with which one attempt's training ended."""

    network: PaperNetwork
    has_counterexample: bool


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

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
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
            training = PaperTraining(self._model, paper, self._rng)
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
        """Find the paper's own level, prove as much of it as can be proved, and note both."""
        point = touching_point(network, paper, self._rng)
        if point is None:  # the search for it did not converge
            return
        own_level = float(network.inner(point))
        self.proofs = self._prove(network, own_level, paper)
        if self.proofs:
            outcome = f"the proved d* is {network.level(self.proofs[-1].certificate.d_star):.4g}"
        else:
            outcome = "no level of it is proved"
        self.notes = [
            f"the paper's method, at attempt {attempt} with u = {paper.u:.3g}, "
            f"gives d* = {network.level(own_level):.4g}, touching at ({_coordinates(point)}); {outcome}"
        ]

    def _prove(self, network: PaperNetwork, level: float, paper: PaperParameters) -> list[Proved[Certificate]]:
        """The ellipsoid in the hole, and the network up to `level` at most. Nothing unless both are proved."""
        core = self._prove_core(paper)
        if core is None:
            return []
        domain = domain_within(self._model, np.full(self._model.state_count, paper.u))
        candidate = BoxCertificate(network.inner, level, domain.lower, domain.upper, core.certificate)
        proved = self._prover.prove_highest_level(candidate, self._effort.boxes).proved
        if proved is None:
            return []
        return [core, proved]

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
