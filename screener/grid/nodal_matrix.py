"""The nodal admittance matrix Y of a network: building it, factorising it, and finding what switching changes in it.

Y has a row and a column for each node, which is one conductor of one bus. With V the node voltages, Y V is the current
injected at each node. Earth has the node number GROUND, and no row. `screener.grid.reduction` solves these matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from screener.arrays import Complexes, Ints
from screener.grid.network import GROUND, Element, Network
from screener.grid.topology import Topology

_RELATIVE_LEAKAGE = 1e-13  # the admittance to earth that makes a singular Y solvable, relative to its diagonal


class _ElementBatch(NamedTuple):
    """Elements that each have the same number k of nodes, stacked so that numpy can handle them at once."""

    nodes: Ints  # (elements, k)
    admittance: Complexes  # (elements, k, k): their primitive admittance matrices


class MatrixChange(NamedTuple):
    """The difference between Y after switching and Y of the intact network, which is zero outside one small block."""

    nodes: Ints  # (k,): the nodes of the elements that were switched, in ascending order
    admittance: Complexes  # (k, k): the difference in the rows and columns of those nodes


def nodal_matrix(network: Network, elements: Sequence[Element]) -> sparse.csr_array:
    """Return Y (nodes, nodes) for the given elements together with all the network's loads."""
    # A load is an admittance y between two nodes, so its primitive matrix is [[y, −y], [−y, y]].
    load_admittances = network.loads.admittance[:, None, None] * np.array([[1, -1], [-1, 1]])
    batches = [_ElementBatch(network.loads.nodes, load_admittances)]
    for node_count in sorted({len(element.nodes) for element in elements}):
        members = [element for element in elements if len(element.nodes) == node_count]
        batches.append(
            _ElementBatch(
                nodes=np.array([element.nodes for element in members]),
                admittance=np.array([element.admittance for element in members]),
            )
        )
    return _assemble(network.size, batches)


def _assemble(size: int, batches: Sequence[_ElementBatch]) -> sparse.csr_array:
    """Add entry (i, j) of each primitive matrix to Y, in the row of its i-th node and the column of its j-th."""
    rows = np.concatenate(
        [np.broadcast_to(batch.nodes[:, :, None], batch.admittance.shape).ravel() for batch in batches]
    )
    columns = np.concatenate(
        [np.broadcast_to(batch.nodes[:, None, :], batch.admittance.shape).ravel() for batch in batches]
    )
    values = np.concatenate([batch.admittance.ravel() for batch in batches])
    keep = (rows != GROUND) & (columns != GROUND) & (values != 0)
    # The conversion to CSR sums the entries that fall in the same place.
    return sparse.coo_array((values[keep], (rows[keep], columns[keep])), shape=(size, size)).tocsr()


def factorise(matrix: sparse.csr_array) -> SuperLU:
    """Return the sparse LU factors of a square block of Y."""
    try:
        return splu(matrix.tocsc())
    except RuntimeError:
        # The matrix is singular, because a floating conductor or an ungrounded winding has no definite voltage.
        # A tiny leakage from every node to earth gives it one.
        leakage = _RELATIVE_LEAKAGE * (1 + np.abs(matrix.diagonal()))
        return splu((matrix + sparse.diags_array(leakage)).tocsc())


def change_from_intact(topology: Topology) -> MatrixChange:
    """Return what the switching that led to this topology adds to the intact network's Y."""
    wiring = topology.wiring
    # `in_service` is a mask over `wiring.elements`, and `wiring.intact` is the topology before any switching.
    switched = np.flatnonzero(topology.in_service != wiring.intact.in_service)
    elements = [wiring.elements[index] for index in switched]

    # GROUND is negative, so it sorts first. It collects the earthed entries, and is dropped at the end.
    nodes = np.unique(np.concatenate([[GROUND], *(element.nodes for element in elements)]))
    change = np.zeros((len(nodes), len(nodes)), complex)
    for index, element in zip(switched, elements, strict=True):
        added = element.admittance if topology.in_service[index] else -element.admittance
        positions = np.searchsorted(nodes, element.nodes)
        np.add.at(change, np.ix_(positions, positions), added)  # unlike +=, this sums over a node that repeats
    return MatrixChange(nodes=nodes[1:], admittance=change[1:, 1:])
