"""Putting the page together."""

import base64
import hashlib
import logging
import math
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from screener.errors import InputError
from screener.feeders.coordinates import read_coordinate_table
from screener.reports.html.advice import Advice, advice_for
from screener.reports.html.feeder_map import feeder_map
from screener.reports.html.gallery import gallery
from screener.reports.tables.rollups import rolled_up
from screener.reports.tables.tables import summary_frame
from screener.results.description import FeederDescription
from screener.results.durable import check_output, write_whole
from screener.results.provenance import Provenance
from screener.results.table import TableFile
from screener.version import VERSION

_ASSETS = Path(__file__).parent / "assets"

_log = logging.getLogger(__name__)


def _number(value: float, pattern: str = ".3f") -> str:
    return "" if math.isnan(value) else format(value, pattern).replace("-", "−")


def _placed(atlas: FeederDescription, path: Path) -> FeederDescription:
    found = read_coordinate_table(path)
    x, y = zip(*(found.get(bus.lower(), (math.nan, math.nan)) for bus in atlas.buses), strict=True)
    if all(map(math.isnan, x)):
        raise InputError(f"{path}: places no bus of the feeder; it needs lines such as `{atlas.buses[0]}, 100, 250`")
    if unplaced := [bus for bus in atlas.buses if bus.lower() not in found]:
        _log.warning(
            "%s lacks %d of the buses, such as %s; each is drawn at a neighbour", path, len(unplaced), unplaced[0]
        )
    return replace(atlas, bus_x=x, bus_y=y)


def _findings(rows: list[Any], provenance: Provenance) -> dict[tuple[str, Advice], list[Any]]:
    """The rows that are not secure, by verdict and advice. Of equally bad overloads, the highest comes first."""
    groups = defaultdict(list)
    for row in rows:
        if row.verdict != "secure":
            groups[row.verdict, advice_for(row, provenance.atlas.limits, provenance.effort)].append(row)
    for (verdict, _), members in groups.items():
        if verdict == "violation":
            members.sort(key=lambda row: (-_or_zero(row.loading), _or_zero(row.voltage_min_pu)))
    return groups


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def _rollups(summary: pd.DataFrame) -> dict[str, list[dict[Any, Any]]]:
    telling = [name for name in ("scenario", "kind", "microgrid") if summary[name].nunique() > 1]
    return {name: rolled_up(summary, [name]).to_dict("records") for name in telling}


def _page(table: TableFile, worst: int, coordinates: Path | None) -> str:
    provenance, summary = table.provenance, summary_frame(table.rows)
    atlas = _placed(provenance.atlas, coordinates) if coordinates else provenance.atlas
    rows: list[Any] = list(summary.itertuples())
    position, findings = {name: k for k, name in enumerate(provenance.ids)}, _findings(rows, provenance)
    leaders = [members[0] for members in findings.values()][: (2 * worst + 2) // 3]
    style, script = ((_ASSETS / name).read_text(encoding="utf-8") for name in ("report.css", "report.js"))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment.get_template("report.html").render(
        provenance=provenance,
        atlas=atlas,
        file=table.path.name,
        written=datetime.fromtimestamp(table.path.stat().st_mtime).astimezone(),
        version=VERSION,
        rows=rows,
        events={row.id: atlas.events[position[row.id]] for row in rows},
        counts=summary["verdict"].value_counts(sort=False).to_dict(),
        filled={name for name in summary.select_dtypes(float) if summary[name].notna().any()},
        findings=findings,
        losing=sorted((r for r in rows if r.verdict == "secure" and r.load_lost_kw > 0), key=lambda r: -r.load_lost_kw),
        rollups=_rollups(summary),
        map=feeder_map(summary, atlas, position),
        exhibits=gallery(table, leaders + sorted(rows, key=lambda row: _or_zero(row.margin)), worst),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write_report(path: Path, output: Path, worst: int, coordinates: Path | None) -> None:
    """Write the page of a table, with pictures of its `worst` contingencies."""
    check_output(output, (".html", ".htm"), path)
    if not (isinstance(worst, int) and worst >= 0):
        raise InputError(f"the number of contingencies to draw must be a whole number from 0, not {worst!r}")
    with TableFile(path) as table:
        write_whole(output, _page(table, worst, coordinates).encode(errors="replace"))
