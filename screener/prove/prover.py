"""The one place where a candidate certificate becomes a proved one.

Screening makes a `Prover` for each island's model, and passes it the candidates that the learner proposes. Whatever
comes back as `Proved` can go into the record. The proofs themselves are in `builtin`.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import (
    BoxCertificate,
    CriticalCertificate,
    LocalCertificate,
    SectorCertificate,
    digest,
)
from screener.certificate.wellformed import certificate_flaw
from screener.dynamics.model import Model
from screener.prove.boxes.proof import highest_level
from screener.prove.boxes.tolerant import tolerant_level
from screener.prove.builtin import box_problem, check_on_field, preliminary_objection
from screener.prove.field import VectorField, field_of
from screener.prove.limited.below_limits import highest_level_below_limits
from screener.prove.local.proof import LEAST_LEVEL_SHARE, local_level, prove_statement, statements_left
from screener.prove.outcome import Outcome
from screener.prove.proved import Kind, Proved, _mark_as_proved

_BELOW_LOCAL_LEVEL = 0.999  # leaves room for the headroom of d*

BoxedKind = TypeVar("BoxedKind", BoxCertificate, CriticalCertificate)  # the kinds that branch and bound proves


@dataclass(frozen=True, eq=False)
class LevelSearch(Generic[BoxedKind]):
    """The result of a search for a candidate's highest level, with what a learner can use to do better."""

    proved: Proved[BoxedKind] | None  # the candidate with the level that was reached, if that is a proved certificate
    d_star: float  # the level that branch and bound reached; not positive if it reached none
    counterexamples: Floats  # (k, states in the boxes): those that kept the level low; (0, 0) if no search began
    boxes: int  # how many were examined


@dataclass(frozen=True, eq=False)
class LocalLevelSearch:
    """The result of a search for the highest level of local networks."""

    proved: Proved[LocalCertificate] | None
    counterexamples: dict[int, Floats]  # by microgrid, the angles and ω (2, k) that kept the level low


class Prover:
    """Proves certificates for one island's model. A model that is not well formed raises ScreenerError."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._field = field_of(model)
        self._model_digest = model.digest()  # of the numbers that the field was made from
        self._proved_cores: set[str] = set()  # the digests of the ellipsoids that are proved for this model

    @property
    def model(self) -> Model:
        """The model that the proofs are about."""
        return self._model

    @property
    def field(self) -> VectorField:
        """The model's dynamics, as the proofs enclose them. It is a copy, so that no caller can change the proofs."""
        return deepcopy(self._field)

    @property
    def can_prove_local_networks(self) -> bool:
        """Whether the magnitudes are constant, and any limited network is proved to have one solution everywhere."""
        limited = self._field.limited
        return self._field.terminal_form is not None and (limited is None or bool(np.isfinite(limited.sensitivity)))

    def level_below_limits(self, quadratic: Floats) -> float:
        """About the highest level of xᵀPx at which no current reaches its limit. It proves nothing.

        It is infinite for a model without limits, and zero if no ellipsoid can be proved to stay below them.
        """
        if self._field.limited is None:
            return np.inf
        return highest_level_below_limits(self._field.limited, quadratic)

    def prove(self, candidate: Kind) -> Proved[Kind] | None:
        """Prove a candidate just as it is, with its core if it has one. None if it is refuted or undecided."""
        if not check_on_field(self._field, candidate, self._proved_cores).proved:
            return None
        if isinstance(candidate, SectorCertificate):
            self._proved_cores.add(digest(candidate))
        return _mark_as_proved(self._model_digest, candidate)

    def prove_highest_level(
        self, candidate: BoxedKind, budget_boxes: int, least_share: float = 0.0
    ) -> LevelSearch[BoxedKind]:
        """Prove a candidate with the highest d* that the budget allows, up to the candidate's own.

        A caller that has no use for less than a share of that can say so, and the search then gives up sooner.
        """
        nothing: LevelSearch[BoxedKind] = LevelSearch(None, 0.0, np.empty((0, 0)), 0)
        if certificate_flaw(candidate, self._field.state_count):
            return nothing
        with np.errstate(all="ignore"):  # an overflow or a NaN fails a check, and needs no warning
            problem = box_problem(self._field, candidate)
            if isinstance(problem, Outcome):
                return nothing
            highest = highest_level(problem, candidate.d_star, budget_boxes, least_share)
            certificate = replace(candidate, d_star=highest.d_star)
            # The headroom depends on d*, so these checks can only be made now. They also refuse a d* ≤ 0.
            objection = preliminary_objection(self._field, certificate, self._proved_cores)
        proved = _mark_as_proved(self._model_digest, certificate) if objection is None else None
        return LevelSearch(proved, highest.d_star, highest.counterexamples, highest.boxes)

    @np.errstate(all="ignore")  # an overflow or a NaN fails a check, and needs no warning
    def prove_within_tolerance(
        self, candidate: BoxCertificate, reference: Model, budget_boxes: int, least_share: float = 0.0
    ) -> Proved[BoxCertificate] | None:
        """Like `prove_highest_level`, by a proof that covers every model near the `reference`, if this is one of them.

        That proof is made once in a process, so the same candidate costs other such models almost nothing.
        """
        # The proof takes V as centred at the equilibrium, which another kind's need not be.
        if not isinstance(candidate, BoxCertificate) or certificate_flaw(candidate, self._field.state_count):
            return None
        d_star = tolerant_level(self._field, field_of(reference), candidate, budget_boxes, least_share)
        certificate = replace(candidate, d_star=d_star)
        if preliminary_objection(self._field, certificate, self._proved_cores):  # which also refuses a d* ≤ 0
            return None
        return _mark_as_proved(self._model_digest, certificate)

    @np.errstate(all="ignore")  # an overflow or a NaN fails a check, and needs no warning
    def prove_highest_local_level(self, candidate: LocalCertificate) -> LocalLevelSearch:
        """Prove local networks with about the highest d* that all their microgrids allow, up to the candidate's own."""
        if certificate_flaw(candidate, self._field.state_count):
            return LocalLevelSearch(None, {})
        statements = statements_left(self._field, candidate)
        if isinstance(statements, Outcome):
            return LocalLevelSearch(None, {})
        ceiling = local_level(candidate)
        results = [prove_statement(statement, ceiling, LEAST_LEVEL_SHARE * ceiling) for statement in statements]
        counterexamples = {index: result.counterexamples for index, result in enumerate(results) if result.obstacle}
        level = min(result.level for result in results)
        if level < ceiling:
            candidate = replace(candidate, d_star=_BELOW_LOCAL_LEVEL * level - float(candidate.floor_slack.sum()))
        # The statements are remembered, so this only repeats the matrix inequalities and adds the other checks.
        return LocalLevelSearch(self.prove(candidate), counterexamples)
