"""The engine's circuit as a per-unit network of primitive admittances."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.errors import InputError
from screener.feeders.feeder import check_size, generation_note
from screener.feeders.opendss import loads
from screener.feeders.opendss.engine import Engine
from screener.grid.network import GROUND, STIFFEST_PU, Branch, Element, Loads, Network, Port
from screener.grid.topology import chain, components

_PASSIVE = ("line", "transformer", "autotrans", "reactor", "capacitor", "fault")
_ADJUSTED = ("transformer", "autotrans", "capacitor")  # controls change these during a solution
CONTROLS = (
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
    *("relay", "recloser", "fuse"),
)
_DUMMY_SUFFIX = "_open"
_NO_PATHS = np.empty((0, 2), np.int64)


class _Raw(NamedTuple):
    """An element in siemens."""

    buses: tuple[str, ...]
    nodes: Ints
    siemens: Complexes
    conducts: Ints  # the conductors that are closed at both ends


def counted(things: Counter[str]) -> str:
    """Names with their counts, in words."""
    return ", ".join(f"{name} ({count})" for name, count in things.items() if count)


def _is_short(name: str, raw: _Raw) -> bool:
    """Switches are not always flagged. A line of under 2 mΩ is one."""
    return name.startswith("line.") and bool(np.abs(raw.siemens).max() > 500)


class Circuit:
    """Reads a compiled circuit. Nodes are numbered here, because the engine's order changes between solves."""

    def __init__(self, engine: Engine, base_mva: float) -> None:
        self._engine = engine
        self._base_mva = base_mva
        self._nodes: dict[tuple[str, int], int] = {}
        self._refuse_unsupported()
        for name in self._enabled(("transformer", "autotrans")):
            if not float(engine.Properties.Value("ppm_antifloat")):  # or else an unearthed winding has no solution
                engine.Text.Command(f'edit "{name}" ppm_antifloat=1')
        engine.Solution.BuildYMatrix(2, True)
        self._buses = dict.fromkeys(engine.Circuit.AllBusNames())
        check_size(len(self._buses))
        self._switches = {f"line.{engine.Lines.Name()}" for _ in engine.Lines if engine.Lines.IsSwitch()}
        self._closed: dict[str, _Raw] = {}
        self._stubs: dict[str, _Raw] = {}
        self._ties: dict[str, _Raw] = {}
        self._read_passive()
        self._devices = [loads.read_device(engine, self._active_nodes()) for _ in self._enabled(loads.CLASSES)]
        self._sources = {name: self._read() for name in self._enabled(("vsource",))}
        self.base_volts = self._bus_bases()
        self._volts: Floats = np.array([*(self.base_volts[bus] for bus, _ in self._nodes), 1.0])
        self._elements = {name: self._element(name, raw) for name, raw in (self._closed | self._ties).items()}

    def _names(self, kinds: tuple[str, ...]) -> list[str]:
        names = (name.lower() for name in self._engine.Circuit.AllElementNames())
        return [name for name in names if name.partition(".")[0] in kinds]

    def _enabled(self, kinds: tuple[str, ...]) -> Iterator[str]:
        """Make each enabled element of these classes the active one in turn."""
        for name in self._names(kinds):
            self._engine.Circuit.SetActiveElement(name)
            if self._engine.CktElement.Enabled():
                yield name

    def _refuse_unsupported(self) -> None:
        kinds = {name.lower().partition(".")[0] for name in self._engine.Circuit.AllElementNames()}
        for name in self._enabled(tuple(kinds - {*_PASSIVE, *loads.CLASSES, *CONTROLS, "vsource"})):
            raise InputError(f"{name} is of a class that cannot be modelled; disable it or replace it")

    def _node(self, bus: str, number: int) -> int:
        self._buses.setdefault(bus)
        return self._nodes.setdefault((bus, number), len(self._nodes)) if number else GROUND

    def _active_buses(self) -> tuple[str, ...]:
        return tuple(name.partition(".")[0].lower() for name in self._engine.CktElement.BusNames())

    def _active_nodes(self, buses: tuple[str, ...] = ()) -> Ints:
        buses = buses or self._active_buses()
        numbers = np.reshape(self._engine.CktElement.NodeOrder(), (len(buses), -1)).tolist()
        return np.array([self._node(bus, n) for bus, row in zip(buses, numbers, strict=True) for n in row])

    def _open_conductors(self) -> list[tuple[int, int]]:
        element = self._engine.CktElement
        terminals = [t for t in range(1, element.NumTerminals() + 1) if element.IsOpen(t, 0)]
        return [(t, c) for t in terminals for c in range(1, element.NumConductors() + 1) if element.IsOpen(t, c)]

    def _read(self, buses: tuple[str, ...] = ()) -> _Raw:
        """The active element, at its own buses unless others are given."""
        element = self._engine.CktElement
        nodes = self._active_nodes(buses)
        siemens = np.array(element.YPrim()).view(complex).reshape(len(nodes), len(nodes)).T
        broken = {conductor - 1 for _, conductor in self._open_conductors()}
        conducts = np.array([c for c in range(element.NumConductors()) if c not in broken], np.int64)
        return _Raw(buses or self._active_buses(), nodes, siemens, conducts)

    def _read_passive(self) -> None:
        """Sort the passive elements into those in service and the ties, which are read while closed."""
        engine, element = self._engine, self._engine.CktElement
        disabled, opened = [], {}
        for name in self._names(_PASSIVE):
            engine.Circuit.SetActiveElement(name)
            buses = self._active_buses()
            series = len(set(buses)) > 1
            if not element.Enabled():
                disabled += [name] if series and set(buses) <= self._buses.keys() else []
                continue
            raw = self._read()
            if series and not (raw.conducts < element.NumPhases()).any():
                opened[name], self._stubs[name] = self._open_conductors(), raw
            else:
                self._closed[name] = raw
        self._read_dummy_ties()
        self._switch(disabled, opened, closed=True)
        for name in (*opened, *disabled):
            engine.Circuit.SetActiveElement(name)
            self._ties[name] = self._read()
        self._switch(disabled, opened, closed=False)

    def _read_dummy_ties(self) -> None:
        """A line to `X_open`, a bus that nothing else touches, is an open tie to `X`."""
        touches = Counter(bus for raw in self._closed.values() for bus in set(raw.buses))
        touches.update(self._active_buses()[0] for _ in self._enabled(loads.CLASSES))
        for name, raw in list(self._closed.items()):
            meant = tuple(bus.removesuffix(_DUMMY_SUFFIX) if touches[bus] == 1 else bus for bus in raw.buses)
            if meant != raw.buses and set(meant) <= self._buses.keys() and len(set(meant)) > 1:
                self._engine.Circuit.SetActiveElement(name)
                self._ties[name], self._stubs[name] = self._read(meant), self._closed.pop(name)

    def _switch(self, disabled: list[str], opened: dict[str, list[tuple[int, int]]], *, closed: bool) -> None:
        engine = self._engine
        for name in disabled:
            engine.Circuit.SetActiveElement(name)
            engine.CktElement.Enabled(closed)
        for name, conductors in opened.items():
            engine.Circuit.SetActiveElement(name)
            for terminal, conductor in conductors:
                (engine.CktElement.Close if closed else engine.CktElement.Open)(terminal, conductor)
        engine.Solution.BuildYMatrix(2, True)

    def _bus_bases(self) -> dict[str, float]:
        """Line-to-neutral volts. The engine guesses for a dead bus, so each takes what its lines lead to."""
        index = {bus: position for position, bus in enumerate(self._buses)}
        lines = (raw for name, raw in (self._closed | self._ties).items() if name.startswith("line."))
        zone = components(len(index), (np.array([[index[bus] for bus in raw.buses]]) for raw in lines))
        joined = components(len(index), (chain([index[b] for b in raw.buses]) for raw in self._closed.values()))
        live = np.isin(joined, [joined[index[raw.buses[0]]] for raw in self._sources.values()])
        own = np.zeros(len(index))
        for bus in self._engine.Circuit.AllBusNames():
            self._engine.Circuit.SetActiveBus(bus)
            own[index[bus]] = 1e3 * self._engine.Bus.kVBase()
        trusted = live & (own > 0)
        by_zone = dict(zip(zone[trusted], own[trusted], strict=True))
        bases = {bus: own[k] if trusted[k] else by_zone.get(zone[k], own[k]) for bus, k in index.items()}
        if missing := [bus for bus, volts in bases.items() if not volts > 0]:
            raise InputError(f"bus {missing[0]} has no voltage base; end the model with CalcVoltageBases")
        return bases

    def _per_unit(self, nodes: Ints, siemens: Complexes) -> Complexes:
        return np.outer(self._volts[nodes], self._volts[nodes]) * siemens / (self._base_mva * 1e6)

    def _element(self, name: str, raw: _Raw) -> Element:
        admittance = self._per_unit(raw.nodes, raw.siemens)
        if not np.isfinite(admittance).all():
            raise InputError(f"{name} has no finite admittance; check its impedance")
        if len(set(raw.buses)) == 1:
            return Element(raw.nodes, admittance, _NO_PATHS)
        if name.startswith(("transformer.", "autotrans.")):
            paths = raw.nodes[np.argwhere(admittance != 0)]
        else:  # mutual coupling links the phases in the matrix, but carries no supply between them
            paths = raw.nodes.reshape(2, -1).T[raw.conducts]
            admittance = admittance / max(1.0, np.abs(admittance).max() / STIFFEST_PU)
        return Element(raw.nodes, admittance, paths)

    def _loads(self, *, solved: bool) -> Loads:
        devices = self._devices
        ends = np.concatenate([_NO_PATHS, *(device.nodes[device.phases] for device in devices)])
        siemens = [
            value
            for d in devices
            for value in (loads.solved_admittances(self._engine, d) if solved else [d.nominal_siemens] * len(d.phases))
        ]
        volts = self._volts[ends.max(axis=1)]
        kw = np.array([device.nominal_kw for device in devices for _ in device.phases])
        return Loads(ends, np.array(siemens, complex) * volts**2 / (self._base_mva * 1e6), kw)

    def _with_source(self, network: Network, name: str, raw: _Raw) -> Network:
        engine = self._engine
        engine.Vsources.Name(name.partition(".")[2])
        count = engine.Vsources.Phases()
        nodes = raw.nodes[:count]
        if (raw.nodes[count:] != GROUND).any() or (nodes == GROUND).any():
            raise InputError(f"{name} is not connected between a bus and ground, which cannot be modelled")
        volts = 1e3 * engine.Vsources.BasekV() * engine.Vsources.PU()
        volts /= 1 if count == 1 else 2 * np.sin(np.pi / count)
        turn = {"p": -1, "n": 1, "z": 0}[engine.Properties.Value("sequence")[0].lower()]
        port = Port(nodes, np.exp(2j * np.pi * turn * np.arange(count) / count))
        phasor = volts / self._volts[nodes[0]] * np.exp(1j * np.radians(engine.Vsources.AngleDeg()))
        admittance = self._per_unit(nodes, raw.siemens[:count, :count])
        return network.with_terminal(name, raw.buses[0], port, admittance, phasor, is_grid=True)

    def notes(self) -> list[str]:
        """What becomes of the elements that are neither branches nor loads. The circuit must have been solved."""
        units, kw = [device for device in self._devices if not device.name.lower().startswith("load.")], 0.0
        for unit in units:
            self._engine.Circuit.SetActiveElement(unit.name)
            kw -= sum(self._engine.CktElement.Powers()[::2])
        controls = Counter(name.partition(".")[0] for name in self._enabled(CONTROLS))
        kinds = (*_PASSIVE, *loads.CLASSES, "vsource")
        disabled = sorted(set(self._names(kinds)) - set(self._enabled(kinds)) - self._ties.keys())
        notes = {
            generation_note(len(units), kw): units,
            f"controls act in the pre-event power flow only: {counted(controls)}": controls,
            f"{len(disabled)} disabled elements are left out, such as {', '.join(disabled[:3])}": disabled,
        }
        return [note for note, subjects in notes.items() if subjects]

    def earth_loosely(self, nodes: Ints) -> None:
        """Give these nodes a path to earth in the engine alone, which cannot solve a circuit that has floating ones."""
        names = list(self._nodes)
        for bus, number in (names[node] for node in nodes if node < len(names)):
            self._engine.Text.Command(f'new "reactor.screener_{bus}_{number}" phases=1 bus1="{bus}.{number}" r=1e9 x=1')

    def phase_nodes(self, bus: str) -> Ints:
        """The nodes of phases 1, 2 and 3, as far as the bus has them."""
        return np.array([self._nodes[bus, n] for n in (1, 2, 3) if (bus, n) in self._nodes], np.int64)

    def network(self, *, solved: bool) -> Network:
        """The circuit with taps and capacitors as they stand, and loads as `solved` or else nominal."""
        for name in self._closed:
            if solved and name.startswith(_ADJUSTED):
                self._engine.Circuit.SetActiveElement(name)
                raw = self._read()
                if not np.array_equal(raw.siemens, self._closed[name].siemens):
                    self._closed[name], self._elements[name] = raw, self._element(name, raw)
        is_phase = np.array([*(number <= 3 for _, number in self._nodes), False])
        raws = self._closed | self._ties
        series = [name for name in self._elements if len(set(raws[name].buses)) > 1]
        uses = Counter(name.partition(".")[2] for name in series)
        branches = []
        for name in series:
            own = name.partition(".")[2]
            element, stub = self._elements[name], self._stubs.get(name)
            branches.append(
                Branch(
                    name=own if uses[own] == 1 or name.startswith("line.") else name,
                    buses=raws[name].buses,
                    element=replace(element, paths=element.paths[is_phase[element.paths].all(axis=1)]),
                    closed=name in self._closed,
                    is_switch=name in self._switches or _is_short(name, raws[name]),
                    stub=self._stub(name, stub) if stub else None,
                )
            )
        index = {bus: position for position, bus in enumerate(self._buses)}
        network = Network(
            base_mva=self._base_mva,
            buses=tuple(self._buses),
            bus_kv=np.array([self.base_volts[bus] for bus in self._buses]) * 3**0.5 / 1e3,
            node_bus=np.array([index[bus] for bus, _ in self._nodes]),
            is_phase=is_phase[:-1],
            branches=tuple(branches),
            shunts=tuple(self._elements[name] for name, raw in self._closed.items() if len(set(raw.buses)) == 1),
            loads=self._loads(solved=solved),
            terminals=(),
        )
        for name, raw in self._sources.items():
            network = self._with_source(network, name, raw)
        return network

    def _stub(self, name: str, raw: _Raw) -> Element:
        """An open branch as seen from its connected end; the engine's token leak at the open end is dropped."""
        element = self._element(name, raw)
        return Element(element.nodes, np.where(np.abs(raw.siemens) > 1e-11, element.admittance, 0), _NO_PATHS)
