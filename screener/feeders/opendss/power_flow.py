"""The pre-event power flow of an OpenDSS feeder with its microgrids, for `OpenDssFeeder.solve`.

Two solvers take turns. The engine (the OpenDSS solver) holds each microgrid as a voltage source, and finds what the
loads draw at given source voltages. The dispatch (`OperatingPoint.of`) takes those loads as constant admittances, and
finds the source voltages at which the microgrids meet their set-points. Whenever the two agree, the engine's controls
(of regulators, capacitors, switches and protection) may make one move. The power flow is solved when none moves.

A port is where a microgrid connects: the three phase nodes of its bus, with the order of their phases.
In a positive-sequence model it is the bus's one phase node.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Complexes
from screener.errors import InputError
from screener.feeders.opendss.circuit import Circuit
from screener.feeders.opendss.compiling import MAX_CONTROL_ITERATIONS, set_solver_options
from screener.feeders.opendss.engine import Engine
from screener.grid.dispatch import NotConvergedError
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network, Port
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Reducer
from screener.grid.topology import Wiring

_MAX_DISPATCH_ITERATIONS = 60  # turns of the two solvers at one setting of the taps and capacitors
# The two solvers agree once no source's voltage phasor moves by this much in a turn.
_TOLERANCE_BEFORE_CONTROLS_PU = 1e-4  # enough for the controls to decide their next move
_FINAL_TOLERANCE_PU = 1e-7
_NOISY_ENGINE_TOLERANCE_PU = 1e-6  # for a circuit in which rounding keeps moving an ungrounded winding's voltage
_SMALLEST_COUPLING_PU = 1e-6j  # for a microgrid without a coupling impedance, since the engine has no ideal source
_DEAD_PU = 1e-3  # a bus with less voltage than this has no source
_LIVE_PU = 0.5  # a node with more voltage than this has supply
_CLEAR_SEQUENCE_RATIO = 1.3  # the two sequences are equal with one live phase, and one is twice the other with two
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi * np.arange(3) / 3)  # unit phasors of phases 1, 2 and 3
_NEGATIVE_SEQUENCE = _POSITIVE_SEQUENCE.conj()


def _voltages(network: Network) -> Complexes:
    """Return the voltage of each node, with the sources at the voltages that the network gives them."""
    return Reducer(Wiring(network)).intact.voltages(np.array([terminal.phasor for terminal in network.terminals]))


def _phase_order(voltages_pu: Complexes) -> Complexes | None:
    """Return the unit phasors of the sequence that a bus's three voltages show, or None if they show neither."""
    positive_component = abs(voltages_pu @ _POSITIVE_SEQUENCE.conj())
    negative_component = abs(voltages_pu @ _NEGATIVE_SEQUENCE.conj())
    weaker, stronger = sorted([positive_component, negative_component])
    if stronger < _DEAD_PU or stronger < _CLEAR_SEQUENCE_RATIO * weaker:
        return None
    return np.asarray(_NEGATIVE_SEQUENCE if negative_component > positive_component else _POSITIVE_SEQUENCE)


def _microgrid_ports(circuit: Circuit, network: Network, microgrids: Sequence[Microgrid]) -> list[Port]:
    """Return the port of each microgrid, with the phase order that the grid's voltages have at its bus.

    A bus without supply takes the order that it has with every tie closed. Where no grid reaches it even then, the
    first microgrid has its nodes in positive sequence, and sets the order for the others.
    """
    if circuit.is_positive_sequence or not microgrids:
        return [Port(circuit.phase_nodes(microgrid.bus), np.ones(1, complex)) for microgrid in microgrids]
    intact_voltages = _voltages(network)
    meshed = replace(network, branches=tuple(replace(branch, closed=True, stub=None) for branch in network.branches))
    meshed_voltages = None  # found only if a microgrid needs them
    ports = []
    for microgrid in microgrids:
        nodes = circuit.phase_nodes(microgrid.bus)
        phasors = _phase_order(intact_voltages[nodes])
        if phasors is None and np.abs(intact_voltages[nodes]).max() > _LIVE_PU:
            raise InputError(
                f"microgrid {microgrid.name!r} is at bus {microgrid.bus}, where the feeder supplies only one phase, so "
                "the order of its phases is unknown; look for open conductors or blown fuses on the way there"
            )
        if phasors is None:
            if meshed_voltages is None:
                meshed_voltages = _voltages(meshed)
            phasors = _phase_order(meshed_voltages[nodes])
        if phasors is None:
            phasors = _POSITIVE_SEQUENCE
            meshed = microgrid.connect(meshed, Port(nodes, phasors))
            meshed_voltages = None
        ports.append(Port(nodes, phasors))
    return ports


def _source_name(microgrid_index: int) -> str:
    """Return the name of the voltage source that stands for a microgrid in the engine."""
    return f"screener_{microgrid_index}"


class PowerFlow:
    """One solution of a feeder with its microgrids. Solving leaves the microgrids and the moved taps in the engine."""

    def __init__(
        self, engine: Engine, circuit: Circuit, nominal_network: Network, microgrids: Sequence[Microgrid]
    ) -> None:
        self._engine = engine
        self._circuit = circuit  # reads the engine's circuit as a network
        self._nominal_network = nominal_network  # with nominal loads and no microgrids, before any control has acted
        self._microgrids = microgrids
        self._ports = _microgrid_ports(circuit, nominal_network, microgrids)

    def solve(self) -> OperatingPoint | None:
        """Return the operating point, or None if the controls do not settle."""
        self._add_microgrids_to_engine()
        point = self._dispatch(self._nominal_network)
        # The engine cannot solve the nodes that no source reaches unless they are grounded.
        self._circuit.ground_through_high_resistance(np.flatnonzero(~point.wiring.intact.supplied))
        set_solver_options(self._engine)

        solution = self._engine.Solution
        solution.InitSnap()  # starts a snapshot solution, whose control loop is run here
        for control_iteration in range(1, MAX_CONTROL_ITERATIONS):
            point = self._iterate_until_agreed(point, _TOLERANCE_BEFORE_CONTROLS_PU)
            solution.ControlIterations(control_iteration)
            solution.CheckControls()  # lets the controls move
            self._circuit.follow_controls()
            if solution.ControlActionsDone():
                self._circuit.refuse_partly_open_devices()
                return self._iterate_until_agreed(point, _FINAL_TOLERANCE_PU)
        return None

    def _add_microgrids_to_engine(self) -> None:
        """Define each microgrid in the engine as a voltage source behind its coupling impedance."""
        for index, (microgrid, port) in enumerate(zip(self._microgrids, self._ports, strict=True)):
            line_to_line_kv = float(self._circuit.base_volts[microgrid.bus]) * 3**0.5 / 1e3
            coupling_pu = _SMALLEST_COUPLING_PU if microgrid.coupling_pu == 0 else microgrid.coupling_pu
            coupling_ohms = coupling_pu * line_to_line_kv**2 / self._nominal_network.base_mva
            impedance = f"[{coupling_ohms.real!r}, {coupling_ohms.imag!r}]"
            numbers = ".".join(str(self._circuit.node_names[node][1]) for node in port.nodes)
            if self._circuit.is_positive_sequence:  # a single-phase source is rated from line to neutral
                rating = f"phases=1 basekv={line_to_line_kv / 3**0.5!r}"
            else:
                second_phase_lags = port.phasors[1].imag < 0
                rating = f"basekv={line_to_line_kv!r} sequence={'positive' if second_phase_lags else 'negative'}"
            frequency_hz = self._engine.Solution.Frequency()
            self._engine.Text.Command(
                f'new vsource.{_source_name(index)} {rating} bus1="{microgrid.bus}.{numbers}" '
                f"basefreq={frequency_hz!r} frequency={frequency_hz!r} z1={impedance} z2={impedance} z0={impedance}"
            )

    def _dispatch(self, network: Network) -> OperatingPoint:
        """Connect the microgrids to a linear network, and find the voltages at which they meet their set-points."""
        for microgrid, port in zip(self._microgrids, self._ports, strict=True):
            network = microgrid.connect(network, port)
        return OperatingPoint.of(network, self._microgrids)

    def _iterate_until_agreed(self, point: OperatingPoint, tolerance_pu: float) -> OperatingPoint:
        """Let the engine and the dispatch take turns from `point`, with the controls at rest, until they agree."""
        engine = self._engine
        for _ in range(_MAX_DISPATCH_ITERATIONS):
            # `point.flow` has the voltage of each source, and the microgrids come first.
            for index in range(len(self._microgrids)):
                engine.Vsources.Name(_source_name(index))  # selects the source that the next two calls set
                engine.Vsources.PU(point.flow.voltage_pu[index])
                engine.Vsources.AngleDeg(np.degrees(point.flow.angle_rad[index]))
            engine.Solution.SolveNoControl()
            if not engine.Solution.Converged() and engine.Solution.Convergence() < _NOISY_ENGINE_TOLERANCE_PU:
                engine.Solution.Convergence(_NOISY_ENGINE_TOLERANCE_PU)
                engine.Solution.SolveNoControl()
            if not engine.Solution.Converged():
                break
            previous_phasors = point.flow.phasors
            point = self._dispatch(self._circuit.network(solved=True))
            if np.abs(point.flow.phasors - previous_phasors).max() < tolerance_pu:
                return point
        raise NotConvergedError
