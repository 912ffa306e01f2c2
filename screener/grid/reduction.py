"""Splitting a network into islands, and Kron reduction of each onto its sources.

With Y the nodal matrix and T the node voltages that each terminal's phasor produces, the reduced matrix is
Tᴴ Y T. Every phase is eliminated before the projection onto the phasors, which is exact for balanced sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from screener.arrays import Complexes, Ints
from screener.grid.network import GROUND, Element, Network
from screener.grid.topology import Topology, components


@dataclass(frozen=True, eq=False)
class Island:
    """A connected part of the network that holds at least one source."""

    terminals: tuple[int, ...]  # indices into the network's terminals, microgrids first
    admittance: Complexes  # (t, t)
    nodes: Ints  # (k,)
    transfer: Complexes  # (k, t): the voltages at `nodes` are `transfer @ phasors`


def nodal_matrix(network: Network, elements: Sequence[Element]) -> sparse.csr_array:
    """The admittance matrix of `elements` and the network's loads."""
    loads = network.loads
    groups = [(loads.nodes, loads.admittance[:, None, None] * np.array([[1, -1], [-1, 1]]))]
    for order in sorted({len(element.nodes) for element in elements}):
        alike = [element for element in elements if len(element.nodes) == order]
        groups.append((np.array([e.nodes for e in alike]), np.array([e.admittance for e in alike])))
    rows = np.concatenate([np.broadcast_to(nodes[:, :, None], y.shape).ravel() for nodes, y in groups])
    columns = np.concatenate([np.broadcast_to(nodes[:, None, :], y.shape).ravel() for nodes, y in groups])
    values = np.concatenate([y.ravel() for _, y in groups])
    keep = (rows != GROUND) & (columns != GROUND) & (values != 0)
    return sparse.coo_array((values[keep], (rows[keep], columns[keep])), shape=(network.size,) * 2).tocsr()


def _solve(matrix: sparse.csc_array, right: Complexes) -> Complexes:
    try:
        factors = splu(matrix)
    except RuntimeError:
        # A floating conductor or an ungrounded winding has no voltage of its own. A leak gives it one.
        factors = splu((matrix + sparse.diags_array(1e-13 * (1 + np.abs(matrix.diagonal())))).tocsc())
    return np.asarray(factors.solve(right), dtype=complex)


def _reduce(network: Network, matrix: sparse.csr_array, nodes: Ints, terminals: list[int], earthed: Ints) -> Island:
    imposed = np.zeros((network.size, len(terminals)), complex)
    for column, index in enumerate(terminals):
        port = network.terminals[index].port
        imposed[port.nodes, column] = port.phasors
    imposed[earthed] = 0
    voltages = imposed.copy()
    free = nodes[~imposed[nodes].any(axis=1) & ~np.isin(nodes, earthed)]
    if len(free):
        voltages[free] = _solve(matrix[free][:, free].tocsc(), -(matrix[free] @ imposed))
    return Island(tuple(terminals), imposed.conj().T @ (matrix @ voltages), nodes, voltages[nodes])


def islands(network: Network, topology: Topology, fault_bus: str | None = None) -> list[Island]:
    """The reduced model of every part that has a source, in the order of their first terminals.

    A fault holds all phases of its bus at zero. An ideal source on that bus then delivers no active power,
    as it would behind any pure reactance.
    """
    earthed = np.zeros(0, np.int64) if fault_bus is None else network.nodes_of(fault_bus)
    matrix = nodal_matrix(network, topology.elements)
    ports = [network.terminals[index].port.nodes for index in topology.terminals]
    label = components(
        network.size,
        [np.column_stack(matrix.nonzero()), *(np.column_stack([nodes[:-1], nodes[1:]]) for nodes in ports)],
    )
    members: dict[int, list[int]] = {}
    for index, nodes in zip(topology.terminals, ports, strict=True):
        members.setdefault(int(label[nodes[0]]), []).append(index)
    return [_reduce(network, matrix, np.flatnonzero(label == part), held, earthed) for part, held in members.items()]


def node_voltages(network: Network, parts: Sequence[Island]) -> Complexes:
    """Voltages (nodes + 1,) at the terminals' present phasors. The last entry, at GROUND, is zero."""
    voltages = np.zeros(network.size + 1, complex)
    for part in parts:
        voltages[part.nodes] = part.transfer @ [network.terminals[index].phasor for index in part.terminals]
    return voltages


def independent_parts(island: Island, microgrids: int) -> list[Island]:
    """Split an island at its stiff grids, through which microgrids cannot feel each other.

    Terminals below `microgrids` are microgrids. Every part has all the grids, and the nodes that its own microgrids
    affect; the first also has those that none does.
    """
    count = sum(index < microgrids for index in island.terminals)
    affects = island.transfer[:, :count] != 0
    linked = (island.admittance[:count, :count] != 0) | (affects.T.astype(float) @ affects > 0)
    label = components(count, [np.argwhere(linked)])
    if not label.any():
        return [island]
    owner, parts = np.where(affects.any(axis=1), label[affects.argmax(axis=1)], 0), []
    for part in range(label.max() + 1):
        held = np.append(np.flatnonzero(label == part), np.arange(count, len(island.terminals)))
        terminals, transfer = tuple(island.terminals[k] for k in held), island.transfer[owner == part][:, held]
        parts.append(Island(terminals, island.admittance[np.ix_(held, held)], island.nodes[owner == part], transfer))
    return parts
