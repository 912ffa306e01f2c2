"""Dividing a switched network into groups of sources that affect each other.

`Topology.groups` calls `find_groups`. Each group later becomes an island with a dynamic model of its own.

A terminal is an ideal voltage source: a microgrid or a stiff grid. A node is one conductor of one bus. The voltage of a
stiff grid's nodes never moves, so no disturbance passes through them. Two microgrids that are connected only by way of
those nodes are therefore independent, and the same grid can belong to several groups.

So the grids' nodes are taken out of the network, and the connected components of what remains are found. A component
with microgrids forms a group, together with the grids that it is attached to.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Ints
from screener.grid.graph import ElementEdges, chain, components
from screener.grid.network import GROUND, Element, Network

_NO_GRID = -1  # in place of a terminal's index, for a node whose voltage no grid sets


class Group(NamedTuple):
    """Sources that affect each other, and the nodes whose voltages depend on them."""

    terminals: tuple[int, ...]  # indices into the network's terminals: microgrids first, then grids
    nodes: Ints  # node numbers, in ascending order


class _GridAttachment(NamedTuple):
    """An element or a load that is connected directly to a grid's nodes."""

    grids: set[int]  # the terminal indices of the grids that it touches
    other_nodes: Ints  # its nodes that are neither a grid's nor GROUND


def find_groups(
    network: Network, *, terminals: Sequence[int], elements: Sequence[Element], links: ElementEdges, in_service: Bools
) -> tuple[Group, ...]:
    """Return the groups with microgrids, ordered by their first microgrids, then one for all that only grids feed.

    `terminals` are the indices of the sources that are connected. `links.nodes` (pairs, 2) are the pairs of nodes that
    an element couples electrically, and `links.element` (pairs,) is that element's index in `elements`. The mask
    `in_service` (elements,) marks those that count. Nodes that are coupled to no source are in no group.
    """
    grids = [index for index in terminals if network.terminals[index].is_grid]
    microgrids = [index for index in terminals if not network.terminals[index].is_grid]
    grid_of_node = np.full(network.size, _NO_GRID)
    for grid in grids:
        grid_of_node[network.terminals[grid].port.nodes] = grid
    is_grid_node = grid_of_node != _NO_GRID

    link_is_at_grid = in_service[links.element] & is_grid_node[links.nodes].any(axis=1)
    elements_at_grid = [elements[index] for index in np.unique(links.element[link_is_at_grid])]
    attachments = _grid_attachments(network, elements_at_grid, grid_of_node)

    edges = [
        _without_grid_nodes(np.concatenate([links.nodes_in_service(in_service), network.loads.nodes]), is_grid_node)
    ]
    # An element's links may have joined its other nodes only by way of a grid's node, so `chain` joins them again.
    edges += [chain(attachment.other_nodes) for attachment in attachments]
    # The phases of a microgrid move together, even if nothing in the network couples them.
    edges += [chain(network.terminals[microgrid].port.nodes) for microgrid in microgrids]
    component_of_node = components(network.size, edges)

    grids_of_component: dict[int, set[int]] = defaultdict(set)
    for attachment in attachments:
        if len(attachment.other_nodes) > 0:
            component = int(component_of_node[attachment.other_nodes[0]])
            grids_of_component[component].update(attachment.grids)

    microgrids_of_component: dict[int, list[int]] = defaultdict(list)
    for microgrid in microgrids:
        first_node = network.terminals[microgrid].port.nodes[0]
        microgrids_of_component[int(component_of_node[first_node])].append(microgrid)

    groups = []
    for component, members in microgrids_of_component.items():
        attached_grids = sorted(grids_of_component.get(component, ()))
        groups.append(
            Group(terminals=(*members, *attached_grids), nodes=np.flatnonzero(component_of_node == component))
        )
    if grids:
        without_microgrids = [component for component in grids_of_component if component not in microgrids_of_component]
        fed_by_grids_only = np.isin(component_of_node, without_microgrids) | is_grid_node
        groups.append(Group(terminals=tuple(grids), nodes=np.flatnonzero(fed_by_grids_only)))
    return tuple(groups)


def _without_grid_nodes(edges: Ints, is_grid_node: Bools) -> Ints:
    """Return the edges (pairs, 2) of which neither end is GROUND or a grid's node."""
    ungrounded = edges[(edges[:, 0] != GROUND) & (edges[:, 1] != GROUND)]
    at_grid = is_grid_node[ungrounded[:, 0]] | is_grid_node[ungrounded[:, 1]]
    return np.asarray(ungrounded[~at_grid])


def _grid_attachments(
    network: Network, elements_at_grid: Sequence[Element], grid_of_node: Ints
) -> list[_GridAttachment]:
    """Describe each of these elements, and each load that is connected to a grid's node."""
    load_nodes = network.loads.nodes  # (entries, 2): the two nodes of each phase of each load
    # GROUND is -1, which as an index reads the last node's entry. The second test discards that.
    load_is_at_grid = ((grid_of_node[load_nodes] != _NO_GRID) & (load_nodes != GROUND)).any(axis=1)
    element_nodes = [element.nodes for element in elements_at_grid]

    attachments = []
    for nodes in [*element_nodes, *load_nodes[load_is_at_grid]]:
        ungrounded = nodes[nodes != GROUND]
        grids = grid_of_node[ungrounded]
        attachments.append(
            _GridAttachment(grids=set(grids[grids != _NO_GRID].tolist()), other_nodes=ungrounded[grids == _NO_GRID])
        )
    return attachments
