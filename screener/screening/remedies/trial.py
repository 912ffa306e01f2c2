"""Screening a changed contingency, to see whether the change is a remedy.

A trial makes every check that a run makes, and proves that each island returns from its post-event state. It seeks no
large region, and its certificates are not stored.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from screener.certificate.lyapunov import Certificate
from screener.grid.contingencies import Contingency
from screener.learn.effort import Effort
from screener.results.record import Cause, IslandRecord, Record
from screener.screening.aftermath import Aftermath, aftermath_of
from screener.screening.baselines import certifier_for
from screener.screening.certifier import Certifier
from screener.screening.island import screen_island
from screener.screening.limit_use import LimitUse
from screener.screening.offers import NO_OFFERS
from screener.screening.settled import SettledFeeder, settle_feeder
from screener.screening.verdict import PostEventIsland, judge, judge_own_island
from screener.study.study import Study

# Searches aim at this share of a limit, so that a remedy does not leave the feeder right on it.
AIMED_SHARE = 0.98
WITHOUT_STEADY_STATE = 10.0  # in a search, an island without an equilibrium counts as this far beyond its limits

# A limit that the intact system breaks may be passed by this much more, as a share of it, after a remedy.
_TOLERATED_WORSENING = 0.02


@dataclass(frozen=True, eq=False)
class Proposal:
    """A contingency and its study, as a remedy would change them."""

    study: Study
    event: Contingency
    microgrid_ratings_kva: dict[str, float] = field(default_factory=dict)  # the new ones, which `study` has already
    branch_ratings_kva: dict[str, float] = field(default_factory=dict)  # likewise

    @cached_property
    def settled(self) -> SettledFeeder:
        """Its steady state."""
        return settle_feeder(self.study, self.event)

    @cached_property
    def aftermath(self) -> Aftermath:
        """Its steady state and its transient."""
        return aftermath_of(self.study, self.event, self.settled)


def rounded_up(value: float, digits: int = 2) -> float:
    """Round a positive value up to so many significant digits."""
    decimals = digits - 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**decimals) / 10.0**decimals, max(decimals, 0))


def _limit_of(use: LimitUse) -> tuple[Cause, str]:
    """Which limit this is. Each microgrid has its own rating, while the others are judged at their worst place."""
    return use.cause, use.place if use.cause is Cause.LOADING else ""


@lru_cache(maxsize=4)
def _broken_in_intact_system(study: Study, scenario: str) -> dict[tuple[Cause, str], float]:
    """The worst share of each limit that is broken before any event. Branches have a rule of their own for that."""
    shares: dict[tuple[Cause, str], float] = {}
    for use in settle_feeder(study, Contingency(id="", kind="intact", scenario=scenario)).uses:
        if use.is_broken:
            shares[_limit_of(use)] = max(use.share, shares.get(_limit_of(use), 0.0))
    return shares


class Trials(NamedTuple):
    """Screens the proposals for one contingency."""

    original: Proposal  # the contingency as it is
    record: Record  # its result
    effort: Effort

    def to_mend(self, uses: Iterable[LimitUse]) -> list[LimitUse]:
        """The broken limits for which the event is to blame, and not the intact system."""
        event = self.original.event
        already = {} if event.kind == "base" else _broken_in_intact_system(self.original.study, event.scenario)
        return [
            use
            for use in uses
            if use.is_broken and not use.share <= already.get(_limit_of(use), -math.inf) + _TOLERATED_WORSENING
        ]

    def settles_within_limits(self, proposal: Proposal) -> bool:
        """Whether every island has a steady state that needs no mending."""
        settled = proposal.settled
        return all(island.steady is not None for island in settled.islands) and not self.to_mend(settled.uses)

    def passes(self, proposal: Proposal) -> bool:
        """Whether the proposal is `secure`, apart from any limit that the intact system breaks too."""
        if not self.settles_within_limits(proposal) or self.to_mend(proposal.aftermath.uses):
            return False
        for island in proposal.aftermath.islands:
            if island.settled.is_own_island and not judge_own_island(island.dynamics).verdict.is_proved:
                return False
        for island in proposal.aftermath.microgrid_islands:
            if island.dynamics is None or not self._is_proved_to_return(island.dynamics):
                return False
        return True

    def proved_already(self, island: PostEventIsland) -> Sequence[Certificate] | None:
        """The contingency's own certificates if it has an island with exactly this model, and otherwise None."""
        same = self._island_with(island.model.microgrids)
        if same is not None and same.model is not None and same.model.digest() == island.model.digest():
            return same.certificates
        return None

    def _island_with(self, microgrids: tuple[str, ...]) -> IslandRecord | None:
        return next((island for island in self.record.islands if island.microgrids == microgrids), None)

    def _is_proved_to_return(self, island: PostEventIsland) -> bool:
        if not island.can_be_proved:
            return False
        certificates = self.proved_already(island) or []
        if not island.is_held_by(certificates) and island.settles:
            method = self.original.study.method
            if method.name != "default":  # a run of this study would not have the default's funnels
                baseline = certifier_for(method, island.model, self.effort, np.random.default_rng(0), solver=None)
                return screen_island(island, baseline, NO_OFFERS, refused=()).verdict.is_proved
            similar = self._island_with(island.model.microgrids)
            has_same_states = similar and similar.model and similar.model.state_names == island.model.state_names
            certifier = Certifier(island.model, self.effort, np.random.default_rng(0))
            certifier.cover_one_state(island.state, similar.certificates if similar and has_same_states else ())
            certificates = certifier.certificates
        return judge(island, certificates).verdict.is_proved
