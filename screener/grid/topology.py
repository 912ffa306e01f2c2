"""What is connected to what after an event."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from screener.arrays import Bools, Ints
from screener.grid.contingencies import INTACT, Contingency
from screener.grid.microgrid import Microgrid
from screener.grid.network import GROUND, Element, Network

_NO_PAIRS = np.empty((0, 2), np.int64)


def components(size: int, pairs: Iterable[Ints]) -> Ints:
    """A label for each node, equal for those that a chain of `pairs` (p, 2) joins. Ground joins nothing."""
    start, end = np.concatenate([_NO_PAIRS, *pairs]).T
    keep = (start != GROUND) & (end != GROUND)
    graph = sparse.coo_array((np.ones(keep.sum()), (start[keep], end[keep])), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def chain(nodes: Sequence[int] | Ints) -> Ints:
    """Pairs that join all the nodes."""
    return np.column_stack([nodes[:-1], nodes[1:]]).astype(np.int64)


@cache
def _forest(pattern: bytes, size: int) -> Ints:
    label = components(size, [np.argwhere(np.frombuffer(pattern, bool).reshape(size, size))])
    return np.concatenate([chain(np.flatnonzero(label == part)) for part in range(label.max() + 1)])


def _links(element: Element) -> Ints:
    """A few pairs that join the same nodes as the element's admittance does."""
    real = element.nodes != GROUND
    return element.nodes[_forest(((element.admittance != 0) & real & real[:, None]).tobytes(), len(real))]


class _Pairs(NamedTuple):
    nodes: Ints  # (p, 2)
    owner: Ints  # (p,): the element

    @classmethod
    def of(cls, each: Sequence[Ints]) -> "_Pairs":
        return cls(np.concatenate([_NO_PAIRS, *each]), np.repeat(np.arange(len(each)), [len(pairs) for pairs in each]))


class Group(NamedTuple):
    """Sources and nodes that affect each other. A stiff grid passes nothing on, so it may be in several groups."""

    terminals: tuple[int, ...]  # microgrids first
    nodes: Ints


class Wiring:
    """Every element that a network may have in service, indexed so that switching is quick."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._stubs = {b.name: b.stub for b in network.branches if b.stub is not None}
        couplings = [terminal.coupling for terminal in network.terminals if terminal.coupling is not None]
        self.elements = (*(b.element for b in network.branches), *self._stubs.values(), *network.shunts, *couplings)
        self._position = {id(element): index for index, element in enumerate(self.elements)}
        self._normal = np.ones(len(self.elements), bool)
        self._normal[: len(network.branches)] = [branch.closed for branch in network.branches]
        self.paths = _Pairs.of([element.paths for element in self.elements])
        self.links = _Pairs.of([_links(element) for element in self.elements])
        self.intact = self.switch(INTACT)

    def switch(self, event: Contingency) -> "Topology":
        """The topology once the event's switching is done."""
        network, in_service, terminals = self.network, self._normal.copy(), []
        for name in (*event.close, *event.open):
            in_service[network.branch_index[name]] = name not in event.open
            if name in self._stubs:
                in_service[self._position[id(self._stubs[name])]] = False
        for index, terminal in enumerate(network.terminals):
            if not (terminal.bus in event.lost_sources if terminal.is_grid else terminal.name in event.island):
                terminals.append(index)
            elif terminal.coupling is not None:
                in_service[self._position[id(terminal.coupling)]] = False
        return Topology(self, in_service, tuple(terminals))


@dataclass(frozen=True, eq=False)
class Topology:
    """The part of a network that is in service."""

    wiring: Wiring
    in_service: Bools  # (elements,)
    terminals: tuple[int, ...]

    @property
    def elements(self) -> list[Element]:
        """Those in service."""
        return [self.wiring.elements[index] for index in np.flatnonzero(self.in_service)]

    def ports(self, *, grids: bool) -> list[Ints]:
        """The nodes of each stiff grid, or else of each microgrid."""
        sources = (self.wiring.network.terminals[index] for index in self.terminals)
        return [source.port.nodes for source in sources if source.is_grid == grids]

    @cached_property
    def conductors(self) -> Ints:
        """A label for each node, equal for those that a conductor or a winding joins."""
        paths = self.wiring.paths
        return components(self.wiring.network.size, [paths.nodes[self.in_service[paths.owner]]])

    def reached_from(self, ports: Sequence[Ints]) -> Bools:
        """The nodes to which a conductor leads from any of these."""
        return np.isin(self.conductors, self.conductors[np.concatenate([np.zeros(0, np.int64), *ports])])

    @cached_property
    def supplied(self) -> Bools:
        """The nodes to which a conductor leads from a source."""
        return self.reached_from(self.ports(grids=True) + self.ports(grids=False))

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """Those with microgrids, in the order of their first, and then one for all that only grids feed."""
        network, links = self.wiring.network, self.wiring.links
        grids = [index for index in self.terminals if network.terminals[index].is_grid]
        grid_of = np.full(network.size, -1)
        for index in grids:
            grid_of[network.terminals[index].port.nodes] = index
        pairs = np.concatenate([links.nodes[self.in_service[links.owner]], network.loads.nodes])
        pairs = pairs[(pairs[:, 0] != GROUND) & (pairs[:, 1] != GROUND)]
        at_grid = (grid_of[pairs[:, 0]] >= 0) | (grid_of[pairs[:, 1]] >= 0)
        # An element at a grid may join its other nodes only by way of the grid's own, in this list of pairs.
        owners = np.unique(links.owner[self.in_service[links.owner] & (grid_of[links.nodes] >= 0).any(axis=1)])
        beside = [self.wiring.elements[owner].nodes for owner in owners]
        beside += list(
            network.loads.nodes[((grid_of[network.loads.nodes] >= 0) & (network.loads.nodes != GROUND)).any(axis=1)]
        )
        inner = [nodes[(nodes != GROUND) & (grid_of[nodes] < 0)] for nodes in beside]
        label = components(network.size, [pairs[~at_grid], *map(chain, inner + self.ports(grids=False))])
        touching: dict[int, set[int]] = {}
        for nodes, own in zip(beside, inner, strict=True):
            for part in label[own[:1]]:
                touching.setdefault(int(part), set()).update(grid_of[nodes[nodes != GROUND]].tolist())
        members: dict[int, list[int]] = {}
        for index in self.terminals[: len(self.terminals) - len(grids)]:
            members.setdefault(int(label[network.terminals[index].port.nodes[0]]), []).append(index)
        groups = [
            Group(
                (*held, *(index for index in grids if index in touching.get(part, ()))), np.flatnonzero(label == part)
            )
            for part, held in members.items()
        ]
        rest = np.isin(label, [part for part in touching if part not in members]) | (grid_of >= 0)
        return (*groups, *[Group(tuple(grids), np.flatnonzero(rest))] * bool(grids))


def _inside(wiring: Wiring, microgrid: Microgrid) -> Bools:
    """The nodes that a microgrid's boundary cuts off with it. A boundary that leaks to the grid holds none."""
    cut = wiring.switch(Contingency("", "", open=microgrid.boundary))
    inside = cut.reached_from([wiring.network.nodes_of(microgrid.bus)])
    return inside & (bool(microgrid.boundary) and not any(inside[nodes].any() for nodes in cut.ports(grids=True)))


def unsupplied_kw(topology: Topology, islanded: Sequence[Microgrid] = ()) -> float:
    """The nominal load with no source, leaving out what the `islanded` microgrids look after."""
    network, served = topology.wiring.network, topology.supplied.copy()
    for microgrid in islanded:
        served |= _inside(topology.wiring, microgrid)
    ends = network.loads.nodes
    dead = ((ends != GROUND) & network.is_phase[ends] & ~served[ends]).any(axis=1)
    return float(network.loads.nominal_kw[dead].clip(min=0).sum())
