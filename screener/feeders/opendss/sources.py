"""Reading an OpenDSS circuit's voltage sources (`Vsource`), and connecting them to a network as its grids.

`circuit.Circuit` calls these functions. Each phase of a source is an ideal voltage in series with the source's
impedance, between a node of its first terminal and a node of its second. The second is usually earth, and may be a
neutral or another phase. The engine (the OpenDSS solver) answers questions about one element, called the active one.
"""

from dataclasses import dataclass, replace

import numpy as np

from screener.arrays import Bools, Complexes
from screener.errors import InputError
from screener.feeders.opendss.elements import ElementReader, Primitive, without_class
from screener.feeders.opendss.per_unit import PerUnit
from screener.grid.network import GROUND, Element, Network, Port

_SAME_FREQUENCY_HZ = 1e-3  # OpenDSS gives no voltage to a source that is further than this from the circuit's frequency
# By the first letter of a source's sequence (positive, negative or zero): -1 if each phase lags the one before, 1 if it
# leads, and 0 if all are in phase.
_PHASE_ROTATION = {"p": -1, "n": 1, "z": 0}


@dataclass(frozen=True, eq=False)
class GridSource:
    """A `Vsource` as the engine holds it."""

    name: str  # `vsource.name`
    primitive: Primitive  # its impedance, between its two terminals
    rated_volts: float  # of one phase
    first_phase_volts: complex  # the ideal voltage of its first phase
    unit_phasors: Complexes  # (phases,): the voltage of each phase over that of the first

    @property
    def volts(self) -> Complexes:
        """The ideal voltage of each phase."""
        return self.first_phase_volts * self.unit_phasors

    @property
    def is_open(self) -> bool:
        """Whether all its phases are open."""
        return len(self.primitive.closed_conductors) == 0


def read_source(reader: ElementReader, name: str) -> GridSource:
    """Read the enabled source that has this name."""
    engine = reader.engine
    source = engine.Vsources
    source.Name(without_class(name))  # this makes it the active element
    circuit_hz = engine.Solution.Frequency()
    if abs(source.Frequency() - circuit_hz) > _SAME_FREQUENCY_HZ:
        raise InputError(
            f"{name} is a {source.Frequency():g} Hz source in a {circuit_hz:g} Hz circuit, so OpenDSS gives it no "
            f"voltage; put `Set DefaultBaseFrequency={source.Frequency():g}` before `New Circuit`, or change the "
            "source's frequency"
        )
    phase_count = source.Phases()
    # `basekv` is between adjacent lines, and so √3 times a phase's voltage if there are three.
    between_lines = 2 * np.sin(np.pi / phase_count) if phase_count != 1 else 1.0
    volts = 1e3 * source.BasekV() * source.PU() / between_lines
    rotation = _PHASE_ROTATION[engine.Properties.Value("sequence")[0].lower()]
    return GridSource(
        name=name,
        primitive=reader.read_active(),
        rated_volts=1e3 * source.BasekV() / between_lines,
        first_phase_volts=volts * np.exp(1j * np.radians(source.AngleDeg())),
        unit_phasors=np.exp(2j * np.pi * rotation * np.arange(phase_count) / phase_count),
    )


def with_grid_source(network: Network, source: GridSource, per_unit: PerUnit, is_phase: Bools) -> Network:
    """Return the network with the source added. `is_phase` (nodes + 1,) marks the circuit's phase nodes."""
    primitive = source.primitive
    bus, return_bus = primitive.buses
    start, end = primitive.nodes.reshape(2, -1)
    if return_bus != bus and (is_phase[end].any() or len(set(end.tolist()) - {GROUND}) > 1):
        raise InputError(f"{source.name} is in series between buses {bus} and {return_bus}, which cannot be modelled")
    bus_nodes = np.where(start == GROUND, end, start)
    if (bus_nodes == GROUND).any():
        raise InputError(f"{source.name} has a phase with both ends earthed, which cannot be modelled")

    series_siemens = per_unit.limit_stiffness(bus_nodes, primitive.series_siemens)
    network = network.with_terminal(
        name=source.name,
        bus=bus,
        port=Port(bus_nodes, source.unit_phasors),
        admittance=per_unit.admittance(bus_nodes, series_siemens),
        phasor=source.first_phase_volts / per_unit.node_volts[bus_nodes[0]],
        is_grid=True,
    )

    # The ideal voltages E are on internal nodes, so the impedance has E − V[start] + V[end] across it.
    *others, terminal = network.terminals
    internal = terminal.port.nodes
    across = np.kron([[1, -1, 1]], np.eye(len(internal)))
    closed = primitive.closed_conductors
    paths = np.concatenate([np.column_stack([internal[closed], nodes[closed]]) for nodes in (start, end)])
    coupling = Element(
        nodes=np.concatenate([internal, start, end]),
        admittance=per_unit.admittance(np.concatenate([bus_nodes, start, end]), across.T @ series_siemens @ across),
        paths=paths[is_phase[paths[:, 1]]],
    )
    return replace(network, terminals=(*others, replace(terminal, coupling=coupling)))
