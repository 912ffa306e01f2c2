"""Finding between which nodes of an OpenDSS circuit the voltage limits apply, and the nominal voltage there.

The limits apply to what loads see:

- Every phase of every load is judged between the two nodes that it lies between.
- Every line of every bus is judged too. Where some winding or load joins its wire to a return (earth or a neutral), it
  is judged to that return. Any other line belongs to an ungrounded or delta service, whose voltage to earth says
  nothing, so it is judged against the other lines of its circuit at the bus.

A wire is a set of nodes that lines join, and a voltage zone is a set of buses with one base; see `nameplates`.
Nominal voltages are multiples of the zone's line-to-neutral base.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from screener.feeders.opendss.nameplates import Nameplates, RatedPhase
from screener.grid.network import GROUND, Services

_THREE_PHASE_LINES = math.sqrt(3)  # the voltage between two lines, over the base
_SPLIT_PHASE_LINES = 2.0  # likewise on a centre-tapped service, such as 120/240 V
_HIGH_LEG = math.sqrt(3)  # from the third line of a centre-tapped delta to the centre tap, such as 208 V


class NominalVoltages:
    """The nominal voltage between any two nodes of a bus, as a multiple of its line-to-neutral base."""

    def __init__(self, nameplates: Nameplates) -> None:
        self._nameplates = nameplates
        self._split_phase_zones = {nameplates.zone_of(half) for half in nameplates.centre_taps}
        self._centre_tapped_wires = self._wires(nameplates.centre_taps)
        # The lines of a delta whose third corner is earthed, and so stand a full line voltage from earth.
        self.corner_earthed_wires = self._wires(
            phase for phase in nameplates.windings if phase.in_delta and not nameplates.is_phase[phase.nodes[1]]
        )

    def _wires(self, phases: Iterable[RatedPhase]) -> set[int]:
        """Return the wires of these phases' first nodes."""
        return {int(self._nameplates.wire_of_node[phase.nodes[0]]) for phase in phases}

    def between(self, line: int, other: int) -> float:
        """Return the nominal voltage from the node `line`, which is a phase, to the node `other`."""
        nameplates = self._nameplates
        is_split_phase = nameplates.zone_of_bus[nameplates.node_bus[line]] in self._split_phase_zones
        wire = nameplates.wire_of_node[line]
        if nameplates.is_phase[other] or wire in self.corner_earthed_wires:
            return _SPLIT_PHASE_LINES if is_split_phase else _THREE_PHASE_LINES
        if is_split_phase and wire not in self._centre_tapped_wires:
            return _HIGH_LEG
        return 1.0


def _returns_of_wires(nameplates: Nameplates) -> dict[int, set[int]]:
    """Return, for each phase's wire, the wires of the returns to which some winding or load joins it."""
    returns = defaultdict(set)
    for phase in [*nameplates.windings, *nameplates.devices]:
        line, other = phase.nodes
        if not nameplates.is_phase[other]:
            returns[int(nameplates.wire_of_node[line])].add(int(nameplates.wire_of_node[other]))
    return returns


def _bus_pairs(nameplates: Nameplates, corner_earthed_wires: set[int]) -> set[tuple[int, int]]:
    """Return the pairs of nodes between which the buses' lines are judged."""
    returns_of_wire = _returns_of_wires(nameplates)
    wire_of_node = nameplates.wire_of_node.tolist()
    circuit_of_node = nameplates.circuit_of_node.tolist()
    nodes_of_bus = defaultdict(list)
    for node, bus in enumerate(nameplates.node_bus.tolist()):
        nodes_of_bus[bus].append(node)

    pairs = set()
    for nodes in nodes_of_bus.values():
        lines = [node for node in nodes if nameplates.is_phase[node]]
        neutrals = [node for node in nodes if not nameplates.is_phase[node]]
        for line in lines:
            wire = wire_of_node[line]
            returns = [node for node in [*neutrals, GROUND] if wire_of_node[node] in returns_of_wire.get(wire, ())]
            if returns:
                pairs.add((line, returns[0]))
            if not returns or wire in corner_earthed_wires:
                for other in lines:
                    if wire_of_node[other] != wire and circuit_of_node[other] == circuit_of_node[line]:
                        pairs.add((min(line, other), max(line, other)))
    return pairs


def find_services(nameplates: Nameplates) -> Services:
    """Return the pairs of nodes at which a circuit's voltages are judged, with their nominal voltages."""
    nominal = NominalVoltages(nameplates)
    pairs = _bus_pairs(nameplates, nominal.corner_earthed_wires)
    pairs.update(phase.nodes for phase in nameplates.devices)
    ordered = sorted(pairs)
    return Services(
        nodes=np.array(ordered, np.int64).reshape(-1, 2),
        nominal_pu=np.array([nominal.between(line, other) for line, other in ordered]),
    )
