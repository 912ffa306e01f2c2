"""What every method of certifying an island has in common.

A *certifier* collects the proved certificates of one island. Their regions together are the island's proved region of
attraction. `island.screen_island` calls `cover_equilibrium` first, and then asks for the states that the event leads
to. The default method is in `certifier`, and those that it is compared with are in `baselines` and `paper`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np
import torch

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, CertificateWithCore, digest
from screener.dynamics.model import Model
from screener.learn.effort import Effort
from screener.prove.proved import Proved
from screener.prove.prover import Prover
from screener.screening.offers import NO_OFFERS, Offers


def _is_refused(certificate: Certificate, refused: Collection[str]) -> bool:
    """Whether the digest of a certificate, or of the ellipsoid that it rests on, is among the refused ones."""
    if digest(certificate) in refused:
        return True
    return isinstance(certificate, CertificateWithCore) and digest(certificate.core) in refused


class BaseCertifier(ABC):
    """Collects the proved certificates of one island's model."""

    def __init__(self, model: Model, effort: Effort, rng: np.random.Generator) -> None:
        torch.set_num_threads(1)  # each worker has one core, and a result must not depend on the number of threads
        self._model = model
        self._prover = Prover(model)
        self._effort = effort
        self._rng = rng
        # A certificate's `core` must be the very object that an earlier entry holds, and not a copy, because the
        # results table stores a core as its position in this list.
        self.proofs: list[Proved[Certificate]] = []
        self.notes: list[str] = []  # sentences for the island's `detail`

    @property
    def certificates(self) -> list[Certificate]:
        """The certificates that have been proved and kept."""
        return [proof.certificate for proof in self.proofs]

    def discard(self, refused: Collection[str]) -> None:
        """Drop the certificates with these digests, which dReal did not confirm, and those that rest on them."""
        if refused:
            self.proofs = [proof for proof in self.proofs if not _is_refused(proof.certificate, refused)]

    @abstractmethod
    def cover_equilibrium(self, offers: Offers = NO_OFFERS) -> None:
        """Find large regions around the equilibrium, perhaps with the weights that are offered."""

    def cover_path(self, path: Floats, returning: int) -> None:  # noqa: B027
        """Try to prove regions that hold a fault-on trajectory (k, n). By default, do nothing.

        In simulation, the island returns to its equilibrium from the first `returning` of those states.
        """

    def cover_state(self, state: Floats) -> None:  # noqa: B027
        """Try to prove a region that holds the post-event state (n,). By default, do nothing."""
