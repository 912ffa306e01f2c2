"""The pre-event power flow of a balanced feeder, for `BalancedFeeder.solve`.

`OperatingPoint.of` can solve only a linear network, whose loads are constant admittances. The true loads depend on
their voltage magnitude |V|: each draws the complex power S = a + b|V| + c|V|² (a ZIP load). So the linear network is
solved repeatedly, each time with the admittances Y = conj(S) / |V|² at the last voltages, until they stop changing.

In a balanced network each bus is one node, so a bus's position in `network.buses` is also its node.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.errors import InputError
from screener.grid.dispatch import NotConvergedError
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import GROUND, Loads, Network, Port
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import Wiring

_MAX_ITERATIONS = 500  # of the loads' admittances
_COLLAPSED_VOLTAGE_PU = 0.05  # a load's voltage this low means that the iteration has diverged
_RELATIVE_TOLERANCE = 1e-11  # on the change of each load's admittance in one iteration
_ROUNDING_ERROR = 1e-15  # times the largest branch admittance in pu, this estimates the voltages' rounding error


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


def solve_power_flow(
    network: Network, microgrids: Sequence[Microgrid], *, demand_pu: Complexes, held_voltages_pu: Mapping[str, float]
) -> OperatingPoint:
    """Connect the microgrids to the network, and solve its power flow.

    `demand_pu` (loads, 3) has the coefficients a, b and c of each load of the network. `held_voltages_pu` gives, by
    bus, the magnitudes that the feeder's own generators hold (PV buses). Their active power is already among the
    loads. Their reactive power is solved for here, and then becomes a constant admittance like a load.
    """
    for microgrid in microgrids:
        if microgrid.bus in held_voltages_pu and microgrid.coupling_pu == 0:
            raise InputError(f"{microgrid.name!r} and a generator are two ideal sources on bus {microgrid.bus!r}")
    is_supplied = Wiring(_connect(network, microgrids)).intact.supplied  # (nodes,): True where a source reaches
    reactive_sources = []
    for bus, voltage_pu in held_voltages_pu.items():
        if is_supplied[network.buses.index(bus)]:  # the feeder's own generation cannot supply an island
            reactive_sources.append(_reactive_source(bus, voltage_pu))

    point = _iterate_loads(network, [*microgrids, *reactive_sources], demand_pu)
    if not reactive_sources:
        return point
    loads = _loads_with_reactive_sources(point, first_source=len(microgrids))
    return OperatingPoint.of(_connect(replace(network, loads=loads), microgrids), microgrids)
