"""Converting the circuit in an OpenDSS engine to a multi-phase network in per unit.

`OpenDssFeeder` makes a `Circuit` from an engine (an instance of the OpenDSS solver) that has compiled the model.
Its power flow then calls `Circuit.network` after each of the engine's solutions, for the latest loads and taps.

A node is one conductor of one bus, and a primitive is an element's own admittance matrix, in siemens. A tie is a branch
that is open before any event, and its stub is what it still charges from its connected end. Elements go by
`class.name` in lower case. The engine answers questions about one element at a time, which is called the active one.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from screener.arrays import Bools, Complexes, Floats, Ints
from screener.errors import InputError
from screener.feeders.feeder import check_size
from screener.feeders.opendss.elements import (
    ElementReader,
    Primitive,
    activate_each_enabled,
    rebuild_matrices,
    without_class,
)
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.loads import Device, read_device, solved_admittances
from screener.feeders.opendss.nameplates import read_nameplates
from screener.feeders.opendss.notes import circuit_notes
from screener.feeders.opendss.passive import read_passive_elements
from screener.feeders.opendss.services import find_services
from screener.feeders.opendss.supported_classes import DEVICE_CLASSES, refuse_unsupported_elements
from screener.feeders.opendss.voltage_bases import bus_base_volts
from screener.grid.network import GROUND, STIFFEST_PU, Branch, Element, Loads, Network, Port

_TRANSFORMER_CLASSES = ("transformer", "autotrans")
_CONTROLLED_CLASSES = (*_TRANSFORMER_CLASSES, "capacitor")  # controls change their admittances during a solution
_PHASE_NUMBERS = (1, 2, 3)  # OpenDSS's numbers for the phase nodes of a bus; higher ones are neutrals
_SWITCH_SIEMENS = 500  # switches are not always flagged, so a line of under 2 mΩ counts as one
_OPEN_END_LEAK_SIEMENS = 1e-11  # above the token admittance that the engine leaves at an open conductor
_NO_NODE_PAIRS = np.empty((0, 2), np.int64)
# By the first letter of a source's sequence (positive, negative or zero): -1 if each phase lags the one before, 1 if it
# leads, and 0 if all are in phase.
_PHASE_ROTATION = {"p": -1, "n": 1, "z": 0}


def _keep_windings_from_floating(engine: Engine) -> None:
    """Give a tiny admittance to ground to each transformer that has none, or an ungrounded winding has no solution."""
    for name in activate_each_enabled(engine, _TRANSFORMER_CLASSES):
        if float(engine.Properties.Value("ppm_antifloat")) == 0:
            engine.Text.Command(f'edit "{name}" ppm_antifloat=1')


class Circuit:
    """The circuit in an engine, with a fixed numbering of its buses and nodes."""

    def __init__(self, engine: Engine, base_mva: float) -> None:
        self._engine = engine
        self._base_mva = base_mva
        refuse_unsupported_elements(engine)
        _keep_windings_from_floating(engine)
        rebuild_matrices(engine)
        self._reader = ElementReader(engine)
        check_size(len(self._reader.bus_index))

        self._flagged_switches = {f"line.{engine.Lines.Name()}" for _ in engine.Lines if engine.Lines.IsSwitch()}
        # Primitives by name: `closed` has those in service, `ties` the open branches as they are when closed, and
        # `stubs` the open branches as they stand.
        self._passive = read_passive_elements(self._reader)
        self._devices: list[Device] = []  # the loads and the feeder's own generation
        for _ in activate_each_enabled(engine, DEVICE_CLASSES):
            nodes = self._reader.active_nodes(self._reader.active_buses())
            self._devices.append(read_device(engine, nodes))
        self._sources = {name: self._reader.read_active() for name in activate_each_enabled(engine, ("vsource",))}

        # The arrays (nodes + 1,) end with an entry for GROUND, whose index is -1.
        node_names = self._reader.node_index  # its keys, in the nodes' order, are (bus, OpenDSS's number on that bus)
        self._is_phase: Bools = np.array([number <= max(_PHASE_NUMBERS) for _, number in node_names] + [False])
        passive = self._passive.closed | self._passive.ties
        nameplates = read_nameplates(self._reader, passive, self._sources, self._devices, self._is_phase)
        self._services = find_services(nameplates)
        self.base_volts, self.base_notes = bus_base_volts(self._reader, nameplates)  # line to neutral, by bus
        self._node_base_volts: Floats = np.array([self.base_volts[bus] for bus, _ in node_names] + [1.0])

        self._elements_pu: dict[str, Element] = {}  # every passive element, with the ties as they are when closed
        for name, primitive in (self._passive.closed | self._passive.ties).items():
            self._elements_pu[name] = self._element_pu(name, primitive)

    def network(self, *, solved: bool) -> Network:
        """Return the circuit as a network.

        With `solved`, loads, taps and capacitors are as in the engine's last solution. Without it, loads are nominal.
        """
        if solved:
            self._update_taps_and_capacitors()
        bus_index = self._reader.bus_index
        shunt_names = [name for name, primitive in self._passive.closed.items() if not primitive.is_series]
        network = Network(
            base_mva=self._base_mva,
            buses=tuple(bus_index),
            bus_kv=np.array([self.base_volts[bus] for bus in bus_index]) * 3**0.5 / 1e3,
            node_bus=np.array([bus_index[bus] for bus, _ in self._reader.node_index]),
            is_phase=self._is_phase[:-1],
            branches=self._branches(),
            shunts=tuple(self._elements_pu[name] for name in shunt_names),
            loads=self._loads(solved=solved),
            services=self._services,
            terminals=(),
        )
        for name, primitive in self._sources.items():
            network = self._with_grid_source(network, name, primitive)
        return network

    def notes(self) -> list[str]:
        """Return the notes for the user on generation, controls and disabled elements. The engine must have solved."""
        return self.base_notes + circuit_notes(self._engine, self._devices, tie_names=self._passive.ties.keys())

    def phase_nodes(self, bus: str) -> Ints:
        """Return the nodes of phases 1, 2 and 3, as far as the bus has them."""
        node_index = self._reader.node_index
        return np.array([node_index[bus, phase] for phase in _PHASE_NUMBERS if (bus, phase) in node_index], np.int64)

    def ground_through_high_resistance(self, nodes: Ints) -> None:
        """Ground these nodes through 1 GΩ in the engine, which cannot solve floating ones. The network is unchanged."""
        node_names = list(self._reader.node_index)
        for node in nodes:
            if node >= len(node_names):  # a node behind a source's impedance, which only the network has
                continue
            bus, number = node_names[node]
            self._engine.Text.Command(f'new "reactor.screener_{bus}_{number}" phases=1 bus1="{bus}.{number}" r=1e9 x=1')

    def _admittance_pu(self, nodes: Ints, siemens: Complexes) -> Complexes:
        """Convert an admittance matrix between these nodes to per unit."""
        base_volts = self._node_base_volts[nodes]
        return np.outer(base_volts, base_volts) * siemens / (self._base_mva * 1e6)

    def _element_pu(self, name: str, primitive: Primitive) -> Element:
        """Convert a passive element to per unit, and find its paths: the node pairs between which it carries supply."""
        admittance = self._admittance_pu(primitive.nodes, primitive.siemens)
        if not np.isfinite(admittance).all():
            raise InputError(f"{name} has no finite admittance; check its impedance")
        if not primitive.is_series:
            return Element(primitive.nodes, admittance, paths=_NO_NODE_PAIRS)
        if name.startswith(_TRANSFORMER_CLASSES):  # supply passes between any two nodes that its matrix couples
            return Element(primitive.nodes, admittance, paths=primitive.nodes[np.argwhere(admittance != 0)])
        # Mutual coupling links a line's phases in the matrix, but supply passes only along each closed conductor.
        conductor_ends = primitive.nodes.reshape(2, -1).T  # `nodes` lists one end's conductors, then the other's
        # A near-ideal switch is scaled down to the largest admittance that keeps the network well conditioned.
        excess_factor = max(1.0, np.abs(admittance).max() / STIFFEST_PU)
        return Element(primitive.nodes, admittance / excess_factor, paths=conductor_ends[primitive.closed_conductors])

    def _update_taps_and_capacitors(self) -> None:
        """Read the transformers and capacitors again, and convert those that a control has changed."""
        closed = self._passive.closed
        for name in closed:
            if not name.startswith(_CONTROLLED_CLASSES):
                continue
            self._engine.Circuit.SetActiveElement(name)
            primitive = self._reader.read_active()
            if not np.array_equal(primitive.siemens, closed[name].siemens):
                closed[name] = primitive
                self._elements_pu[name] = self._element_pu(name, primitive)

    def _stub_pu(self, name: str) -> Element | None:
        """Return a tie's stub in per unit, without the engine's leak at the open end; None if the branch has none."""
        primitive = self._passive.stubs.get(name)
        if primitive is None:
            return None
        element = self._element_pu(name, primitive)
        admittance = np.where(np.abs(primitive.siemens) > _OPEN_END_LEAK_SIEMENS, element.admittance, 0)
        return Element(element.nodes, admittance, paths=_NO_NODE_PAIRS)

    def _is_switch(self, name: str, primitive: Primitive) -> bool:
        """Return whether a branch is flagged as a switch, or is a line of so little impedance that it must be one."""
        if name in self._flagged_switches:
            return True
        return name.startswith("line.") and bool(np.abs(primitive.siemens).max() > _SWITCH_SIEMENS)

    def _branches(self) -> tuple[Branch, ...]:
        """Return the series elements, closed and open.

        A branch goes by its name without the class. Where several share that name, all but a line keep their class.
        """
        primitives = self._passive.closed | self._passive.ties
        series = {name: primitive for name, primitive in primitives.items() if primitive.is_series}
        name_counts = Counter(without_class(name) for name in series)
        branches = []
        for name, primitive in series.items():
            short_name = without_class(name)
            goes_by_short_name = name_counts[short_name] == 1 or name.startswith("line.")
            element = self._elements_pu[name]
            joins_phases = self._is_phase[element.paths].all(axis=1)  # a neutral alone supplies nothing
            branch = Branch(
                name=short_name if goes_by_short_name else name,
                buses=primitive.buses,
                element=replace(element, paths=element.paths[joins_phases]),
                closed=name in self._passive.closed,
                is_switch=self._is_switch(name, primitive),
                stub=self._stub_pu(name),
            )
            branches.append(branch)
        return tuple(branches)

    def _loads(self, *, solved: bool) -> Loads:
        """Return an admittance for each phase of each load and generator: as last solved, or else nominal."""
        node_pairs = [_NO_NODE_PAIRS]
        siemens: list[complex] = []
        nominal_kw = []
        for device in self._devices:
            phase_count = len(device.phase_conductors)
            node_pairs.append(device.nodes[device.phase_conductors])
            nominal_kw.extend([device.nominal_kw] * phase_count)
            if solved:
                siemens.extend(solved_admittances(self._engine, device))
            else:
                siemens.extend([device.nominal_siemens] * phase_count)
        nodes = np.concatenate(node_pairs)
        base_volts = self._node_base_volts[nodes.max(axis=1)]  # of a pair, the larger node is the one not at GROUND
        admittance_pu = np.array(siemens, complex) * base_volts**2 / (self._base_mva * 1e6)
        return Loads(nodes=nodes, admittance=admittance_pu, nominal_kw=np.array(nominal_kw))

    def _with_grid_source(self, network: Network, name: str, primitive: Primitive) -> Network:
        """Return the network with one of the model's `Vsource` elements added, as a voltage behind its impedance."""
        source = self._engine.Vsources
        source.Name(without_class(name))  # this makes it the active element
        phase_count = source.Phases()
        nodes = primitive.nodes[:phase_count]
        second_terminal_nodes = primitive.nodes[phase_count:]
        if (second_terminal_nodes != GROUND).any() or (nodes == GROUND).any():
            raise InputError(f"{name} is not connected between a bus and ground, which cannot be modelled")

        volts = 1e3 * source.BasekV() * source.PU()
        if phase_count != 1:  # from between adjacent lines to line-to-neutral: with three phases, divide by √3
            volts /= 2 * np.sin(np.pi / phase_count)
        phasor_pu = volts / self._node_base_volts[nodes[0]] * np.exp(1j * np.radians(source.AngleDeg()))
        sequence = self._engine.Properties.Value("sequence")
        rotation = _PHASE_ROTATION[sequence[0].lower()]
        unit_phasors = np.exp(2j * np.pi * rotation * np.arange(phase_count) / phase_count)
        return network.with_terminal(
            name=name,
            bus=primitive.buses[0],
            port=Port(nodes, unit_phasors),
            admittance=self._admittance_pu(nodes, primitive.siemens[:phase_count, :phase_count]),
            phasor=phasor_pu,
            is_grid=True,
        )
