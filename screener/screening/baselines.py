"""The methods that the default is compared with. They aim at nothing, borrow nothing, and face the same prover."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate
from screener.dynamics.equations import jacobian
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS, Effort
from screener.learn.ellipsoid import shrunk_to_fit
from screener.learn.growth import domain
from screener.learn.paper import TwoTanh, learn_function, remedied, touching_point
from screener.prove.boxes.problem import MAX_STATES
from screener.prove.builtin import prove_highest
from screener.prove.smt.solver import Solver
from screener.screening.certifier import Certifier
from screener.study.method import Method, Paper

_STRETCHES = 4  # each triples the quadratic's extent, at most


class _Baseline(Certifier):
    def cover_path(self, path: Floats, promising: int) -> None:
        """These methods know nothing of the event."""

    def reach_for(self, state: Floats) -> None:
        """These methods know nothing of the event."""


class QuadraticCertifier(_Baseline):
    """V = xᵀPx with AᵀP + PA = −I, at the highest level that can be proved."""

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
        """Prove a small level by the matrix inequality, and raise it by boxes."""
        model = self._model
        matrix = solve_continuous_lyapunov(jacobian(model).T, -np.eye(model.states))
        core = self._first_proved(shrunk_to_fit(model, self._field, np.linalg.inv((matrix + matrix.T) / 2)))
        if core is None:
            return
        self.certificates = [core]
        for stretch in 3.0 ** np.arange(1, 1 + _STRETCHES * (model.states <= self._effort.box_states)):
            candidate = BoxCertificate(core.function, stretch**2, *domain(model, 1.01 * stretch * core.upper), core)
            raised, _ = prove_highest(self._field, candidate, self._effort.boxes)
            if raised is None or raised.d_star <= self.certificates[-1].d_star:
                break
            self.certificates = [core, raised]
            if raised.d_star < 0.99 * candidate.d_star:
                break


def prove_textbook_quadratic(model: Model) -> list[Certificate]:
    """The proved regions of V = xᵀPx with AᵀP + PA = −I, for plots that compare a network with it."""
    certifier = QuadraticCertifier(model, EFFORTS["quick"], np.random.default_rng(0))
    certifier.cover_equilibrium()
    return certifier.certificates


class PaperCertifier(_Baseline):
    """The paper's network. Its own d* is reported; the proved one, which is never higher, decides."""

    def __init__(
        self, model: Model, effort: Effort, rng: np.random.Generator, paper: Paper, solver: Solver | None
    ) -> None:
        super().__init__(model, effort, rng)
        self._paper, self._solver = replace(paper, inner_radius=paper.inner_radius or paper.u / 5), solver

    def _small_core(self, paper: Paper) -> SectorCertificate | None:
        """An ellipsoid just large enough to close the hole that the paper leaves around the origin."""
        largest = self._ellipsoid(self._nowhere)
        if largest is None:
            return None
        level = np.linalg.eigvalsh(largest.function.quadratic)[-1] * (1.1 * paper.inner_radius) ** 2
        levels = np.geomspace(min(level, largest.d_star), largest.d_star, 4)
        return self._first_proved([replace(largest, d_star=float(each)) for each in levels])

    def _prove(self, network: TwoTanh, paper: Paper, point: Floats, attempt: int) -> None:
        core, level = self._small_core(paper), float(network.inner(point))
        box, proved = domain(self._model, np.full(self._model.states, paper.u)), None
        if core is not None:
            proved, _ = prove_highest(self._field, BoxCertificate(network.inner, level, *box, core), self._effort.boxes)
        self.certificates = [proved.core, proved] if proved else []
        self.notes = [
            f"the paper's method, at attempt {attempt} with u = {paper.u:.3g}, gives d* = {network.level(level):.4g}, "
            f"touching at ({', '.join(f'{each:.3f}' for each in point)}); "
            + (f"the proved d* is {network.level(proved.d_star):.4g}" if proved else "no level of it is proved")
        ]

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
        """The paper's Main, with its remedies where it would ask the user to tune."""
        paper = self._paper
        if self._model.states > MAX_STATES:
            self.notes = [f"the paper's method cannot be proved beyond {MAX_STATES} states"]
            return
        self.notes = [f"the paper's method found no Lyapunov function in {paper.attempts} attempts"]
        for attempt in range(1, paper.attempts + 1):
            learned = learn_function(self._model, paper, self._solver, self._rng)
            if isinstance(learned, TwoTanh) and (point := touching_point(learned, paper, self._rng)) is not None:
                self._prove(learned, paper, point, attempt)
            if self.certificates:
                return
            paper = remedied(paper, learned if isinstance(learned, Paper) else paper, attempt)


def certifier_for(
    method: Method, model: Model, effort: Effort, rng: np.random.Generator, solver: Solver | None
) -> Certifier:
    """That of a study's method."""
    if method.name == "paper":
        return PaperCertifier(model, effort, rng, method.paper, solver)
    return (QuadraticCertifier if method.name == "quadratic" else Certifier)(model, effort, rng)
