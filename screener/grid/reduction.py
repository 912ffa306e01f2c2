"""Kron reduction of a network onto its sources, island by island.

With Y the nodal matrix and T the node voltages that each terminal's phasor produces, the reduced matrix is
Tᴴ Y T. Every phase is eliminated before the projection onto the phasors, which is exact for balanced sources.

The intact matrix is factorised once. Most events change a few of its rows, and are solved by Woodbury's identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from screener.arrays import Bools, Complexes, Ints
from screener.grid.network import GROUND, Element, Network
from screener.grid.topology import Topology, Wiring

_REFINEMENTS = 2
_MOST_UPDATED = 60  # nodes; beyond this a new factorisation is as quick


@dataclass(frozen=True, eq=False)
class Island:
    """A part of the network that holds at least one source, and that no other part's microgrids affect."""

    terminals: tuple[int, ...]  # indices into the network's terminals, microgrids first
    admittance: Complexes  # (t, t); a grid's own entry is that of the whole network
    nodes: Ints  # (k,)
    transfer: Complexes  # (k, t): the voltages at `nodes` are `transfer @ phasors`


@dataclass(frozen=True, eq=False)
class Reduction:
    """A switched network as its terminals see it."""

    topology: Topology
    admittance: Complexes  # (terminals, terminals)
    transfer: Complexes  # (nodes, terminals)
    updated: bool  # it came from the intact factorisation

    @cached_property
    def islands(self) -> list[Island]:
        """One for each of the topology's groups."""
        return [
            Island(held, self.admittance[np.ix_(held, held)], nodes, self.transfer[nodes][:, held])
            for held, nodes in self.topology.groups
        ]

    def voltages(self, phasors: Complexes) -> Complexes:
        """Those of the nodes, and a last zero at GROUND."""
        return np.append(self.transfer @ phasors, 0)


def _stamped(size: int, groups: Sequence[tuple[Ints, Complexes]]) -> sparse.csr_array:
    """The sum of primitive admittances, given as (k, order) nodes and (k, order, order) matrices."""
    rows = np.concatenate([np.broadcast_to(nodes[:, :, None], y.shape).ravel() for nodes, y in groups])
    columns = np.concatenate([np.broadcast_to(nodes[:, None, :], y.shape).ravel() for nodes, y in groups])
    values = np.concatenate([y.ravel() for _, y in groups])
    keep = (rows != GROUND) & (columns != GROUND) & (values != 0)
    return sparse.coo_array((values[keep], (rows[keep], columns[keep])), shape=(size, size)).tocsr()


def nodal_matrix(network: Network, elements: Sequence[Element]) -> sparse.csr_array:
    """The admittance matrix of `elements` and the network's loads."""
    loads = network.loads
    groups = [(loads.nodes, loads.admittance[:, None, None] * np.array([[1, -1], [-1, 1]]))]
    for order in sorted({len(element.nodes) for element in elements}):
        alike = [element for element in elements if len(element.nodes) == order]
        groups.append((np.array([e.nodes for e in alike]), np.array([e.admittance for e in alike])))
    return _stamped(network.size, groups)


def _factorised(matrix: sparse.csr_array) -> Any:
    try:
        return splu(matrix.tocsc())
    except RuntimeError:
        # A floating conductor or an ungrounded winding has no voltage of its own. A leak gives it one.
        return splu((matrix + sparse.diags_array(1e-13 * (1 + np.abs(matrix.diagonal())))).tocsc())


def _imposed(topology: Topology) -> tuple[Complexes, Bools]:
    """The voltages (nodes, terminals) that the sources impose, and the nodes whose voltage has to be found."""
    network = topology.wiring.network
    imposed, free = np.zeros((network.size, len(network.terminals)), complex), np.zeros(network.size, bool)
    for group in topology.groups:
        free[group.nodes] = True
    for index in topology.terminals:
        port = network.terminals[index].port
        imposed[port.nodes, index], free[port.nodes] = port.phasors, False
    return imposed, free


class _Solution:
    """A topology solved by a factorisation of its own."""

    def __init__(self, topology: Topology, earthed: Ints | None = None) -> None:
        self.matrix = nodal_matrix(topology.wiring.network, topology.elements)
        imposed, self.free = _imposed(topology)
        if earthed is not None:
            imposed[earthed], self.free[earthed] = 0, False
        self.factors, transfer = (
            _factorised(self.matrix[self.free][:, self.free]) if self.free.any() else None,
            imposed.copy(),
        )
        if self.factors is not None:
            transfer[self.free] = self.factors.solve(-(self.matrix[self.free] @ imposed))
        self.reduction = Reduction(topology, imposed.conj().T @ (self.matrix @ transfer), transfer, updated=False)


class Reducer:
    """Reduces one network after any event."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._intact = wiring, _Solution(wiring.intact)
        # The stray current that a factorisation itself leaves at a node, which the stiffest branch sets.
        self._tolerance_pu = 1e-9 + 2e-15 * np.abs(self._intact.matrix.data).max(initial=0.0)
        self.intact = self._intact.reduction

    def faulted(self, bus: str) -> Reduction:
        """The intact network with all phases of a bus held at zero.

        An ideal source on that bus then delivers no active power, as it would behind any pure reactance.
        """
        return _Solution(self._wiring.intact, self._wiring.network.nodes_of(bus)).reduction

    def _change(self, topology: Topology) -> tuple[Ints, Complexes]:
        """The nodes whose rows differ from the intact matrix's, and the difference."""
        changed = np.flatnonzero(topology.in_service != self._wiring.intact.in_service)
        elements = [self._wiring.elements[index] for index in changed]
        nodes = np.unique(np.concatenate([[GROUND], *(element.nodes for element in elements)]))
        change = np.zeros((len(nodes), len(nodes)), complex)
        for index, element in zip(changed, elements, strict=True):
            at = np.searchsorted(nodes, element.nodes)
            np.add.at(change, np.ix_(at, at), element.admittance if topology.in_service[index] else -element.admittance)
        return nodes[1:], change[1:, 1:]

    def _updated(self, topology: Topology) -> Reduction | None:
        """The reduction by a low-rank update, if there is one and it is as accurate as a factorisation."""
        intact, (imposed, free) = self._intact, _imposed(topology)
        (nodes, change), ports = self._change(topology), np.flatnonzero(imposed.any(axis=1))
        if (free & ~intact.free).any() or len(nodes) > _MOST_UPDATED or intact.factors is None:
            return None
        live = free.copy()
        live[ports] = True
        # A part that has lost its sources keeps its end of the branch. That cannot matter, and stops it floating.
        kept, inner = np.where(live[nodes] | live[nodes, None], change, 0), intact.free[nodes]
        units = np.zeros((len(live), inner.sum()), complex)
        units[nodes[inner], np.arange(inner.sum())] = 1
        units[intact.free] = intact.factors.solve(units[intact.free])
        capacitance = np.eye(inner.sum()) + kept[inner] @ units[nodes]
        transfer, step = np.zeros_like(imposed), self.intact.transfer * imposed[ports].any(axis=0)
        for _ in range(_REFINEMENTS):  # cutting off the grid cancels digits, which a second pass restores
            try:
                transfer += step - units @ np.linalg.solve(capacitance, kept[inner] @ step[nodes])
            except np.linalg.LinAlgError:
                break
            transfer[~live] = 0
            currents = intact.matrix @ transfer
            currents[nodes] += change @ transfer[nodes]
            if (np.abs(currents[free]) <= self._tolerance_pu).all():
                return Reduction(topology, imposed[ports].conj().T @ currents[ports], transfer, updated=True)
            step = np.zeros_like(imposed)
            step[intact.free] = intact.factors.solve(-(currents * free[:, None])[intact.free])
        return None

    def reduce(self, topology: Topology, *, update: bool = True) -> Reduction:
        """The reduction after an event's switching."""
        return (update and self._updated(topology)) or _Solution(topology).reduction
