"""An OpenDSS model as a feeder for a study.

`formats.read_feeder` makes an `OpenDssFeeder` for a `.dss` file. The feeder compiles the model in an engine of its own
(an instance of the OpenDSS solver), which then solves the loads, regulators and capacitors of the pre-event power flow.

The public members are those of `screener.feeders.feeder.Feeder`. `network` has nominal loads and no microgrids,
`hashes` has the SHA-256 of the model's files, `coordinates` places buses on a map, and `notes` are for the user.
"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from screener.errors import InputError
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Aliases
from screener.feeders.opendss.circuit import Circuit
from screener.feeders.opendss.compiling import bus_coordinates, compile_script, ensure_voltage_bases
from screener.feeders.opendss.engine import engine_errors_as_input_errors
from screener.feeders.opendss.notes import script_notes
from screener.feeders.opendss.power_flow import PowerFlow
from screener.feeders.opendss.script import Script
from screener.grid.microgrid import Microgrid
from screener.grid.operating_point import OperatingPoint

_log = logging.getLogger(__name__)


class OpenDssFeeder:
    """A multi-phase feeder, read from the master file at `path` into per unit on `base_mva`."""

    aliases = Aliases()  # there are none: buses and branches go by their names in the model

    def __init__(self, path: Path, base_mva: float) -> None:
        self._path = path
        self._base_mva = base_mva
        self._compile(load_scale=1.0)
        for note in self._circuit.base_notes:
            _log.warning("%s: %s", path, note)

    def _compile(self, load_scale: float) -> None:
        """Read the model into a new engine, with its loads multiplied by `load_scale`, and set the public members."""
        script = Script(self._path)
        engine = compile_script(script)
        self._engine = engine
        if engine.Basic.NumCircuits() == 0:
            raise InputError(f"{self._path}: defines no circuit; give the model's master file")
        with engine_errors_as_input_errors(self._path):
            ensure_voltage_bases(engine)
            engine.Solution.LoadMult(load_scale * engine.Solution.LoadMult())
            try:
                self._circuit = Circuit(engine, self._base_mva)
                self.network = self._circuit.network(solved=False)
            except InputError as error:
                raise InputError(f"{self._path}: {error}") from error
        self.hashes: Mapping[str, str] = script.files.hashes
        self.coordinates: Coordinates = {**bus_coordinates(engine), **script.coordinates}
        self.frequency_hz: float = engine.Solution.Frequency()
        self._script_notes = script_notes(script.skipped)
        self.notes: Sequence[str] = self._script_notes  # `solve` adds those that need a solution
        self._engine_was_used = False

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """Return the reason why no microgrid can connect at this bus, or None if the bus has all three phases."""
        phase_count = len(self._circuit.phase_nodes(bus))
        if phase_count == 3:
            return None
        kind = "single-phase" if phase_count == 1 else f"{phase_count}-phase"
        return f"is a {kind} bus, and a microgrid needs three phases"

    def solve(self, microgrids: Sequence[Microgrid], load_scale: float = 1.0) -> OperatingPoint:
        """Solve the pre-event power flow with the microgrids connected and every load multiplied by `load_scale`."""
        # An engine keeps the microgrids and the taps of its last solution, so each solution needs a new one.
        if load_scale != 1 or self._engine_was_used:
            self._compile(load_scale)
        self._engine_was_used = True
        with engine_errors_as_input_errors(self._path):
            point = PowerFlow(self._engine, self._circuit, self.network, microgrids).solve()
            if point is None:
                problem = "its regulators and capacitors do not settle in the pre-event power flow"
                raise InputError(f"{self._path}: {problem}")
            self.notes = self._circuit.notes() + self._script_notes
        return point
