"""The parts of a feeder that its switches can separate."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from screener.arrays import Floats, Ints
from screener.grid.network import Network
from screener.grid.topology import chain, components


@dataclass(frozen=True, eq=False)
class Zone:
    """Buses that stay together when the cuts are opened."""

    buses: Ints
    load_kw: float
    boundary: tuple[str, ...]  # the closed branches that lead out of it
    has_grid: bool


class BusGraph:
    """A network's buses and closed branches, as trees that hang from its grids."""

    def __init__(self, network: Network) -> None:
        self.network, count = network, len(network.buses)
        index = {bus: position for position, bus in enumerate(network.buses)}
        self._ends = {b.name: [index[bus] for bus in b.buses] for b in network.branches if b.closed}
        self._grids = [index[terminal.bus] for terminal in network.terminals if terminal.is_grid]
        self.load_kw: Floats = np.bincount(
            network.node_bus[network.loads.nodes.max(axis=1)], network.loads.nominal_kw, count
        ).astype(float)
        start, end = np.concatenate(
            [
                np.empty((0, 2), np.int64),
                *map(chain, self._ends.values()),
                *(chain([count, grid]) for grid in self._grids),
            ]
        ).T
        graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count + 1,) * 2).tocsr()
        order, self.parent = breadth_first_order(graph, count, directed=False)
        self.outwards: Ints = order[1:]  # every bus comes after its parent; a grid's parent is `count`

    @property
    def switches(self) -> list[str]:
        """The closed ones."""
        return [branch.name for branch in self.network.branches if branch.closed and branch.is_switch]

    def feeding(self, bus: int) -> list[str]:
        """The branches between a bus and its parent: more than one in a bank of single-phase units."""
        return [name for name, ends in self._ends.items() if bus in ends and self.parent[bus] in ends]

    def zones(self, cuts: Collection[str]) -> list[Zone]:
        """Those that remain when the branches `cuts` are opened, the largest load first."""
        opened = set(cuts)
        label = components(len(self.load_kw), (chain(ends) for name, ends in self._ends.items() if name not in opened))
        boundaries: dict[int, list[str]] = {}
        for name in cuts:
            for part in sides if len(sides := set(label[self._ends[name]].tolist())) > 1 else ():
                boundaries.setdefault(part, []).append(name)
        members = np.split(np.argsort(label, kind="stable"), np.bincount(label).cumsum()[:-1])
        zones = [
            Zone(buses, float(self.load_kw[buses].sum()), tuple(boundaries.get(part, ())), part in label[self._grids])
            for part, buses in enumerate(members)
        ]
        return sorted(zones, key=lambda zone: -zone.load_kw)
