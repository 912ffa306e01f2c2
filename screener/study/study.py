"""Loading a study: from a TOML file to a checked `Study` with its pre-event power flows solved.

Every command that takes a study starts with `load_study`. The other modules of `screener.study` each read one part of
the file, and `study_from` puts the parts together. Any mistake in the input is an `InputError` that names the file.

A scenario is a load level and dispatch from which the contingencies start. A study that defines no scenarios has a
single one, whose name is empty.
"""

import hashlib
import logging
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError, suggestion
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Feeder
from screener.feeders.formats import names_a_feeder, read_feeder
from screener.grid.contingencies import Contingency, enumerate_n1
from screener.grid.dispatch import NotConvergedError
from screener.grid.divergence import explain_divergence
from screener.grid.limits import Limits
from screener.grid.operating_point import OperatingPoint
from screener.grid.service_voltages import implausible_voltage_notes
from screener.study.branch_ratings import (
    BRANCH_RATINGS_KEY,
    read_branch_ratings,
    unrated_branch_notes,
    with_branch_ratings,
)
from screener.study.current_limits import check_pre_event_currents, current_limit_notes
from screener.study.events import read_contingencies
from screener.study.method import Method, read_method
from screener.study.microgrid_sheet import read_microgrid_sheet
from screener.study.microgrids import MAX_MICROGRIDS, MICROGRID_KEYS, MODEL_KEYS, read_microgrids
from screener.study.network import INLINE_TABLES, NETWORK_KEYS, named_file, read_network
from screener.study.scenarios import SEPARATOR, Scenario, read_scenarios, without_scenario
from screener.study.table import StudyTable
from screener.study.unit_slips import find_overloads, find_unit_slips
from screener.study.units import Bases
from screener.text import decode, read_bytes

MAX_STUDY_BYTES = 64 * 2**20  # a larger study file is refused

_TOP_LEVEL_KEYS = (
    "name",
    "network",
    *INLINE_TABLES,
    BRANCH_RATINGS_KEY,
    "microgrid",
    "microgrid_table",
    "model",
    "method",
    "limits",
    "contingencies",
    "contingency",
    "scenario",
    "remedies",
)
_DEFAULT_FREQUENCY_HZ = 60.0  # if neither the study nor its feeder file gives the nominal frequency
_MICROGRID_HEADER = re.compile(r"^[ \t]*\[\[[ \t]*microgrid[ \t]*\]\]", re.MULTILINE)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that screening needs. A study can be pickled, and so sent to worker processes."""

    name: str  # the study's `name`, or else its file's name without the extension
    text: str  # the content of the study file
    hashes: Mapping[str, str]  # the SHA-256 of the study file and then of each other file that was read, by file name
    points: Mapping[str, OperatingPoint]  # the solved pre-event power flow, by scenario name
    contingencies: tuple[Contingency, ...]  # all those of the first scenario, then all those of the next, and so on
    limits: Limits  # the bounds on a post-event steady state
    notes: tuple[str, ...]  # remarks for the user on how the feeder was modelled, and on doubtful values of the study
    method: Method  # how Lyapunov functions are found
    coordinates: Coordinates  # the positions of any buses that the feeder file places, for maps
    frequency_hz: float  # the nominal frequency
    seeks_remedies: bool = False  # whether a run tries changes for what is not secure or loses load
    # False only to check a table of older rules, which judged no branch, no islanded microgrid and no line dynamics.
    has_planning_checks: bool = True

    @property
    def point(self) -> OperatingPoint:
        """The operating point of the first scenario."""
        return next(iter(self.points.values()))

    def select(self, ids: Sequence[str]) -> tuple[Contingency, ...]:
        """Return the contingencies with these ids, in the study's order. With no ids, return them all.

        Letter case does not matter. An id without its scenario selects that contingency in every scenario.
        """
        if not ids:
            return self.contingencies
        known: set[str] = set()
        for event in self.contingencies:
            known |= _accepted_ids(event)
        for name in ids:
            if name.casefold() not in known:
                hint = suggestion(name, [event.id for event in self.contingencies])
                raise InputError(f"the study has no contingency {name!r}{hint}")
        wanted = {name.casefold() for name in ids}
        return tuple(event for event in self.contingencies if _accepted_ids(event) & wanted)


def _accepted_ids(event: Contingency) -> set[str]:
    """Return a contingency's id in lower case, both with and without its scenario."""
    return {event.id.casefold(), without_scenario(event.id, event.scenario).casefold()}


def load_study(path: Path) -> Study:
    """Read and check a study file, and solve its pre-event power flows."""
    if names_a_feeder(path):
        raise InputError(f"{path}: is a feeder, not a study; `screener init` writes a study for it")
    return study_from(read_bytes(path), path)


def load_bare_feeder(path: Path) -> Study:
    """Read a feeder file as a study with no microgrids and default settings, for `screener inspect`."""
    feeder = read_feeder(path, base_mva=1.0)
    point = _solve_scenario(feeder, Scenario(name="", load_scale=1.0, microgrids=()), path)
    return Study(
        name=path.stem,
        text="",
        hashes=feeder.hashes,
        points={"": point},
        contingencies=tuple(enumerate_n1(point.network, microgrids=())),
        limits=Limits(),
        notes=(*feeder.notes, *unrated_branch_notes(point.network)),
        method=Method(),
        coordinates={},
        frequency_hz=feeder.frequency_hz or _DEFAULT_FREQUENCY_HZ,
    )


def study_from(content: bytes, path: Path, *, feeder_file: Path | None = None, sheet: Path | None = None) -> Study:
    """Check the study in `content` and solve its pre-event power flows.

    The file `path` need not exist. It is named in messages, and the study's relative paths start from its directory.
    `feeder_file` and `sheet` say where the files that the study names are now, if they have been moved.
    """
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_STUDY_BYTES // 2**20} MiB for a study")
    text = decode(content, path)
    study = _parse_toml(text, path, feeder_file, sheet)

    # What needs no feeder is checked first, because a large feeder takes seconds to read.
    name = study.text("name", default=path.stem)
    limits = _read_limits(study)
    network_table = study.table("network", NETWORK_KEYS)
    model_table = study.table("model", MODEL_KEYS)
    method = read_method(study)
    seeks_remedies = study.flag("remedies", default=method.name == "default")
    microgrid_rows, sheet_hashes = _read_microgrid_rows(study, path.parent)

    feeder = read_network(study, path.parent, microgrid_buses=[row.text("bus") for row in microgrid_rows])
    bases = _read_bases(network_table, feeder)
    microgrids = read_microgrids(microgrid_rows, feeder, bases, model_table)
    events = read_contingencies(study, feeder, microgrids, bases)
    scenarios = read_scenarios(study, microgrids, bases)
    ratings_kva = read_branch_ratings(study, feeder)

    # These are logged before the power flow, because they may be the reason why it fails.
    doubts = find_unit_slips(study, microgrid_rows, microgrids, feeder.network)
    doubts += find_overloads(microgrid_rows, scenarios, bases.mva)
    for doubt in doubts:
        _log.warning("%s", doubt)

    points = {scenario.name: _solve_scenario(feeder, scenario, path) for scenario in scenarios}
    points = {scenario_name: with_branch_ratings(point, ratings_kva) for scenario_name, point in points.items()}
    feeder_notes = [*feeder.notes, *unrated_branch_notes(points[scenarios[0].name].network)]
    return Study(
        name=name,
        text=text,
        hashes={path.name: hashlib.sha256(content).hexdigest(), **sheet_hashes, **feeder.hashes},
        points=points,
        contingencies=_in_every_scenario(events, scenarios),
        limits=limits,
        notes=(*feeder_notes, *(f"in the study, {note}" for note in [*doubts, *current_limit_notes(microgrids)])),
        method=method,
        coordinates=feeder.coordinates,
        frequency_hz=bases.frequency_hz,
        seeks_remedies=seeks_remedies,
    )


def _parse_toml(text: str, path: Path, feeder_file: Path | None = None, sheet: Path | None = None) -> StudyTable:
    """Return the top level of a study file, with the paths of any moved files in place of its own."""
    _check_microgrid_count(len(_MICROGRID_HEADER.findall(text)), path)  # parsing a great many would take long
    try:
        values = tomllib.loads(text)
        if feeder_file is not None:
            values["network"]["feeder"] = str(feeder_file)
        if sheet is not None:
            values["microgrid_table"] = str(sheet)
        return StudyTable(path, location="", values=values, allowed_keys=_TOP_LEVEL_KEYS)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_toml_hint(text)}") from error


def _toml_hint(text: str) -> str:
    """Return advice to append to the message about invalid TOML, or "" if no usual cause is seen."""
    if text.lstrip().startswith("```"):
        return "; remove the lines of ``` around it"
    if "\\" in text:  # in double quotes TOML reads a backslash as an escape, which is how a Windows path breaks a study
        return "; write a path with / or in single quotes"
    return ""


def _read_limits(study: StudyTable) -> Limits:
    """Read the `[limits]` table, whose keys are the fields of `Limits`."""
    table = study.table("limits", [field.name for field in fields(Limits)])
    given = {key: table.number(key, "not negative") for key in table}
    limits = Limits(**given)
    if limits.voltage_min_pu >= limits.voltage_max_pu:
        raise table.error("voltage_min_pu", f"must be below voltage_max_pu, which is {limits.voltage_max_pu}")
    return limits


class _MicrogridRows(NamedTuple):
    """A study's microgrids, before their values are checked."""

    rows: list[StudyTable]  # each `[[microgrid]]`, and then each row of the file `microgrid_table`
    sheet_hashes: dict[str, str]  # the SHA-256 of that file by its name; empty if the study has none


def _read_microgrid_rows(study: StudyTable, directory: Path) -> _MicrogridRows:
    """Collect the microgrids from the study file and from its table of microgrids, and check their number."""
    rows = study.rows("microgrid", MICROGRID_KEYS)
    sheet_hashes = {}
    if "microgrid_table" in study:
        path = named_file(study, "microgrid_table", directory)
        content = read_bytes(path)
        rows += read_microgrid_sheet(path, content)
        sheet_hashes[study.text("microgrid_table")] = hashlib.sha256(content).hexdigest()
    if not rows:
        raise study.error("[[microgrid]]", "the study has none")
    _check_microgrid_count(len(rows), study.file)
    return _MicrogridRows(rows, sheet_hashes)


def _check_microgrid_count(count: int, path: Path) -> None:
    """Refuse a study that has too many microgrids."""
    if count > MAX_MICROGRIDS:
        problem = f"the study has {count:,}, which is more than the limit of {MAX_MICROGRIDS}"
        raise InputError(f"{path}: [[microgrid]]: {problem}")


def _read_bases(network_table: StudyTable, feeder: Feeder) -> Bases:
    """Return the power base and the nominal frequency. A frequency in `[network]` overrides the feeder file's."""
    default_hz = feeder.frequency_hz if feeder.frequency_hz else _DEFAULT_FREQUENCY_HZ
    frequency_hz = network_table.number("frequency_hz", "positive", default=default_hz)
    return Bases(mva=feeder.network.base_mva, frequency_hz=frequency_hz)


def _solve_scenario(feeder: Feeder, scenario: Scenario, path: Path) -> OperatingPoint:
    """Solve a scenario's pre-event power flow. If that fails, the message gains the file, the scenario and a cause."""
    where = f"{path}: scenario {scenario.name!r}" if scenario.name else str(path)
    try:
        point = feeder.solve(scenario.microgrids, scenario.load_scale)
        check_pre_event_currents(point)
    except NotConvergedError as error:
        cause = explain_divergence(feeder.network, scenario.microgrids, scenario.load_scale)
        raise InputError(f"{where}: {error}: {cause}") from error
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    for note in implausible_voltage_notes(point):
        _log.warning("%s: %s", where, note)
    return point


def _in_every_scenario(events: Sequence[Contingency], scenarios: Sequence[Scenario]) -> tuple[Contingency, ...]:
    """Return a copy of every event for each scenario. A scenario's name goes before the id, as in "peak/line:l1"."""
    contingencies = []
    for scenario in scenarios:
        for event in events:
            if scenario.name:
                contingencies.append(replace(event, id=f"{scenario.name}{SEPARATOR}{event.id}", scenario=scenario.name))
            else:
                contingencies.append(event)
    return tuple(contingencies)
