"""The rated voltages of an OpenDSS circuit's transformers, sources and loads, and where each is connected.

`voltage_bases` chooses each bus's base from these nameplates, and `services` finds from them between which nodes the
voltage limits apply. Two groupings serve both. A *wire* is a set of nodes that lines join, open or closed, such as
phase A of a whole feeder. A *voltage zone* is a set of buses that lines or regulators join, with no other transformer
between. A *return* is earth or a neutral.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Ints
from screener.feeders.opendss.elements import ElementReader, Primitive, class_of, numbers_in
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.loads import Device
from screener.feeders.opendss.sources import GridSource
from screener.feeders.opendss.supported_classes import TRANSFORMER_CLASSES
from screener.grid.graph import chain, components
from screener.grid.network import GROUND

_SOURCE_KVA = np.inf  # a source outweighs any transformer


class RatedPhase(NamedTuple):
    """One phase of a transformer's winding, of a source, or of a load or generator."""

    nodes: tuple[int, int]  # between which it lies; if either is a phase, the first is
    volts: float  # its rated voltage between them
    kva: float  # its size, by which it is weighed against others
    in_delta: bool = False  # True in a delta of several phases, which lies between lines even if a corner is earthed


@dataclass(frozen=True, eq=False)
class Nameplates:
    """All the rated phases of a circuit, with its wires and voltage zones."""

    windings: list[RatedPhase]
    sources: list[RatedPhase]
    devices: list[RatedPhase]  # loads, and the feeder's own generation
    centre_taps: list[RatedPhase]  # those of `windings` that are one half of a split-phase secondary
    node_bus: Ints  # (nodes,)
    is_phase: Bools  # (nodes + 1,): the last entry is for GROUND, whose index is -1
    wire_of_node: Ints  # (nodes + 1,): likewise; the wire of GROUND is GROUND
    circuit_of_node: Ints  # (nodes,): equal for the phases of one circuit; a bus may carry two circuits side by side
    zone_of_bus: Ints  # (buses,)

    def zone_of(self, phase: RatedPhase) -> int:
        """Return the voltage zone in which a rated phase is connected."""
        return int(self.zone_of_bus[self.node_bus[phase.nodes[0]]])


def _rated_phases(
    node_pairs: Sequence[Sequence[int]], volts: float, kva: float, is_phase: Bools, *, in_delta: bool = False
) -> list[RatedPhase]:
    """Return a rated phase for each pair of nodes, without any that touches no phase or is shorted."""
    phases = []
    for first, second in node_pairs:
        if not is_phase[first]:
            first, second = second, first
        if is_phase[first] and first != second:
            phases.append(RatedPhase((int(first), int(second)), volts, kva, in_delta))
    return phases


def _windings(engine: Engine, name: str, primitive: Primitive, is_phase: Bools) -> list[list[RatedPhase]]:
    """Return the phases of each winding of a transformer."""
    engine.Circuit.SetActiveElement(name)
    count = engine.CktElement.NumPhases()
    connections = engine.Properties.Value("conns").lower().strip("[] ").replace(",", " ").split()
    terminals = primitive.nodes.reshape(len(primitive.buses), -1).tolist()  # each has its phases, and then a neutral
    windings = []
    rated_kv = numbers_in(engine.Properties.Value("kvs"))
    rated_kva = numbers_in(engine.Properties.Value("kvas"))
    for nodes, connection, kv, kva in zip(terminals, connections, rated_kv, rated_kva, strict=True):
        in_delta = count > 1 and connection == "delta"
        volts = 1e3 * kv
        if in_delta:
            corners = max(count, 3)  # two phases make an open delta on three conductors
            node_pairs = [(nodes[phase], nodes[(phase + 1) % corners]) for phase in range(count)]
        elif class_of(name) == "autotrans":  # both its windings are rated from the neutral of the common one
            node_pairs = [(nodes[phase], GROUND) for phase in range(count)]
        else:
            node_pairs = [(nodes[phase], nodes[count]) for phase in range(count)]
        if count > 1 and not in_delta:  # OpenDSS rates a wye of several phases from line to line
            volts /= np.sqrt(3)
        windings.append(_rated_phases(node_pairs, volts, kva, is_phase, in_delta=in_delta))
    return windings


def _centre_taps(
    transformers: Sequence[list[list[RatedPhase]]], node_bus: Ints, is_phase: Bools, wire_of_node: Ints
) -> list[RatedPhase]:
    """Return the halves of split-phase secondaries, as in a 120/240 V service.

    These are single-phase windings from different lines of one bus to a return, whose primaries lie across the same two
    wires. They may belong to one transformer or to two.
    """
    halves: dict[tuple[frozenset[int], int], list[RatedPhase]] = defaultdict(list)
    for windings in transformers:
        if any(len(phases) != 1 for phases in windings):
            continue
        (primary,), *secondaries = sorted(windings, key=lambda phases: -phases[0].volts)
        primary_wires = frozenset(wire_of_node[list(primary.nodes)].tolist())
        for (secondary,) in secondaries:
            line, other_end = secondary.nodes
            if not is_phase[other_end]:
                halves[primary_wires, node_bus[line]].append(secondary)
    return [half for group in halves.values() if len({half.nodes[0] for half in group}) > 1 for half in group]


def _circuits(windings: Sequence[list[RatedPhase]], wire_edges: Sequence[Ints], is_phase: Bools) -> Ints:
    """Return a label for each node, which is equal for the wires of the phases of one winding or source."""
    edges = list(wire_edges)
    for phases in windings:
        edges.append(chain([node for phase in phases for node in phase.nodes if is_phase[node]]))
    return components(len(is_phase) - 1, edges)


def _is_regulator(windings: Sequence[list[RatedPhase]], is_phase: Bools) -> bool:
    """Return whether a transformer's windings are all rated and connected alike, so that it changes no voltage base."""
    kinds = {(phase.volts, phase.in_delta or is_phase[phase.nodes[1]]) for phases in windings for phase in phases}
    return len(kinds) == 1


def read_nameplates(
    reader: ElementReader,
    passive: Mapping[str, Primitive],
    sources: Sequence[GridSource],
    devices: Sequence[Device],
    is_phase: Bools,
) -> Nameplates:
    """Read the ratings of these elements, which go by `class.name`. `passive` includes the ties, as when closed.

    `is_phase` (nodes + 1,) is False for the neutrals, and for GROUND in its last entry.
    """
    engine = reader.engine
    node_bus = np.array([reader.bus_index[bus] for bus, _ in reader.node_index], np.int64)
    transformers = []
    wire_edges = []
    zone_edges = []
    for name, primitive in passive.items():
        bus_edges = chain([reader.bus_index[bus] for bus in primitive.buses])
        if class_of(name) in TRANSFORMER_CLASSES:
            windings = _windings(engine, name, primitive, is_phase)
            transformers.append(windings)
            if _is_regulator(windings, is_phase):
                zone_edges.append(bus_edges)
        elif primitive.is_series or class_of(name) == "line":  # a line may also join two sets of nodes of one bus
            wire_edges.append(primitive.conductor_ends)
            if is_phase[primitive.conductor_ends].all(axis=1).any():  # a neutral alone may join two voltage levels
                zone_edges.append(bus_edges)
    wire_of_node = np.append(components(len(node_bus), wire_edges), GROUND)

    source_windings = [
        _rated_phases(source.primitive.conductor_ends.tolist(), source.rated_volts, _SOURCE_KVA, is_phase)
        for source in sources
    ]
    all_windings = [phases for windings in transformers for phases in windings]
    device_phases = []
    for device in devices:
        node_pairs = device.phase_nodes.tolist()
        in_delta = len({second for _, second in node_pairs}) > 1  # the phases of a wye share their second node
        device_phases += _rated_phases(node_pairs, device.phase_volts, device.nominal_kw, is_phase, in_delta=in_delta)
    return Nameplates(
        windings=[phase for phases in all_windings for phase in phases],
        sources=[phase for phases in source_windings for phase in phases],
        devices=device_phases,
        centre_taps=_centre_taps(transformers, node_bus, is_phase, wire_of_node),
        node_bus=node_bus,
        is_phase=is_phase,
        wire_of_node=wire_of_node,
        circuit_of_node=_circuits([*all_windings, *source_windings], wire_edges, is_phase),
        zone_of_bus=components(len(reader.bus_index), zone_edges),
    )
