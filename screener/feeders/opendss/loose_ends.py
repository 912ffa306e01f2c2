"""Finding the ties that an OpenDSS model writes as closed branches with a loose end.

`passive.PassiveReader` calls `ties_with_loose_ends`. Such a tie ends where nothing else is connected, and so carries no
load. The loose end is at a dummy bus, `X_open` in place of `X`, or at spare nodes of the real bus, `X.11.12.13` in
place of `X.1.2.3`. A node is one conductor of one bus. Closing the tie moves its loose end to the real bus or nodes.
"""

from collections import Counter
from collections.abc import Mapping

from screener.feeders.opendss.elements import ElementReader, NodeName, Primitive, activate_each_enabled, class_of
from screener.feeders.opendss.supported_classes import DEVICE_CLASSES

_DUMMY_BUS_SUFFIX = "_open"
_HIGHEST_USUAL_PHASE = 3  # spare nodes have higher numbers
_SPARE_NODE_STEP = 10  # the spare node for phase 1 is usually 11, or 21


class _Connections:
    """How many enabled elements of any class are connected to each bus, and to each node."""

    def __init__(self, reader: ElementReader, passive_nodes: Mapping[str, list[list[NodeName]]]) -> None:
        self.at_bus: Counter[str] = Counter()
        self.at_node: Counter[NodeName] = Counter()
        for terminals in passive_nodes.values():
            self._add(terminals)
        for _ in activate_each_enabled(reader.engine, (*DEVICE_CLASSES, "vsource")):
            self._add(reader.active_node_names())

    def _add(self, terminals: list[list[NodeName]]) -> None:
        nodes = {node for terminal in terminals for node in terminal}
        self.at_node.update(nodes)
        self.at_bus.update({bus for bus, _ in nodes})


def _may_be_loose(terminal: list[NodeName]) -> bool:
    bus, number = terminal[0]
    return bus.endswith(_DUMMY_BUS_SUFFIX) or number > _HIGHEST_USUAL_PHASE


def _at_the_real_bus(terminal: list[NodeName], connections: _Connections, reader: ElementReader) -> list[NodeName]:
    """Return a terminal's nodes at the bus `X` if it alone is at `X_open`, and otherwise as they are."""
    bus = terminal[0][0]
    real_bus = bus.removesuffix(_DUMMY_BUS_SUFFIX)
    if connections.at_bus[bus] > 1 or not reader.has_buses((real_bus,)):
        return terminal
    return [(real_bus, number) for _, number in terminal]


def _at_the_real_nodes(
    terminal: list[NodeName], other_end: list[NodeName], connections: _Connections, *, is_switch: bool
) -> list[NodeName]:
    """Return the nodes that one end of a line stands for if it is at spare nodes, and otherwise its own."""
    bus = terminal[0][0]
    is_spare = [number > _HIGHEST_USUAL_PHASE and connections.at_node[bus, number] == 1 for _, number in terminal]
    if not is_spare[0] or not all(is_spare[:-1]):  # only a last conductor, which is a neutral, may be connected
        return terminal
    spare_count = sum(is_spare)
    candidates = [[number % _SPARE_NODE_STEP for _, number in terminal[:spare_count]]]
    # A lone conductor that ends at a node of its own may be a neutral or an unloaded phase, unless it is a switch.
    if is_switch or spare_count >= _HIGHEST_USUAL_PHASE:
        candidates.append([number for _, number in other_end[:spare_count]])
    for numbers in candidates:
        real_nodes = [(bus, number) for number in numbers]
        are_in_use = all(connections.at_node[node] > 0 and node not in terminal for node in real_nodes)
        if are_in_use and 0 not in numbers:
            return real_nodes + terminal[spare_count:]
    return terminal


def ties_with_loose_ends(reader: ElementReader, enabled: Mapping[str, Primitive]) -> dict[str, Primitive]:
    """Return those of the enabled passive elements that have a loose end, each with that end connected."""
    node_names = list(reader.node_index)
    passive_nodes = {name: primitive.node_names(node_names) for name, primitive in enabled.items()}
    candidates = [name for name in enabled if enabled[name].is_series and any(map(_may_be_loose, passive_nodes[name]))]
    if not candidates:
        return {}

    connections = _Connections(reader, passive_nodes)
    ties = {}
    for name in candidates:
        terminals = [_at_the_real_bus(terminal, connections, reader) for terminal in passive_nodes[name]]
        if class_of(name) == "line":
            reader.engine.Lines.Name(name.removeprefix("line."))
            is_switch = reader.engine.Lines.IsSwitch()
            start, end = terminals
            terminals = [
                _at_the_real_nodes(start, end, connections, is_switch=is_switch),
                _at_the_real_nodes(end, start, connections, is_switch=is_switch),
            ]
        buses = tuple(terminal[0][0] for terminal in terminals)
        if terminals != passive_nodes[name] and len(set(buses)) > 1:
            ties[name] = enabled[name]._replace(buses=buses, nodes=reader.nodes(terminals))
    return ties
