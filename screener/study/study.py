"""A checked study with its pre-event power flows."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

from screener.errors import InputError, suggestion
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Feeder
from screener.feeders.formats import is_feeder, read_feeder
from screener.grid.contingencies import Contingency, enumerate_n1
from screener.grid.limits import Limits
from screener.grid.operating_point import OperatingPoint
from screener.study.events import read_contingencies
from screener.study.method import Method, read_method
from screener.study.microgrid_sheet import read_microgrid_sheet
from screener.study.microgrids import MAX_MICROGRIDS, MICROGRID_KEYS, read_microgrids
from screener.study.network import INLINE_TABLES, NETWORK_KEYS, named_file, read_network
from screener.study.scenarios import SEPARATOR, Scenario, read_scenarios
from screener.study.table import Table
from screener.study.units import Bases
from screener.text import decode, read_bytes

MAX_STUDY_BYTES = 16 * 2**20

_TOP_LEVEL = (
    *("name", "network", *INLINE_TABLES, "microgrid", "microgrid_table", "model", "method", "limits"),
    *("contingencies", "contingency", "scenario"),
)
_USUAL_HZ = 60.0


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that screening needs. It can be sent to another process."""

    name: str
    text: str
    hashes: Mapping[str, str]  # SHA-256 of the study, then of each other file
    points: Mapping[str, OperatingPoint]  # by scenario
    contingencies: tuple[Contingency, ...]
    limits: Limits
    notes: tuple[str, ...]  # on what became of the feeder's contents
    method: Method
    coordinates: Coordinates

    @property
    def point(self) -> OperatingPoint:
        """That of the first scenario."""
        return next(iter(self.points.values()))

    def select(self, ids: Sequence[str]) -> tuple[Contingency, ...]:
        """The contingencies with these ids, in any letter case and with or without the scenario; by default all."""
        spellings = [
            {event.id.casefold(), event.id.removeprefix(event.scenario + SEPARATOR).casefold()}
            for event in self.contingencies
        ]
        wanted, known = {name.casefold() for name in ids}, set[str]().union(*spellings)
        for name in ids:
            if name.casefold() not in known:
                hint = suggestion(name, [event.id for event in self.contingencies])
                raise InputError(f"the study has no contingency {name!r}{hint}")
        return tuple(event for event, own in zip(self.contingencies, spellings, strict=True) if not ids or own & wanted)


def _limits(study: Table) -> Limits:
    table = study.table("limits", [field.name for field in fields(Limits)])
    limits = Limits(**{key: table.number(key, "not negative") for key in table})
    if limits.voltage_min_pu >= limits.voltage_max_pu:
        raise table.error("voltage_min_pu", f"must be below voltage_max_pu, which is {limits.voltage_max_pu}")
    return limits


def _parsed(text: str, path: Path) -> Table:
    try:
        return Table(path, "", tomllib.loads(text), _TOP_LEVEL)
    except (ValueError, RecursionError) as error:
        hint = "; write a path with / or in single quotes" if "\\" in text else ""
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from error


def _microgrid_rows(study: Table, directory: Path) -> tuple[list[Table], dict[str, str]]:
    """Those in the study and those in its CSV table, with that table's hash."""
    rows, hashes = study.rows("microgrid", MICROGRID_KEYS), {}
    if "microgrid_table" in study:
        path = named_file(study, "microgrid_table", directory)
        content = read_bytes(path)
        rows += read_microgrid_sheet(path, content)
        hashes[study.text("microgrid_table")] = hashlib.sha256(content).hexdigest()
    if not 0 < len(rows) <= MAX_MICROGRIDS:
        problem = f"the study has {len(rows):,}, which is more than the limit of {MAX_MICROGRIDS}"
        raise study.error("[[microgrid]]", problem if rows else "the study has none")
    return rows, hashes


def _solved(feeder: Feeder, scenario: Scenario, path: Path) -> OperatingPoint:
    try:
        return feeder.solve(scenario.microgrids, scenario.load_scale)
    except InputError as error:
        where = f"scenario {scenario.name!r}: " if scenario.name else ""
        raise InputError(f"{path}: {where}{error}") from error


def study_from(content: bytes, path: Path) -> Study:
    """Check the study that `content` is, as if it were the file `path`, and solve its pre-event power flows."""
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_STUDY_BYTES >> 20} MiB for a study")
    text = decode(content, path)
    study = _parsed(text, path)
    name, limits, network = study.text("name", path.stem), _limits(study), study.table("network", NETWORK_KEYS)
    voltage_dynamics = study.table("model", ("voltage_dynamics",)).flag("voltage_dynamics", default=False)
    method, (rows, hashes) = read_method(study), _microgrid_rows(study, path.parent)
    feeder = read_network(study, path.parent, [row.text("bus") for row in rows])
    bases = Bases(feeder.network.base_mva, network.number("frequency_hz", "positive", feeder.frequency_hz or _USUAL_HZ))
    microgrids = read_microgrids(rows, feeder, bases, voltage_dynamics=voltage_dynamics)
    events, scenarios = read_contingencies(study, feeder, microgrids, bases), read_scenarios(study, microgrids, bases)
    points = {scenario.name: _solved(feeder, scenario, path) for scenario in scenarios}
    contingencies = tuple(
        replace(event, id=f"{scenario}{SEPARATOR}{event.id}", scenario=scenario) if scenario else event
        for scenario in points
        for event in events
    )
    hashes = {path.name: hashlib.sha256(content).hexdigest(), **hashes, **feeder.hashes}
    return Study(name, text, hashes, points, contingencies, limits, tuple(feeder.notes), method, feeder.coordinates)


def load_study(path: Path) -> Study:
    """Read a study file."""
    if is_feeder(path):
        raise InputError(f"{path}: is a feeder, not a study; `screener init` writes a study for it")
    return study_from(read_bytes(path), path)


def load_bare_feeder(path: Path) -> Study:
    """A feeder as a study with no microgrids."""
    feeder = read_feeder(path, base_mva=1.0)
    point = _solved(feeder, Scenario("", 1.0, ()), path)
    events = tuple(enumerate_n1(point.network, ()))
    return Study(path.stem, "", feeder.hashes, {"": point}, events, Limits(), tuple(feeder.notes), Method(), {})
