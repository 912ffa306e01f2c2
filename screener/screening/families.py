"""Families of islands, among which learned certificates are offered for reuse.

Islands of different contingencies form a *family* if they have the same microgrids, belong to the same scenario, and
are alike in having a grid or not. They then have the same states and nearly the same model. The family's *first
contingency* in the study's order learns certificates. The others first try to prove those again, each on its own model.
Which contingency is first depends on the study alone, so no result depends on the order of work.

`batch.run` uses this module to screen the first contingencies before the others.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from screener.certificate.lyapunov import CriticalCertificate, FunnelCertificate, LocalCertificate
from screener.certificate.restriction import restricted
from screener.grid.contingencies import Contingency
from screener.grid.islanding import is_own_island, topology_after
from screener.grid.operating_point import OperatingPoint
from screener.results.record import StoredIsland
from screener.screening.offers import Loan
from screener.study.study import Study

# Two kinds of contingency: the intact system, and an event that the study file lists by name.
_INTACT = "base"
_LISTED_IN_STUDY = "study"


class Family(NamedTuple):
    """What the islands of one family have in common."""

    scenario: str
    microgrids: tuple[str, ...]  # their names
    has_grid: bool

    @classmethod
    def of(cls, point: OperatingPoint, event: Contingency, terminals: Sequence[int]) -> Self:
        """The family of an island with these terminals. A terminal is a microgrid or, after those, a stiff grid."""
        names = tuple(point.microgrids[index].name for index in terminals if index < len(point.microgrids))
        return cls(event.scenario, names, has_grid=len(names) < len(terminals))


ReusableCertificates: TypeAlias = Mapping[Family, Loan]

NOTHING_TO_REUSE: ReusableCertificates = MappingProxyType({})


def families_of(study: Study, event: Contingency) -> list[Family]:
    """The families of the islands that an event leaves, apart from those that need no certificate."""
    point = study.points[event.scenario]
    # Each of the switched network's `groups` holds the terminals of one island.
    families = [Family.of(point, event, group.terminals) for group in topology_after(point, event).groups]
    return [family for family in families if family.microgrids and not is_own_island(event, family.microgrids)]


def families_of_each(study: Study, positions: Sequence[int]) -> list[list[Family]]:
    """The families of each of the contingencies at these positions in the study."""
    return [families_of(study, study.contingencies[position]) for position in positions]


def _positions_that_may_be_first(study: Study, wanted_ids: Collection[str]) -> list[int]:
    """The positions of the intact systems, and of the generated contingencies up to the last that is wanted.

    Each scenario has an intact system. A contingency is generated unless the study file lists it by name.
    """
    last_wanted = -1  # before every position
    for position, event in enumerate(study.contingencies):
        if event.id in wanted_ids and event.kind != _LISTED_IN_STUDY:
            last_wanted = position
    positions = []
    for position, event in enumerate(study.contingencies):
        if event.kind == _INTACT or (position <= last_wanted and event.kind != _LISTED_IN_STUDY):
            positions.append(position)
    return positions


def first_contingencies(
    study: Study, wanted: Iterable[Contingency], survey: Callable[[Study, Sequence[int]], list[list[Family]]]
) -> dict[Family, Contingency]:
    """The first contingency of each family whose certificates are needed to screen the `wanted` contingencies.

    An event that the study lists by name may be far from all others. So it is never a family's first, and it borrows
    only from the intact system. `survey` gives the same as `families_of_each`, and may spread that work over workers.
    """
    wanted_ids = {event.id for event in wanted}
    positions = _positions_that_may_be_first(study, wanted_ids)
    first: dict[Family, Contingency] = {}
    needed: set[Family] = set()
    for position, families in zip(positions, survey(study, positions), strict=True):
        event = study.contingencies[position]
        for family in families:
            first.setdefault(family, event)
        if event.id in wanted_ids:
            needed.update(families)

    # A first contingency may have other islands, which borrow from the intact system as the listed events do.
    borrowers = {first[family].id: first[family] for family in needed}
    for event in study.contingencies:
        if event.id in wanted_ids and event.kind == _LISTED_IN_STUDY:
            borrowers[event.id] = event
    intact_families = {family for family, event in first.items() if event.kind == _INTACT}
    for event in borrowers.values():
        needed.update(intact_families.intersection(families_of(study, event)))
    return {family: event for family, event in first.items() if family in needed}


def reusable_certificates(family: Family, islands: Sequence[StoredIsland]) -> Loan:
    """What a family can reuse from the `islands` of its first contingency.

    Critical networks and funnels are left out, because they are aimed at that contingency's own event.
    """
    for island in islands:
        if island.microgrids == family.microgrids:
            aimed_kinds = (CriticalCertificate, FunnelCertificate)
            return Loan([each for each in island.certificates if not isinstance(each, aimed_kinds)], island.model)
    return Loan()


def offered_to(family: Family, reusable: ReusableCertificates, point: OperatingPoint) -> Loan:
    """The certificates that an island may try: its family's, or else its part of a larger island's networks."""
    if family in reusable:
        return reusable[family]
    has_omega = {microgrid.name: microgrid.frequency_droop for microgrid in point.microgrids}
    for other, loan in reusable.items():
        is_alike = (other.scenario, other.has_grid) == (family.scenario, family.has_grid)
        if not (is_alike and set(family.microgrids) < set(other.microgrids)):
            continue
        frequency_droop = np.array([has_omega[name] for name in other.microgrids])
        is_kept = np.isin(other.microgrids, family.microgrids)
        networks = [each for each in loan.certificates if isinstance(each, LocalCertificate)]
        parts = [restricted(each, frequency_droop, is_kept) for each in networks]
        return Loan([part for part in parts if part is not None])
    return Loan()
