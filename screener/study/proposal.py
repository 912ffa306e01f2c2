"""Proposing microgrids for a bare feeder, as a starting point for a study."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from screener.arrays import Bools
from screener.errors import InputError
from screener.feeders.feeder import Feeder
from screener.grid.zones import BusGraph, Zone

_WANTED = 6  # zones of about equal load, where the feeder has more
_MOST = 12
_SMALLEST_SHARE = 0.04  # of the feeder's load
_HEADROOM = 1.3  # a microgrid's rating over its zone's load


@dataclass(frozen=True)
class Proposal:
    """One microgrid."""

    bus: str
    load_kw: float
    rating_kva: float
    boundary: tuple[str, ...]


def _gathered_cuts(graph: BusGraph, allowed: set[str] | None, fit: Bools) -> list[str]:
    """Cuts that part the load evenly: from the ends inwards, wherever enough has gathered behind an allowed branch."""
    behind, cuts = np.append(graph.load_kw.clip(min=0), 0.0), list[str]()
    enough = behind.sum() / (_WANTED + 1)
    for bus in graph.outwards[::-1]:
        branches = graph.feeding(int(bus)) if behind[bus] >= enough and fit[bus] else []
        if branches and (allowed is None or allowed.issuperset(branches)):
            cuts += branches
        else:
            behind[graph.parent[bus]] += behind[bus]
    return cuts


def _centre(graph: BusGraph, zone: Zone, fit: Bools) -> int | None:
    """The farthest bus from the grid that has half of the zone's load behind it, and that a microgrid can use."""
    inside = np.append(np.isin(np.arange(len(fit)), zone.buses), False)
    behind = np.append(graph.load_kw, 0.0) * inside
    for bus in graph.outwards[::-1]:
        behind[graph.parent[bus]] += behind[bus] * inside[bus]
    usable = [int(bus) for bus in (graph.outwards if len(graph.outwards) else zone.buses) if inside[bus] and fit[bus]]
    central = [bus for bus in usable if behind[bus] >= zone.load_kw / 2]
    return central[-1] if central else max(usable, key=lambda bus: behind[bus], default=None)


def _proposals(graph: BusGraph, cuts: list[str], fit: Bools) -> list[Proposal]:
    proposals = []
    for zone in graph.zones(cuts):
        if (
            zone.load_kw > _SMALLEST_SHARE * graph.load_kw.clip(min=0).sum()
            and (bus := _centre(graph, zone, fit)) is not None
        ):
            boundary = () if zone.has_grid else zone.boundary
            proposals.append(
                Proposal(graph.network.buses[bus], zone.load_kw, float(f"{_HEADROOM * zone.load_kw:.2g}"), boundary)
            )
    return proposals


def propose(feeder: Feeder) -> tuple[list[Proposal], str]:
    """A microgrid for each sizeable zone, and in words how the zones were found."""
    graph = BusGraph(feeder.network)
    sources = {terminal.bus for terminal in feeder.network.terminals}
    fit = np.array([bus not in sources and not feeder.unfit_for_microgrid(bus) for bus in feeder.network.buses])
    ways: tuple[tuple[Callable[[], list[str]], str], ...] = (
        (lambda: graph.switches, "the zones between the feeder's switches"),
        (lambda: _gathered_cuts(graph, set(graph.switches), fit), "the feeder's switch zones, joined into a few"),
        (lambda: _gathered_cuts(graph, None, fit), "parts of about equal load, as too few switches part the feeder"),
    )
    for cuts, words in ways:
        proposals = _proposals(graph, cuts(), fit)
        covered = sum(proposal.load_kw for proposal in proposals) > 0.7 * graph.load_kw.sum()
        if 1 < len(proposals) <= _MOST and covered:
            return proposals, words
    if not proposals:
        raise InputError("no microgrid can be proposed: it has no load, or no three-phase bus besides its source")
    return proposals[:_MOST], words
