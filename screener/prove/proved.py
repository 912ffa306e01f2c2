"""The type of a certificate that has been proved. A record of a screening accepts no other.

A `Certificate` is only a claim, which the learner or anyone else can make. A `Proved` object says that the built-in
prover has proved that claim for one model, in this process. Only `prover.Prover` makes one. It cannot be constructed,
changed, copied or pickled, and it stops counting if the certificate's or the model's numbers change after the proof.

This module imports no compiler, so that programs which only read tables stay light.
"""

from typing import Generic, NamedTuple, NoReturn, TypeVar, final
from weakref import WeakKeyDictionary

from screener.certificate.lyapunov import Certificate, digest
from screener.dynamics.model import Model

Kind = TypeVar("Kind", bound=Certificate)
Kind_co = TypeVar("Kind_co", bound=Certificate, covariant=True)


@final
class Proved(Generic[Kind_co]):
    """A certificate that has been proved. `is_proved_for` tells whether that was for a given model."""

    _certificate: Kind_co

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


class _Statement(NamedTuple):
    """What was proved, as digests of the numbers at that time."""

    model: str
    certificate: str


_STATEMENTS: WeakKeyDictionary[Proved[Certificate], _Statement] = WeakKeyDictionary()  # of each object made


def _mark_as_proved(model_digest: str, certificate: Kind) -> Proved[Kind]:
    """Make the object for a certificate whose proof has just succeeded. Only `prover` may call this."""
    proved: Proved[Kind] = object.__new__(Proved)
    object.__setattr__(proved, "_certificate", certificate)
    _STATEMENTS[proved] = _Statement(model_digest, digest(certificate))
    return proved


def is_proved_for(model: Model | None, candidate: object) -> bool:
    """Whether the prover made this object, for exactly the numbers that the model and the certificate hold now."""
    if model is None or not isinstance(candidate, Proved):
        return False
    return _STATEMENTS.get(candidate) == _Statement(model.digest(), digest(candidate.certificate))
