"""Proposing microgrids for a feeder that has none, so that `screener init` can write a first study.

The feeder is divided into zones by choosing branches to cut. Each zone with enough load gets one microgrid, near the
middle of that load and rated to carry it. The cuts around the zone are the microgrid's boundary, which opens when it
islands. These are rules of thumb for a planner to correct, and not a siting study.

Buses are given by their index. Seen from the grid the feeder is a tree: a bus's parent is the next bus towards the
grid, and its downstream load is its own load plus that of all the buses that it feeds. A `BusGraph` holds
that tree. Its `outward_order` lists the buses that a grid reaches, each after its parent, and its `load_kw` has each
bus's own load. The mask `can_host` (buses,) marks the buses at which a microgrid may be put.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from screener.arrays import Bools
from screener.errors import InputError
from screener.feeders.feeder import Feeder
from screener.grid.zones import BusGraph, Zone

_TARGET_ZONES = 6  # how many zones of about equal load to cut off, if the feeder's switch zones will not do as they are
_MAX_PROPOSED = 12  # the most microgrids that are proposed
_MIN_ZONE_SHARE = 0.04  # a zone gets a microgrid only if it has more than this share of the feeder's load
_MIN_COVERED_SHARE = 0.7  # a division is good if its microgrids' zones have more than this share of the feeder's load
_RATING_OVER_LOAD = 1.3  # a microgrid's rating in kVA over its zone's load in kW


@dataclass(frozen=True)
class ProposedMicrogrid:
    """The place and size of a microgrid for one zone."""

    bus: str  # the name of the bus that it connects to
    load_kw: float  # the nominal load of its zone
    rating_kva: float  # rounded to two significant digits
    boundary: tuple[str, ...]  # the names of the branches around its zone; none if the zone holds a grid source


@dataclass(frozen=True)
class Proposal:
    """The microgrids that are proposed for a feeder."""

    microgrids: list[ProposedMicrogrid]  # the largest load first
    zoning: str  # how the zones were found, in words for a comment in the study


@dataclass(frozen=True)
class _Division:
    """One way to divide the feeder into zones."""

    cuts: list[str]  # the names of the branches between the zones
    description: str  # what the zones are, in words


def propose(feeder: Feeder) -> Proposal:
    """Propose a microgrid for each sizeable zone, using the first division that gives a few and covers most load.

    If no division does, the last one is used all the same.
    """
    graph = BusGraph(feeder.network)
    source_buses = {terminal.bus for terminal in feeder.network.terminals}
    can_host = np.array(
        [bus not in source_buses and not feeder.unfit_for_microgrid(bus) for bus in feeder.network.buses]
    )

    for division in _divisions(graph, can_host):
        microgrids = _microgrids_for_zones(graph, division.cuts, can_host)
        covered_kw = sum(microgrid.load_kw for microgrid in microgrids)
        if 1 < len(microgrids) <= _MAX_PROPOSED and covered_kw > _MIN_COVERED_SHARE * graph.load_kw.sum():
            return Proposal(microgrids, zoning=division.description)
    if not microgrids:
        raise InputError("no microgrid can be proposed: it has no load, or no three-phase bus besides its source")
    return Proposal(microgrids[:_MAX_PROPOSED], zoning=division.description)


def _divisions(graph: BusGraph, can_host: Bools) -> Iterator[_Division]:
    """Yield the ways to divide the feeder, starting with the one that follows its own switches most closely."""
    yield _Division(graph.switches, "the zones between the feeder's switches")
    yield _Division(
        _equal_load_cuts(graph, can_host, allowed_branches=set(graph.switches)),
        "the feeder's switch zones, joined into a few",
    )
    yield _Division(
        _equal_load_cuts(graph, can_host, allowed_branches=None),
        "parts of about equal load, as too few switches part the feeder",
    )


def _equal_load_cuts(graph: BusGraph, can_host: Bools, *, allowed_branches: set[str] | None) -> list[str]:
    """Return branches that divide the load about evenly. With `allowed_branches` None, any branch may be cut.

    Load is added up from the ends of the feeder towards the grid. Once a bus that can host a microgrid has a zone's
    worth downstream, it is cut from its parent, and that load is not passed on.
    """
    downstream_kw = np.append(graph.load_kw.clip(min=0), 0.0)  # the extra entry is the parent of the grid's buses
    target_kw = downstream_kw.sum() / (_TARGET_ZONES + 1)  # one more share stays with the grid
    cuts = []
    for bus in graph.outward_order[::-1]:
        if downstream_kw[bus] >= target_kw and can_host[bus]:
            branches = graph.branches_to_parent(int(bus))
            may_be_cut = allowed_branches is None or allowed_branches.issuperset(branches)
            if branches and may_be_cut:
                cuts.extend(branches)
                continue
        downstream_kw[graph.parent[bus]] += downstream_kw[bus]
    return cuts


def _microgrids_for_zones(graph: BusGraph, cuts: list[str], can_host: Bools) -> list[ProposedMicrogrid]:
    """Return a microgrid for each zone between the cuts that has enough load and a bus that can host one."""
    min_load_kw = _MIN_ZONE_SHARE * graph.load_kw.clip(min=0).sum()
    sizeable_zones = [zone for zone in graph.zones(cuts) if zone.load_kw > min_load_kw]
    microgrids = []
    for zone in sizeable_zones:
        bus = _load_centre(graph, zone, can_host)
        if bus is None:
            continue
        microgrid = ProposedMicrogrid(
            bus=graph.network.buses[bus],
            load_kw=zone.load_kw,
            rating_kva=round_to_two_digits(_RATING_OVER_LOAD * zone.load_kw),
            boundary=() if zone.has_grid else zone.boundary,
        )
        microgrids.append(microgrid)
    return microgrids


def _load_centre(graph: BusGraph, zone: Zone, can_host: Bools) -> int | None:
    """Return the bus for a zone's microgrid, or None if none of the zone's buses can host one.

    It is the farthest bus from the grid that has at least half of the zone's load downstream. If no bus that can host a
    microgrid has so much, it is the one that has most.
    """
    bus_count = len(graph.load_kw)
    in_zone = np.zeros(bus_count, bool)
    in_zone[zone.buses] = True
    downstream_kw = np.zeros(bus_count + 1)  # the extra entry is the parent of the grid's buses
    downstream_kw[zone.buses] = graph.load_kw[zone.buses]
    for bus in graph.outward_order[::-1]:
        if in_zone[bus]:
            downstream_kw[graph.parent[bus]] += downstream_kw[bus]

    # A feeder without a grid source has no outward order.
    ordered_buses = graph.outward_order if len(graph.outward_order) > 0 else zone.buses
    candidates = [int(bus) for bus in ordered_buses if in_zone[bus] and can_host[bus]]
    with_half_the_load = [bus for bus in candidates if downstream_kw[bus] >= zone.load_kw / 2]
    if with_half_the_load:
        return with_half_the_load[-1]
    return max(candidates, key=lambda bus: downstream_kw[bus], default=None)


def round_to_two_digits(value: float) -> float:
    """Round to two significant digits, so that an assumed figure does not look more exact than it is."""
    return float(f"{value:.2g}")
