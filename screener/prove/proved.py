"""The type of a certificate that has been proved. Only certificates of this type can be recorded as new results.

A `Certificate` is only a claim, which the learner or anyone else can make. A `Proved` object says that the built-in
prover has proved that claim for one model, in this process. Only `prover.Prover` makes one, and it cannot be
constructed, changed, copied or pickled. A worker therefore checks its proofs when it writes a record, and sends the
master plain numbers.

The arrays inside a certificate or a model could still be changed in place. So the type alone is not the guarantee: the
function `is_proved_for` is, and it returns False after any such change.

This module does not import numba, so that programs which only read the HDF5 table start quickly.
"""

from typing import Generic, NamedTuple, NoReturn, TypeVar, final
from weakref import WeakKeyDictionary

from screener.certificate.lyapunov import Certificate, digest
from screener.dynamics.model import Model

# Any kind of certificate, such as an ellipsoid or a funnel. With the covariant form, a type checker accepts a proved
# ellipsoid wherever a proved certificate is wanted.
Kind = TypeVar("Kind", bound=Certificate)
Kind_co = TypeVar("Kind_co", bound=Certificate, covariant=True)


@final
class Proved(Generic[Kind_co]):
    """A certificate that has been proved. The function `is_proved_for` tells whether that was for a given model."""

    _certificate: Kind_co

    def __init__(self) -> None:
        raise TypeError("only the prover makes a proved certificate: pass the candidate to Prover.prove")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise TypeError("a proved certificate cannot be changed")

    def __delattr__(self, name: str) -> NoReturn:
        raise TypeError("a proved certificate cannot be changed")

    def __reduce__(self) -> NoReturn:  # both `pickle` and `copy` call this
        raise TypeError("a proved certificate cannot be copied or pickled; put it in an IslandRecord and encode that")

    @property
    def certificate(self) -> Kind_co:
        """The claim that was proved."""
        return self._certificate


class _Statement(NamedTuple):
    """What was proved, as digests of the numbers at that time."""

    model: str
    certificate: str


# What each genuine `Proved` object attests. An object is looked up by its identity, and is forgotten once it is unused.
_STATEMENTS: WeakKeyDictionary[Proved[Certificate], _Statement] = WeakKeyDictionary()


def _mark_as_proved(model_digest: str, certificate: Kind) -> Proved[Kind]:
    """Make the object for a certificate whose proof has just succeeded.

    The model's digest is passed in, because the prover took it when it enclosed that model's dynamics, which may be
    long before this proof. Only `prover` may call this, which tests/prove/test_proved.py enforces.
    """
    # Calling the methods of `object` itself goes around the class's own guards.
    proved: Proved[Kind] = object.__new__(Proved)
    object.__setattr__(proved, "_certificate", certificate)
    _STATEMENTS[proved] = _Statement(model_digest, digest(certificate))
    return proved


def is_proved_for(model: Model | None, proof: object) -> bool:
    """Whether the prover made this object, for exactly the numbers that the model and the certificate hold now.

    An island without an equilibrium has no model, and nothing is proved for it.
    """
    if model is None or not isinstance(proof, Proved):
        return False
    return _STATEMENTS.get(proof) == _Statement(model.digest(), digest(proof.certificate))
