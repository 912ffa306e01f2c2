"""Compiling an OpenDSS model and solving it with its microgrids."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from screener.errors import InputError
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Aliases
from screener.feeders.opendss.circuit import Circuit, counted
from screener.feeders.opendss.engine import Engine, EngineError, message, new_engine
from screener.feeders.opendss.script import SOLVE, Script
from screener.grid.dispatch import NOT_CONVERGED
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network, Port
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Reducer
from screener.grid.topology import Wiring

_CONTROL_ROUNDS = 100
_DISPATCH_ROUNDS = 60
_SMALLEST_COUPLING_PU = 1e-6j  # the engine has no ideal source
_POSITIVE = np.exp(-2j * np.pi * np.arange(3) / 3)


@contextmanager
def _blamed_on(origin: object) -> Iterator[None]:
    try:
        yield
    except EngineError as error:
        raise InputError(f"{origin}: OpenDSS says: {message(error)}") from error


def _prepare(engine: Engine) -> None:
    engine.Text.Command(f"set maxiterations=300 maxcontroliter={_CONTROL_ROUNDS} tolerance=1e-8")


def _compile(script: Script) -> Engine:
    engine = new_engine()
    for text, origin in script.commands():
        with _blamed_on(origin):
            if text == SOLVE:  # a snapshot, whatever mode the script asks for
                _prepare(engine)
                with suppress(EngineError):  # only the last solution has to converge
                    engine.Solution.Solve()
            else:
                engine.Text.Command(text)
    return engine


def _assign_voltage_bases(engine: Engine) -> None:
    """Give a model that sets no voltage bases those of its sources and three-phase windings."""
    engine.Text.Command("makebuslist")
    engine.Circuit.SetActiveBusi(0)
    if engine.Bus.kVBase() > 0:
        return
    levels = {engine.Vsources.BasekV() for _ in engine.Vsources}
    for _ in engine.Transformers:
        for winding in range(engine.Transformers.NumWindings()):
            engine.Transformers.Wdg(winding + 1)
            across_phases = engine.CktElement.NumPhases() > 1 or engine.Transformers.IsDelta()
            levels.add(engine.Transformers.kV() * (1 if across_phases else np.sqrt(3)))
    engine.Settings.VoltageBases(sorted(levels))
    engine.Text.Command("calcvoltagebases")


def _placed_buses(engine: Engine) -> Coordinates:
    """Those that `SetBusXY` has placed."""
    placed, bus = {}, engine.Bus
    for index in range(engine.Circuit.NumBuses()):
        engine.Circuit.SetActiveBusi(index)
        if bus.Coorddefined():
            placed[bus.Name()] = bus.X(), bus.Y()
    return placed


class OpenDssFeeder:
    """A multi-phase feeder whose loads and controls are solved by OpenDSS."""

    aliases = Aliases()

    def __init__(self, path: Path, base_mva: float) -> None:
        self._path, self._base_mva = path, base_mva
        self._load(1.0)

    def _load(self, load_scale: float) -> None:
        path, script = self._path, Script(self._path)
        self._engine = engine = _compile(script)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{path}: defines no circuit; give the model's master file")
        with _blamed_on(path):
            _assign_voltage_bases(engine)
            engine.Solution.LoadMult(load_scale * engine.Solution.LoadMult())
            try:
                self._circuit = Circuit(engine, self._base_mva)
                self.network = self._circuit.network(solved=False)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
        self.hashes: Mapping[str, str] = script.files.hashes
        self.coordinates: Coordinates = {**_placed_buses(engine), **script.coordinates}
        self.frequency_hz: float = engine.Solution.Frequency()
        skipped = counted(script.skipped)
        self._skipped = [f"these do not define the circuit, and are passed over: {skipped}"] if skipped else []
        self.notes: Sequence[str] = self._skipped
        self._fresh = True

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """A microgrid is a three-phase source."""
        phases = len(self._circuit.phase_nodes(bus))
        kind = "single-phase" if phases == 1 else f"{phases}-phase"
        return None if phases == 3 else f"is a {kind} bus, and a microgrid needs three phases"

    def solve(self, microgrids: Sequence[Microgrid], load_scale: float = 1.0) -> OperatingPoint:
        """Let taps and capacitors settle, with the microgrids at their set-points after every move."""
        if load_scale != 1 or not self._fresh:
            self._load(load_scale)
        self._fresh = False  # the engine keeps the microgrids and the taps
        with _blamed_on(self._path):
            ports = self._ports(microgrids)
            self._add_sources(microgrids, ports)
            self._circuit.earth_loosely(np.flatnonzero(~Wiring(self.network).intact.supplied))
            _prepare(self._engine)
            solution = self._engine.Solution
            point = self._dispatch(self.network, microgrids, ports)
            solution.InitSnap()
            for round_ in range(1, _CONTROL_ROUNDS):
                point = self._converge(point, ports, tolerance=1e-4)
                solution.ControlIterations(round_)
                solution.CheckControls()
                if solution.ControlActionsDone():
                    point = self._converge(point, ports, tolerance=1e-7)
                    self.notes = self._circuit.notes() + self._skipped
                    return point
        raise InputError(f"{self._path}: its regulators and capacitors do not settle in the pre-event power flow")

    def _ports(self, microgrids: Sequence[Microgrid]) -> list[Port]:
        """Each microgrid takes the phase order that the feeder has at its bus."""
        voltages = Reducer(Wiring(self.network)).intact.voltages(np.array([t.phasor for t in self.network.terminals]))
        ports = []
        for microgrid in microgrids:
            nodes = self._circuit.phase_nodes(microgrid.bus)
            reversed_ = abs(voltages[nodes] @ _POSITIVE) > abs(voltages[nodes] @ _POSITIVE.conj())
            ports.append(Port(nodes, _POSITIVE.conj() if reversed_ else _POSITIVE))
        return ports

    def _add_sources(self, microgrids: Sequence[Microgrid], ports: Sequence[Port]) -> None:
        for index, (microgrid, port) in enumerate(zip(microgrids, ports, strict=True)):
            kv = float(self._circuit.base_volts[microgrid.bus]) * 3**0.5 / 1e3
            ohms = (microgrid.coupling_pu or _SMALLEST_COUPLING_PU) * kv**2 / self.network.base_mva
            impedance = f"[{ohms.real!r}, {ohms.imag!r}]"
            sequence = "positive" if port.phasors[1].imag < 0 else "negative"
            self._engine.Text.Command(
                f'new vsource.screener_{index} bus1="{microgrid.bus}.1.2.3" basekv={kv!r} '
                f"z1={impedance} z2={impedance} z0={impedance} sequence={sequence}"
            )

    @staticmethod
    def _dispatch(network: Network, microgrids: Sequence[Microgrid], ports: Sequence[Port]) -> OperatingPoint:
        for microgrid, port in zip(microgrids, ports, strict=True):
            network = microgrid.connect(network, port)
        return OperatingPoint.of(network, microgrids)

    def _converge(self, point: OperatingPoint, ports: Sequence[Port], tolerance: float) -> OperatingPoint:
        """Alternate between the engine's loads at given source voltages, and the dispatch at given loads."""
        engine = self._engine
        for _ in range(_DISPATCH_ROUNDS):
            for index in range(len(ports)):
                engine.Vsources.Name(f"screener_{index}")
                engine.Vsources.PU(point.flow.voltage_pu[index])
                engine.Vsources.AngleDeg(np.degrees(point.flow.angle_rad[index]))
            engine.Solution.SolveNoControl()
            if not engine.Solution.Converged():
                break
            before, point = point, self._dispatch(self._circuit.network(solved=True), point.microgrids, ports)
            if np.abs(point.flow.phasors - before.flow.phasors).max() < tolerance:
                return point
        raise InputError(NOT_CONVERGED)
