"""Islands that have the same sources in different contingencies, and so nearly the same model.

The first contingency of the study in which a family occurs is its *founder*. The founder learns, and the others first
try its weights. Who founds what depends on the study alone, so no result depends on the order of work.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self, TypeAlias

from screener.certificate.lyapunov import Certificate, CriticalCertificate, FunnelCertificate
from screener.grid.contingencies import Contingency
from screener.grid.operating_point import OperatingPoint
from screener.results.record import StoredIsland
from screener.study.study import Study


class Family(NamedTuple):
    """What its islands have in common."""

    scenario: str
    microgrids: tuple[str, ...]
    has_grid: bool

    @classmethod
    def of(cls, point: OperatingPoint, event: Contingency, terminals: Sequence[int]) -> Self:
        """That of an island with these terminals."""
        names = tuple(point.microgrids[index].name for index in terminals if index < len(point.microgrids))
        return cls(event.scenario, names, len(names) < len(terminals))


ReusableCertificates: TypeAlias = Mapping[Family, Sequence[Certificate]]

NOTHING: ReusableCertificates = MappingProxyType({})


def families_of(study: Study, event: Contingency) -> list[Family]:
    """Those of the event's islands that hold microgrids."""
    point = study.points[event.scenario]
    families = (Family.of(point, event, group.terminals) for group in point.wiring.switch(event).groups)
    return [family for family in families if family.microgrids]


def families_of_each(study: Study, positions: Sequence[int]) -> list[list[Family]]:
    """Those of the contingencies at these places in the study."""
    return [families_of(study, study.contingencies[position]) for position in positions]


def first_contingencies(
    study: Study, wanted: Iterable[Contingency], survey: Callable[[Study, Sequence[int]], list[list[Family]]]
) -> dict[Family, Contingency]:
    """The founder of each family that the wanted contingencies have, or that those founders have.

    A study's own contingencies may be far from the others, so they borrow only from the intact system.
    `survey` does what `families_of_each` does.
    """
    first: dict[Family, Contingency] = {}
    ids, needed = {event.id for event in wanted}, set[Family]()
    last = max(
        (k for k, event in enumerate(study.contingencies) if event.id in ids and event.kind != "study"), default=-1
    )
    events = study.contingencies
    positions = [k for k, event in enumerate(events) if event.kind == "base" or (k <= last and event.kind != "study")]
    for position, families in zip(positions, survey(study, positions), strict=True):
        for family in families:
            first.setdefault(family, events[position])
            needed |= {family} if events[position].id in ids else set()
    intact = {family: event for family, event in first.items() if event.kind == "base"}
    others = [event for event in study.contingencies if event.id in ids and event.kind == "study"]
    for event in {event.id: event for event in (*others, *(first[family] for family in needed))}.values():
        needed |= intact.keys() & families_of(study, event)
    return {family: event for family, event in first.items() if family in needed}


def reusable_certificates(family: Family, islands: Sequence[StoredIsland]) -> Sequence[Certificate]:
    """The certificates around the equilibrium of a founder's island."""
    own = next((island.certificates for island in islands if island.microgrids == family.microgrids), ())
    return [certificate for certificate in own if not isinstance(certificate, CriticalCertificate | FunnelCertificate)]
