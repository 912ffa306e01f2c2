"""The type of a certificate that has been proved. A record of a screening accepts no other.

A `Certificate` is only a claim, which the learner or anyone else can make. A `Proved` object says that the built-in
prover has proved that claim for one model, in this process. Only `prover.Prover` makes one. It cannot be constructed,
changed, copied or pickled, and it stops counting if the certificate's numbers change after the proof.

This module imports no compiler, so that programs which only read tables stay light.
"""

from typing import Generic, NoReturn, TypeVar, final
from weakref import WeakKeyDictionary

from screener.certificate.lyapunov import Certificate, digest
from screener.dynamics.model import Model

Kind = TypeVar("Kind", bound=Certificate)
Kind_co = TypeVar("Kind_co", bound=Certificate, covariant=True)


@final
class Proved(Generic[Kind_co]):
    """A certificate, with the model for which it has been proved."""

    _certificate: Kind_co
    _model: Model

    def __init__(self) -> None:
        raise TypeError("only the prover makes a proved certificate: pass the candidate to Prover.prove")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise TypeError("a proved certificate cannot be changed")

    def __reduce__(self) -> NoReturn:
        raise TypeError("a proved certificate cannot be copied or pickled; store its record instead")

    @property
    def certificate(self) -> Kind_co:
        """The claim that was proved."""
        return self._certificate


# Each object that the prover has made, with the digest that its certificate had then.
_DIGESTS: WeakKeyDictionary[Proved[Certificate], str] = WeakKeyDictionary()


def _mark_as_proved(model: Model, certificate: Kind) -> Proved[Kind]:
    """Make the object for a certificate whose proof has just succeeded. Only `prover` may call this."""
    proved: Proved[Kind] = object.__new__(Proved)
    object.__setattr__(proved, "_certificate", certificate)
    object.__setattr__(proved, "_model", model)
    _DIGESTS[proved] = digest(certificate)
    return proved


def is_proved_for(model: Model | None, candidate: object) -> bool:
    """Whether the prover made this object for this very model, and the certificate's numbers are as they were then."""
    if not isinstance(candidate, Proved) or candidate not in _DIGESTS:
        return False
    return candidate._model is model and _DIGESTS[candidate] == digest(candidate.certificate)
