"""What the master (`run.Master`) sends to the workers that screen a study's contingencies.

A worker gets one `ScreeningInputs` for each stage of a run, and then a `ContingencyToScreen` for each task. They are
kept apart from `screening_task` so that the master can build them without importing torch.

A *family* is a set of islands, in different contingencies of one scenario, that have the same microgrids and are alike
in having a grid or not. The certificates that are learned for a family's first contingency are tried first on its later
ones. So a run has three stages: the intact system, the other families' first contingencies, and all the rest.
"""

import pickle
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from screener.dynamics.controls import limiters_of
from screener.grid.contingencies import Contingency
from screener.prove.smt.solver import Solver
from screener.screening.families import Family, ReusableCertificates
from screener.screening.offers import Loan
from screener.study.study import Study

SCREENING_TASK = "screener.batch.screening_task:screen_contingency"  # the workers' function, as "module:name"

_LEAST_LIMIT_TO_COMPILE_IN_S = 900.0  # compiling takes only a small part of a contingency's time limit from here on


class KernelNeeds(NamedTuple):
    """Which of the kernels that not every study needs are to be compiled before any contingency's time limit starts."""

    limiters: bool = False
    # Funnels have one set of kernels for islands of ideal sources, and one for islands with a current limit. A set
    # that is not asked for is compiled when a contingency first needs it.
    ideal_funnels: bool = False
    limited_funnels: bool = False

    @classmethod
    def of(cls, study: Study, wanted: Iterable[Contingency], time_limit_s: float) -> Self:
        """The needs of a run of these contingencies. Every fault gets funnels, and few other events do."""
        has_limiters = any(limiters_of(point.microgrids) is not None for point in study.points.values())
        if time_limit_s < _LEAST_LIMIT_TO_COMPILE_IN_S:  # a study with limiters may have islands of both kinds
            return cls(has_limiters, ideal_funnels=True, limited_funnels=has_limiters)
        if any(contingency.fault is not None for contingency in wanted):
            return cls(has_limiters, ideal_funnels=not has_limiters, limited_funnels=has_limiters)
        return cls(has_limiters)


@dataclass(frozen=True, eq=False)
class ScreeningInputs:
    """What all the tasks of one stage have in common: the study, and the certificates from which learning starts."""

    study: Study
    effort: str  # "quick", "standard" or "thorough"
    solver: Solver | None  # dReal; None if the built-in prover works alone
    # By family, the certificates of the intact system. While that is screened, its own trained networks.
    from_intact: ReusableCertificates = field(default_factory=dict)
    # By digest, the levels for which this run's workers have proved microgrids' local statements (`shared_proofs`).
    proved_levels: Mapping[str, float] = field(default_factory=dict)
    seconds_spent: Mapping[str, float] = field(default_factory=dict)  # by id, on a contingency before it is screened
    earlier_table: Path | None = None  # that of `--start-from`, if it fits
    kernels: KernelNeeds = field(default_factory=KernelNeeds)


class PackedLoan(NamedTuple):
    """What a family can borrow, compressed. A large study has hundreds of loans, of megabytes each but mostly zeros."""

    family: Family
    content: bytes

    @classmethod
    def of(cls, family: Family, loan: Loan) -> Self:
        """Pack a family's loan."""
        return cls(family, zlib.compress(pickle.dumps(loan), level=1))

    def unpacked(self) -> Loan:
        """The loan itself."""
        loan: Loan = pickle.loads(zlib.decompress(self.content))
        return loan


class ContingencyToScreen(NamedTuple):
    """One task: a contingency, any certificates that its result may not use, and those that it may borrow."""

    contingency: Contingency
    refused: frozenset[str] = frozenset()  # the digests (hashes) of certificates that dReal did not confirm
    # For each of its families that the intact system lacks, from that family's first contingency.
    loans: tuple[PackedLoan, ...] = ()
