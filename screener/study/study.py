"""A checked study with its pre-event power flow."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from screener.errors import InputError, suggestion
from screener.feeders.formats import is_feeder_file, read_feeder
from screener.grid.contingencies import Contingency, enumerate_n1
from screener.grid.limits import Limits
from screener.grid.operating_point import OperatingPoint
from screener.study.events import read_contingencies
from screener.study.microgrids import MICROGRID_KEYS, read_microgrids
from screener.study.network import INLINE_TABLES, read_network
from screener.study.table import Table
from screener.text import decode, read_bytes

_TOP_LEVEL = ("name", "network", *INLINE_TABLES, "microgrid", "model", "limits", "contingencies", "contingency")


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that screening needs. It can be sent to another process."""

    name: str
    text: str
    hashes: Mapping[str, str]  # SHA-256 of the study, then of each feeder file
    point: OperatingPoint
    contingencies: tuple[Contingency, ...]
    limits: Limits

    def select(self, ids: Sequence[str]) -> tuple[Contingency, ...]:
        """The contingencies with these ids, in any letter case; all of them if none is given."""
        known = {event.id.casefold() for event in self.contingencies}
        for name in ids:
            if name.casefold() not in known:
                hint = suggestion(name, [event.id for event in self.contingencies])
                raise InputError(f"the study has no contingency {name!r}{hint}")
        wanted = {name.casefold() for name in ids} or known
        return tuple(event for event in self.contingencies if event.id.casefold() in wanted)


def _limits(study: Table) -> Limits:
    table = study.table("limits", [field.name for field in fields(Limits)])
    limits = Limits(**{key: table.number(key, "not negative") for key in table})
    if limits.voltage_min_pu >= limits.voltage_max_pu:
        raise table.error("voltage_min_pu", f"must be below voltage_max_pu, which is {limits.voltage_max_pu}")
    return limits


def load_study(path: Path) -> Study:
    """Read and check a study file, and solve its pre-event power flow."""
    if is_feeder_file(path):
        raise InputError(f"{path}: is a feeder, not a study; name it under [network] feeder in a study file")
    content = read_bytes(path)
    text = decode(content, path)
    try:
        study = Table(path, "", tomllib.loads(text), _TOP_LEVEL)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from error
    name, limits = study.text("name", path.stem), _limits(study)
    model = study.table("model", ("voltage_dynamics",))
    voltage_dynamics = model.flag("voltage_dynamics", default=False)
    rows = study.rows("microgrid", MICROGRID_KEYS)
    if not rows:
        raise study.error("[[microgrid]]", "the study has none")
    feeder = read_network(study, path.parent, [row.text("bus") for row in rows])
    microgrids = read_microgrids(rows, feeder, voltage_dynamics=voltage_dynamics)
    contingencies = read_contingencies(study, feeder, microgrids)
    try:
        point = feeder.solve(microgrids)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    hashes = {path.name: hashlib.sha256(content).hexdigest(), **feeder.hashes}
    return Study(name, text, hashes, point, contingencies, limits)


def load_bare_feeder(path: Path) -> Study:
    """A feeder file as a study with no microgrids."""
    feeder = read_feeder(path, base_mva=1.0)
    try:
        point = feeder.solve(())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Study(path.stem, "", feeder.hashes, point, tuple(enumerate_n1(point.network, ())), Limits())
