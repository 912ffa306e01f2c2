"""The textbook quadratic that the default method is compared with, and the choice among a study's methods.

The textbook function is V = xᵀPx with AᵀP + PA = −I, where A is the Jacobian at the equilibrium. Like the published
method in `paper`, it is not aimed at the event and borrows nothing from other contingencies. Both face the same prover
as the default.
"""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from screener.certificate.lyapunov import Certificate, SectorCertificate
from screener.dynamics.equations import jacobian
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS, Effort
from screener.learn.ellipsoid.candidates import shrunk_to_fit
from screener.prove.proved import Proved
from screener.prove.smt.solver import Solver
from screener.screening.base_certifier import BaseCertifier
from screener.screening.certifier import Certifier
from screener.screening.coefficients import channel_coefficients
from screener.screening.ellipsoids import enlarged_candidate, falls_short, within_current_limits
from screener.screening.offers import NO_OFFERS, Offers
from screener.screening.paper import PaperCertifier
from screener.study.method import Method

_STRETCHES = (3.0, 9.0, 27.0, 81.0)  # factors on the first ellipsoid's axes; branch and bound tries them in turn


class QuadraticCertifier(BaseCertifier):
    """Certifies an island with the textbook quadratic, at the highest level that can be proved."""

    def cover_equilibrium(self, offers: Offers = NO_OFFERS) -> None:
        """Prove a low level by the matrix inequality and, if the states are few, raise it by branch and bound."""
        core = self._prove_low_level()
        if core is None:
            return
        self.proofs = [core]
        if self._model.state_count > self._effort.box_states:  # the most states for branch and bound
            return
        for stretch in _STRETCHES:
            candidate = enlarged_candidate(self._model, core.certificate, stretch)
            raised = self._prover.prove_highest_level(candidate, self._effort.boxes).proved
            if raised is None or raised.certificate.d_star <= self.proofs[-1].certificate.d_star:
                return
            self.proofs = [core, raised]
            # A level clearly below the candidate's was not limited by the stretch, so a larger one would not help.
            if falls_short(raised.certificate.d_star, candidate):
                return

    def _prove_low_level(self) -> Proved[SectorCertificate] | None:
        """An ellipsoid of the textbook quadratic that is small enough for the matrix inequality."""
        model = self._model
        matrix = solve_continuous_lyapunov(jacobian(model).T, -np.eye(model.state_count))
        # `shrunk_to_fit` takes P⁻¹, and scales that ellipsoid to satisfy the inequality. It gives None if no size does.
        shape = np.linalg.inv((matrix + matrix.T) / 2)
        candidate = shrunk_to_fit(model, channel_coefficients(self._prover.field), shape)
        return None if candidate is None else self._prover.prove(within_current_limits(self._prover, candidate))


def prove_textbook_quadratic(model: Model) -> list[Certificate]:
    """The proved regions of the textbook quadratic, for plots that compare a network with it."""
    certifier = QuadraticCertifier(model, EFFORTS["quick"], np.random.default_rng(0))
    certifier.cover_equilibrium()
    return certifier.certificates


def certifier_for(
    method: Method, model: Model, effort: Effort, rng: np.random.Generator, solver: Solver | None
) -> BaseCertifier:
    """A new certifier of a study's method for one island. Only the published method uses the dReal `solver`."""
    if method.name == "paper":
        return PaperCertifier(model, effort, rng, method.paper, solver)
    if method.name == "quadratic":
        return QuadraticCertifier(model, effort, rng)
    return Certifier(model, effort, rng)
