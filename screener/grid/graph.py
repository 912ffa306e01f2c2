"""Connectivity of graphs whose edges are pairs of node numbers, held in integer arrays of shape (pairs, 2).

The rest of `screener.grid` uses this to find which nodes or buses are still joined after switching.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from screener.arrays import Bools, Ints
from screener.grid.network import GROUND

NO_PAIRS = np.empty((0, 2), np.int64)  # put first in a concatenation, which numpy refuses for an empty list


def components(size: int, pairs: Iterable[Ints]) -> Ints:
    """Label the nodes 0 to `size` − 1 so that two have the same label if a path of edges joins them.

    `pairs` is any number of arrays of edges. An edge to GROUND joins nothing. The labels count up from 0.
    """
    start, end = np.concatenate([NO_PAIRS, *pairs]).T
    keep = (start != GROUND) & (end != GROUND)
    graph = sparse.coo_array((np.ones(keep.sum()), (start[keep], end[keep])), shape=(size, size))
    _, labels = connected_components(graph, directed=False)
    return np.asarray(labels, dtype=np.int64)


def chain(nodes: Sequence[int] | Ints) -> Ints:
    """Return the edges from each of the nodes to the next, which together join them all."""
    return np.column_stack([nodes[:-1], nodes[1:]]).astype(np.int64)


class ElementEdges(NamedTuple):
    """The edges of many network elements (lines, transformers and so on), each marked with its element."""

    nodes: Ints  # (pairs, 2): the two ends of each edge
    element: Ints  # (pairs,): the index of the element that the edge belongs to

    @classmethod
    def of(cls, edges_by_element: Sequence[Ints]) -> Self:
        """Gather one array of edges for each element."""
        counts = [len(edges) for edges in edges_by_element]
        return cls(
            nodes=np.concatenate([NO_PAIRS, *edges_by_element]),
            element=np.repeat(np.arange(len(edges_by_element)), counts),
        )

    def nodes_in_service(self, in_service: Bools) -> Ints:
        """Return the edges (pairs, 2) of the elements that are marked in `in_service` (elements,)."""
        return self.nodes[in_service[self.element]]
