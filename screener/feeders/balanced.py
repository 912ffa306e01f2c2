"""Balanced networks, with one node a bus."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.errors import InputError
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Aliases, check_size, generation_note
from screener.grid.dispatch import NOT_CONVERGED
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import GROUND, STIFFEST_PU, Branch, Element, Loads, Network, Port
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import Wiring

_ROUNDS = 500
_COLLAPSED_PU = 0.05
_SWITCH_PU = 2e-6


class Line(NamedTuple):
    """A π section behind an ideal transformer at its start."""

    name: str
    start: str
    end: str
    impedance_pu: complex
    closed: bool
    shunts_pu: tuple[complex, complex] = (0j, 0j)
    ratio: complex = 1
    charged_from: str = ""  # the bus at which an open line stays connected, if any
    is_switch: bool = False

    def _matrix(self) -> Complexes:
        series = 1 / self.impedance_pu if abs(self.impedance_pu) * STIFFEST_PU > 1 else -1j * STIFFEST_PU
        turns = np.array([1 / self.ratio, 1])
        return np.asarray(
            np.outer(turns.conj(), turns) * (np.diag(self.shunts_pu) + series * np.array([[1, -1], [-1, 1]]))
        )

    def stub_admittance(self) -> complex:
        """What the open line draws at `charged_from`."""
        matrix, (near, far) = self._matrix(), (0, 1) if self.charged_from == self.start else (1, 0)
        return complex(matrix[near, near] - matrix[near, far] * matrix[far, near] / matrix[far, far])

    def branch(self, node: Mapping[str, int]) -> Branch:
        """The line between its buses' nodes."""
        nodes = np.array([node[self.start], node[self.end]])
        stub = _shunt(node[self.charged_from], self.stub_admittance()) if self.charged_from else None
        is_switch = self.is_switch or abs(self.impedance_pu) < _SWITCH_PU
        return Branch(
            self.name, (self.start, self.end), Element(nodes, self._matrix(), nodes[None]), self.closed, is_switch, stub
        )


def numbered(lines: Sequence[Line]) -> list[Line]:
    """The lines, with #2, #3 and so on after a name that has come before."""
    seen, result = Counter[str](), []
    for line in lines:
        seen[line.name] += 1
        result.append(line._replace(name=f"{line.name}#{seen[line.name]}") if seen[line.name] > 1 else line)
    return result


class Demand(NamedTuple):
    """A load at nominal voltage. The parts that are of constant current or impedance are included in `power_pu`."""

    bus: str
    power_pu: complex
    current_pu: complex = 0j
    impedance_pu: complex = 0j


class Generator(NamedTuple):
    """The feeder's own generation. One that holds a voltage takes whatever reactive power that needs."""

    bus: str
    power_pu: complex
    voltage_pu: float | None = None


def _shunt(node: int, admittance: complex) -> Element:
    return Element(np.array([node]), np.array([[admittance]], complex), np.empty((0, 2), np.int64))


def _port(network: Network, bus: str) -> Port:
    return Port(network.nodes_of(bus), np.ones(1, complex))


def _connected(network: Network, microgrids: Sequence[Microgrid]) -> Network:
    for microgrid in microgrids:
        network = microgrid.connect(network, _port(network, microgrid.bus))
    return network


def _grounded(nodes: Sequence[int] | Ints) -> Ints:
    return np.column_stack([nodes, np.full(len(nodes), GROUND)]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class BalancedFeeder:
    """A feeder whose power flow is solved here."""

    network: Network
    demand_pu: Complexes  # (loads, 3): the coefficients of 1, |V| and |V|²
    load_count: int  # the rest of these are generators
    held_voltages: Mapping[str, float]  # by the feeder's own generators
    hashes: Mapping[str, str]
    notes: tuple[str, ...]
    aliases: Aliases
    frequency_hz: float | None
    coordinates: Coordinates = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        base_mva: float,
        bus_kv: Mapping[str, float],
        lines: Sequence[Line],
        loads: Sequence[Demand],
        sources: Mapping[str, complex],
        *,
        generators: Sequence[Generator] = (),
        shunts: Sequence[tuple[str, complex]] = (),
        hashes: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
        aliases: Aliases | None = None,
        frequency_hz: float | None = None,
    ) -> Self:
        """Build it from its parts. `sources` has the voltages of the stiff grids, by bus."""
        check_size(len(bus_kv))
        node = {bus: index for index, bus in enumerate(bus_kv)}
        drawn = [*loads, *(Demand(bus, -power) for bus, power, _ in generators)]
        demand = np.array([(s - i - z, i, z) for _, s, i, z in drawn], complex).reshape(-1, 3)
        for position in np.flatnonzero(~np.isfinite(demand).all(axis=1))[:1]:
            raise InputError(f"the load or generation at bus {drawn[position].bus} is not a number")
        nominal_kw = np.array([load.power_pu.real * base_mva * 1e3 for load in loads] + [0.0] * len(generators))
        network = Network(
            base_mva=base_mva,
            buses=tuple(bus_kv),
            bus_kv=np.array(list(bus_kv.values()), float),
            node_bus=np.arange(len(node)),
            is_phase=np.ones(len(node), bool),
            branches=tuple(line.branch(node) for line in lines),
            shunts=tuple(_shunt(node[bus], admittance) for bus, admittance in shunts),
            loads=Loads(_grounded([node[load.bus] for load in drawn]), demand.sum(axis=1).conj(), nominal_kw),
            terminals=(),
        )
        for bus, voltage in sources.items():
            network = network.with_terminal(bus, bus, _port(network, bus), None, voltage, is_grid=True)
        held = {bus: voltage for bus, _, voltage in generators if voltage is not None and bus not in sources}
        if generators:
            kw = sum(generator.power_pu.real for generator in generators) * base_mva * 1e3
            notes = [*notes, generation_note(len(generators), kw)]
        return cls(network, demand, len(loads), held, hashes or {}, tuple(notes), aliases or Aliases(), frequency_hz)

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """Every bus has all its phases."""
        return None

    def _admittances(self, magnitude: Floats) -> Complexes:
        return np.asarray((self.demand_pu.conj() * magnitude[:, None] ** [-2, -1, 0]).sum(axis=1))

    def _settle_loads(self, microgrids: Sequence[Microgrid]) -> OperatingPoint:
        """Adjust the loads' admittances until each draws its power at the voltage that results."""
        network = _connected(self.network, microgrids)
        noise = 1e-15 * max((np.abs(branch.element.admittance).max() for branch in network.branches), default=0.0)
        for _ in range(_ROUNDS):
            point, loads = OperatingPoint.of(network, microgrids), network.loads
            magnitude = np.abs(point.voltages_pu[loads.nodes[:, 0]])
            magnitude[magnitude == 0] = 1.0  # not supplied: it keeps its nominal admittance
            if not (magnitude > _COLLAPSED_PU).all():
                break
            admittance = self._admittances(magnitude)
            if np.allclose(admittance, loads.admittance, rtol=1e-11 + noise, atol=0):
                return point
            network = replace(network, loads=replace(loads, admittance=admittance))
        raise InputError(NOT_CONVERGED)

    def _scaled(self, factor: float) -> Self:
        loads, factors = self.network.loads, np.where(np.arange(len(self.demand_pu)) < self.load_count, factor, 1.0)
        loads = Loads(loads.nodes, loads.admittance * factors, loads.nominal_kw * factors)
        return replace(self, network=replace(self.network, loads=loads), demand_pu=self.demand_pu * factors[:, None])

    def solve(self, microgrids: Sequence[Microgrid], load_scale: float = 1.0) -> OperatingPoint:
        """A generator's voltage control is solved as a source of reactive power, and then frozen like a load."""
        if load_scale != 1:
            return self._scaled(load_scale).solve(microgrids)
        for microgrid in microgrids:
            if microgrid.bus in self.held_voltages and not microgrid.coupling_pu:
                raise InputError(f"{microgrid.name!r} and a generator are two ideal sources on bus {microgrid.bus!r}")
        supplied = Wiring(_connected(self.network, microgrids)).intact.supplied
        controls = [
            Microgrid(f"\0{bus}", bus, False, 1.0, 0.0, None, Setpoint(p_pu=0.0, voltage_pu=voltage))
            for bus, voltage in self.held_voltages.items()
            if supplied[self.network.buses.index(bus)]
        ]
        point = self._settle_loads([*microgrids, *controls])
        if not controls:
            return point
        own, loads = slice(len(microgrids), len(microgrids) + len(controls)), point.network.loads
        frozen = Loads(
            np.concatenate([loads.nodes, _grounded([self.network.buses.index(c.bus) for c in controls])]),
            np.append(loads.admittance, -point.power_pu[own].conj() / point.flow.voltage_pu[own] ** 2),
            np.append(loads.nominal_kw, np.zeros(len(controls))),
        )
        return OperatingPoint.of(_connected(replace(self.network, loads=frozen), microgrids), microgrids)
