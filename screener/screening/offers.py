"""The weights that an island may try before it learns any. They are only candidates, and each is proved anew."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from screener.certificate.lyapunov import Certificate
from screener.dynamics.model import Model

Kind = TypeVar("Kind", bound=Certificate)

LEAST_BORROWED_SHARE = 0.85  # an offered certificate must keep this share of its d*, or else a new one is learned


def first_of_kind(kind: type[Kind], certificates: Sequence[Certificate], *, with_units: bool | None) -> Kind | None:
    """The first certificate of a kind, if any. Unless `with_units` is None, it must have hidden units, or none."""
    for certificate in certificates:
        has_units = certificate.function.units > 0
        if isinstance(certificate, kind) and (with_units is None or with_units == has_units):
            return certificate
    return None


class Loan(NamedTuple):
    """The certificates of a similar island, the *lender*."""

    certificates: Sequence[Certificate] = ()
    lender: Model | None = None  # the model for which they were proved; None if they were changed or are not proved yet


class Offers(NamedTuple):
    """All that one island is offered, in the order in which it is tried."""

    loan: Loan = Loan()
    from_earlier_table: Sequence[Certificate] = ()  # what the table of `--start-from` holds for this very island
    may_train_local_networks: bool = True  # if false, it only tries those that it is offered

    def of_kind(self, kind: type[Kind], *, with_units: bool | None = None) -> list[Kind]:
        """The candidates of one kind to try in turn: the lender's, and then the earlier table's if that is another.

        `with_units` may ask for a function that has hidden units, or for one that has none.
        """
        borrowed = first_of_kind(kind, self.loan.certificates, with_units=with_units)
        earlier = first_of_kind(kind, self.from_earlier_table, with_units=with_units)
        if borrowed is None or earlier is None:
            return [each for each in (borrowed, earlier) if each is not None]
        is_same = np.array_equal(borrowed.function.quadratic, earlier.function.quadratic)
        return [borrowed] if is_same else [borrowed, earlier]


NO_OFFERS = Offers()
