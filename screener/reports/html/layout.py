"""A position for every bus."""

import networkx as nx
import numpy as np

from screener.arrays import Floats
from screener.results.description import FeederDescription

_SPRING_BUSES = 400  # that layout's cost grows with their square


def _graph(atlas: FeederDescription) -> "nx.Graph[int]":
    """With one more node, −1, that is joined to a root in each connected part."""
    graph: nx.Graph[int] = nx.empty_graph(len(atlas.buses))
    graph.add_edges_from(zip(atlas.branch_from, atlas.branch_to, strict=True))
    roots = [min(part & set(atlas.source_bus) or part) for part in nx.connected_components(graph)]
    graph.add_edges_from((-1, root) for root in roots)
    return graph


def _as_tree(graph: "nx.Graph[int]") -> Floats:
    """Depth from the source runs to the right, and each bus is level with the middle of its branches."""
    tree, depth = nx.bfs_tree(graph, -1), nx.single_source_shortest_path_length(graph, -1)
    places, leaves = np.zeros((len(graph), 2)), 0
    for bus in nx.dfs_postorder_nodes(tree, -1):
        below = list(tree[bus])
        leaves += not below
        places[bus] = depth[bus], places[below, 1].mean() if below else leaves
    return np.asarray(places[:-1] / np.maximum(np.ptp(places[:-1], axis=0), 1) * [1.6, 1])


def _drawn(atlas: FeederDescription) -> Floats:
    graph = _graph(atlas)
    places = _as_tree(graph)
    if not 2 < len(places) <= _SPRING_BUSES:
        return places
    if graph.degree[-1] == 1:
        graph.remove_node(-1)
    shaken = np.vstack([places, [-0.1, 0.5]]) + np.random.default_rng(0).normal(0, 0.01, (len(places) + 1, 2))
    found = nx.kamada_kawai_layout(graph, pos={bus: shaken[bus] for bus in graph})
    places = np.array([found[bus] for bus in range(len(places))])
    return np.asarray(places @ np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[2].T)  # lying flat


def _without_placeholders(places: Floats) -> Floats:
    """Files put unknown buses at (0, 0), which can be far from all the others."""
    at_zero = np.asarray(~places.any(axis=1))
    others = places[~at_zero & np.isfinite(places).all(axis=1)]
    far = len(others) > 2 and np.abs(others).max(axis=1).min() > np.ptp(others, axis=0).max()
    return np.where((at_zero & far)[:, None], np.nan, places)


def bus_positions(atlas: FeederDescription) -> tuple[Floats, bool]:
    """(buses, 2) with north up, and whether they are real. A bus with no coordinates joins its nearest neighbour."""
    places = _without_placeholders(np.column_stack([atlas.bus_x, atlas.bus_y]))
    known = np.asarray(np.isfinite(places).all(axis=1))
    if known.mean() < 0.3 or not np.ptp(places[known], axis=0).any():
        return _drawn(atlas), False
    if (np.abs(places[known]) < [180, 85]).all() and (np.ptp(places[known], axis=0) < 1).all():  # in degrees
        places[:, 0] *= np.cos(np.radians(places[known, 1].mean()))
    graph = _graph(atlas)
    graph.remove_node(-1)
    graph.add_edges_from((-1, int(bus)) for bus in np.flatnonzero(known))
    for parent, bus in nx.bfs_edges(graph, -1):
        places[bus] = places[bus] if known[bus] else places[parent]
    return np.where(np.isfinite(places), places, places[known].min(axis=0)), True
