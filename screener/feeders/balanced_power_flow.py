"""The pre-event power flow of a balanced feeder, for `BalancedFeeder.solve`.

`OperatingPoint.of` can solve only a linear network, whose loads are constant admittances. The true loads depend on
their voltage magnitude |V|: each draws the complex power S = a + b|V| + c|V|² (a ZIP load). So the linear network is
solved repeatedly, each time with the admittances Y = conj(S) / |V|² at the last voltages, until they stop changing.

In a balanced network each bus is one node, so a bus's position in `network.buses` is also its node.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.errors import InputError
from screener.grid.dispatch import NotConvergedError, reference_setpoints
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import GROUND, Loads, Network, Port
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import Wiring

_MAX_ITERATIONS = 500  # of the loads' admittances
_COLLAPSED_VOLTAGE_PU = 0.05  # a load's voltage this low means that the iteration has diverged
_RELATIVE_TOLERANCE = 1e-11  # on the change of each load's admittance in one iteration
_ROUNDING_ERROR = 1e-15  # times the largest branch admittance in pu, this estimates the voltages' rounding error


class VoltageControl(NamedTuple):
    """The voltage magnitude that the feeder's own generators hold at a bus, and the reactive power they have for it."""

    voltage_pu: float
    min_q_pu: float = -np.inf
    max_q_pu: float = np.inf


def bus_port(network: Network, bus: str) -> Port:
    """Return the port at which a source connects to the single node of a bus."""
    return Port(network.nodes_of(bus), np.ones(1, complex))


def paired_with_ground(nodes: Sequence[int]) -> Ints:
    """Return the pairs (nodes, 2) of each node and ground, between which loads are connected."""
    return np.column_stack([nodes, np.full(len(nodes), GROUND)]).astype(np.int64)


def _connect(network: Network, microgrids: Sequence[Microgrid]) -> Network:
    """Return the network with each microgrid connected at its bus."""
    for microgrid in microgrids:
        network = microgrid.connect(network, bus_port(network, microgrid.bus))
    return network


def _load_admittances(demand_pu: Complexes, voltage_pu: Floats) -> Complexes:
    """Return Y = conj(a)/|V|² + conj(b)/|V| + conj(c) for each load, from its row (a, b, c) of `demand_pu`."""
    terms = demand_pu.conj() * voltage_pu[:, np.newaxis] ** [-2, -1, 0]
    return np.asarray(terms.sum(axis=1))


def _iterate_loads(network: Network, microgrids: Sequence[Microgrid], demand_pu: Complexes) -> OperatingPoint:
    """Connect the microgrids, and adjust the loads' admittances until each draws its power at its own voltage."""
    network = _connect(network, microgrids)
    largest_admittance_pu = max((np.abs(branch.element.admittance).max() for branch in network.branches), default=0.0)
    tolerance = _RELATIVE_TOLERANCE + _ROUNDING_ERROR * largest_admittance_pu
    for _ in range(_MAX_ITERATIONS):
        point = OperatingPoint.of(network, microgrids)
        loads = network.loads
        voltage_pu = np.abs(point.voltages_pu[loads.nodes[:, 0]])  # each load lies between this node and ground
        voltage_pu[voltage_pu == 0] = 1.0  # a load without supply keeps its nominal admittance
        if not (voltage_pu > _COLLAPSED_VOLTAGE_PU).all():
            break
        admittance = _load_admittances(demand_pu, voltage_pu)
        if np.allclose(admittance, loads.admittance, rtol=tolerance, atol=0):
            return point
        network = replace(network, loads=replace(loads, admittance=admittance))
    raise NotConvergedError


def _reactive_source(bus: str, voltage_pu: float) -> Microgrid:
    """Return a source that holds a bus's voltage magnitude with reactive power alone.

    The source is a `Microgrid` only so that the power flow can solve for it. Its droop gains are never used.
    """
    return Microgrid(
        name=f"\0{bus}",  # the NUL keeps it apart from the names of the study's microgrids
        bus=bus,
        frequency_droop=False,
        m_active=1.0,
        d_active=0.0,
        voltage_droop=None,
        setpoint=Setpoint(p_pu=0.0, voltage_pu=voltage_pu),
    )


def _loads_with_reactive_sources(point: OperatingPoint, first_source: int) -> Loads:
    """Return the solved loads, followed by an admittance for each reactive source that injects its solved power.

    The reactive sources are `point.microgrids[first_source:]`.
    """
    terminals = slice(first_source, len(point.microgrids))
    sources = point.microgrids[terminals]
    nodes = [point.network.buses.index(source.bus) for source in sources]
    # Microgrid k is terminal k. A source that injects S acts like a load of −S, whose admittance is −conj(S) / |V|².
    admittance = -point.power_pu[terminals].conj() / point.flow.voltage_pu[terminals] ** 2
    loads = point.network.loads
    return Loads(
        nodes=np.concatenate([loads.nodes, paired_with_ground(nodes)]),
        admittance=np.append(loads.admittance, admittance),
        nominal_kw=np.append(loads.nominal_kw, np.zeros(len(sources))),
    )


def _within_limits(source: Microgrid, q_pu: float, control: VoltageControl) -> Microgrid:
    """Return the reactive source, fixed at a limit if the `q_pu` that holds its voltage is beyond that limit."""
    limited_q_pu = min(max(q_pu, control.min_q_pu), control.max_q_pu)
    if source.setpoint.voltage_pu is None or limited_q_pu == q_pu:
        return source
    return replace(source, setpoint=Setpoint(p_pu=0.0, q_pu=limited_q_pu))


def _solve_with_limits(
    network: Network,
    microgrids: Sequence[Microgrid],
    demand_pu: Complexes,
    voltage_controls: Mapping[str, VoltageControl],
) -> OperatingPoint:
    """Solve the power flow with a reactive source for each voltage control, after the microgrids.

    As in pandapower, a source that passes a limit stays at that limit, and the power flow is solved again.
    """
    sources = [_reactive_source(bus, control.voltage_pu) for bus, control in voltage_controls.items()]
    while True:
        point = _iterate_loads(network, [*microgrids, *sources], demand_pu)
        limited_sources = []
        for terminal, source in enumerate(sources, start=len(microgrids)):
            limited_sources.append(_within_limits(source, point.power_pu[terminal].imag, voltage_controls[source.bus]))
        if limited_sources == sources:
            return point
        sources = limited_sources


def _with_frozen_sources(network: Network, microgrids: Sequence[Microgrid], solved: OperatingPoint) -> OperatingPoint:
    """Return the `solved` state on a network whose loads include the reactive sources, with only the microgrids.

    Each microgrid is held at its solved phasor, since with large frozen sources its powers can have other solutions.
    """
    held = []
    for terminal, microgrid in enumerate(microgrids):
        phasor = Setpoint(angle_rad=solved.flow.angle_rad[terminal], voltage_pu=solved.flow.voltage_pu[terminal])
        held.append(replace(microgrid, setpoint=phasor))
    return OperatingPoint.of(_connect(network, held), held)


def solve_power_flow(
    network: Network,
    microgrids: Sequence[Microgrid],
    *,
    demand_pu: Complexes,
    voltage_controls: Mapping[str, VoltageControl],
) -> OperatingPoint:
    """Connect the microgrids to the network, and solve its power flow.

    `demand_pu` (loads, 3) has the coefficients a, b and c of each load of the network. `voltage_controls` gives, by
    bus, the magnitudes that the feeder's own generators hold (PV buses). Their active power is already among the
    loads. Their reactive power is solved for here, and then becomes a constant admittance like a load.
    """
    for microgrid in microgrids:
        if microgrid.bus in voltage_controls and microgrid.coupling_pu == 0:
            raise InputError(f"{microgrid.name!r} and a generator are two ideal sources on bus {microgrid.bus!r}")
    if not voltage_controls:
        return _iterate_loads(network, microgrids, demand_pu)

    # The feeder's own generation can neither supply an island nor be its reference. So both are settled without it.
    connected = _connect(network, microgrids)
    intact = Wiring(connected).intact
    supplied_buses = {network.buses[node] for node in np.flatnonzero(intact.supplied[: network.size])}
    supplied_controls = {bus: control for bus, control in voltage_controls.items() if bus in supplied_buses}
    references = reference_setpoints(connected, intact.groups, microgrids)
    dispatched = [
        replace(microgrid, setpoint=references.get(microgrid.name, microgrid.setpoint)) for microgrid in microgrids
    ]

    point = _solve_with_limits(network, dispatched, demand_pu, supplied_controls)
    if supplied_controls:
        loads = _loads_with_reactive_sources(point, first_source=len(microgrids))
        point = _with_frozen_sources(replace(network, loads=loads), dispatched, point)
    return replace(point, microgrids=tuple(microgrids))
