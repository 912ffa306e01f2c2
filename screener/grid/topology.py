"""What is connected to what after an event."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from screener.arrays import Bools, Ints
from screener.grid.contingencies import Contingency
from screener.grid.microgrid import Microgrid
from screener.grid.network import GROUND, Element, Network


@dataclass(frozen=True, eq=False)
class Topology:
    """The part of a network that is in service."""

    elements: tuple[Element, ...]
    terminals: tuple[int, ...]
    supplied: Bools  # (nodes,): a conductor leads from the node to a source


def components(size: int, pairs: Iterable[Ints]) -> Ints:
    """A label for each node, equal for those that a chain of `pairs` (p, 2) joins. Ground joins nothing."""
    edges = np.concatenate([np.empty((0, 2), np.int64), *pairs])
    edges = edges[(edges != GROUND).all(axis=1)]
    graph = sparse.coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def switch(network: Network, event: Contingency) -> Topology:
    """The topology once the event's switching is done."""
    terminals = tuple(
        index
        for index, terminal in enumerate(network.terminals)
        if not (terminal.bus in event.lost_sources if terminal.is_grid else terminal.name in event.island)
    )
    sources = [network.terminals[index] for index in terminals]
    present = (
        branch.element if branch.closed or branch.name in event.close else branch.stub
        for branch in network.branches
        if branch.name not in event.open
    )
    elements = (
        *(element for element in present if element is not None),
        *network.shunts,
        *(source.coupling for source in sources if source.coupling is not None),
    )
    label = components(network.size, (element.paths for element in elements))
    fed = [label[node] for source in sources for node in source.port.nodes]
    return Topology(elements, terminals, np.isin(label, fed))


def _inside(network: Network, microgrid: Microgrid) -> Bools:
    """The nodes that a microgrid's boundary cuts off with it. A boundary that leaks to the grid holds none."""
    nothing = np.zeros(network.size, bool)
    if not microgrid.boundary:
        return nothing
    cut = switch(network, Contingency("", "", open=microgrid.boundary))
    label = components(network.size, (element.paths for element in cut.elements))
    inside = np.isin(label, label[network.nodes_of(microgrid.bus)])
    leaks = any(terminal.is_grid and inside[terminal.port.nodes].any() for terminal in network.terminals)
    return nothing if leaks else inside


def unsupplied_kw(network: Network, topology: Topology, islanded: Sequence[Microgrid] = ()) -> float:
    """The nominal load with no source, leaving out what the `islanded` microgrids look after."""
    served = topology.supplied.copy()
    for microgrid in islanded:
        served |= _inside(network, microgrid)
    ends = network.loads.nodes
    dead = ((ends != GROUND) & network.is_phase[ends] & ~served[ends]).any(axis=1)
    return float(network.loads.nominal_kw[dead].clip(min=0).sum())
