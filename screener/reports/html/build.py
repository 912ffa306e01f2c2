"""Write the HTML report of a results table, for `screener report`.

This module gathers what the page shows, and fills the Jinja templates in `assets/` with it. The styles, the script and
the pictures are all embedded, so the page is one file that fetches nothing. Apart from an optional file of bus
coordinates, the table is the only input: its entry `atlas` describes the feeder and each event.
"""

import base64
import hashlib
import logging
import math
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from screener.errors import InputError
from screener.feeders.coordinates import read_coordinate_table
from screener.reports.html.advice import Advice, advice_for
from screener.reports.html.feeder_map import feeder_map
from screener.reports.html.illustrations import illustrate
from screener.reports.tables.rollups import rolled_up
from screener.reports.tables.summary import summary_frame
from screener.results.description import FeederDescription
from screener.results.durable import check_output, write_atomically
from screener.results.provenance import Provenance
from screener.results.record import ASSUMES_NO_LIMIT, DOUBTFUL_CURRENT_PERCENT, Row, Verdict
from screener.results.table import TableFile
from screener.version import VERSION

_ASSETS = Path(__file__).parent / "assets"

_log = logging.getLogger(__name__)


class Finding(NamedTuple):
    """The contingencies that share one verdict other than secure, and one piece of advice."""

    verdict: Verdict
    advice: Advice
    rows: list[Row]  # the worst first


def _format_number(value: float, pattern: str = ".3f") -> str:
    """Format a number with a typographic minus sign, and NaN as nothing. This is the templates' filter `number`."""
    if math.isnan(value):
        return ""
    return format(value, pattern).replace("-", "−")


def _zero_if_nan(value: float) -> float:
    """Make a number fit for a sort key, in which NaN would have no order."""
    return 0.0 if math.isnan(value) else value


def _with_coordinates(feeder: FeederDescription, path: Path) -> FeederDescription:
    """Return the feeder with the bus coordinates from the file at `path` in place of its own."""
    coordinates = read_coordinate_table(path)
    bus_x = []
    bus_y = []
    for bus in feeder.buses:
        x, y = coordinates.get(bus.lower(), (math.nan, math.nan))  # the file's bus names are in lower case
        bus_x.append(x)
        bus_y.append(y)
    if all(math.isnan(x) for x in bus_x):
        raise InputError(f"{path}: places no bus of the feeder; it needs lines such as `{feeder.buses[0]}, 100, 250`")

    missing = [bus for bus in feeder.buses if bus.lower() not in coordinates]
    if missing:
        message = "%s lacks %d of the buses, such as %s; each is drawn at a neighbour"
        _log.warning(message, path, len(missing), missing[0])
    return replace(feeder, bus_x=bus_x, bus_y=bus_y)


def _rows_of(summary: pd.DataFrame) -> list[Row]:
    """Return the rows of a summary data frame, in its order."""
    rows = []
    records: list[dict[Any, Any]] = summary.to_dict("records")
    for record in records:
        record["verdict"] = Verdict(record["verdict"])
        rows.append(Row(**record))
    return rows


def _findings(rows: list[Row], provenance: Provenance) -> list[Finding]:
    """Group the rows that are not secure by verdict and advice. `rows` and the result both have the worst first."""
    groups = defaultdict(list)
    for row in rows:
        if row.verdict != Verdict.SECURE:
            advice = advice_for(row, provenance.atlas.limits, provenance.effort)
            groups[row.verdict, advice].append(row)

    findings = []
    for (verdict, advice), members in groups.items():
        if verdict == Verdict.VIOLATION:
            # These all settle, so the margin says little. The worst has the highest loading, then the lowest voltage.
            members.sort(key=lambda row: (-_zero_if_nan(row.loading), _zero_if_nan(row.voltage_min_pu)))
        findings.append(Finding(verdict, advice, members))
    return findings


def _secure_with_lost_load(rows: list[Row]) -> list[Row]:
    """Return the secure contingencies that leave load without supply, the largest loss first."""
    losing = [row for row in rows if row.verdict == Verdict.SECURE and row.load_lost_kw > 0]
    return sorted(losing, key=lambda row: -row.load_lost_kw)


def _assuming_no_limit(rows: list[Row]) -> list[Row]:
    """Return the contingencies that ask more of an ideal source than an inverter gives, the highest current first."""
    return sorted((row for row in rows if ASSUMES_NO_LIMIT in row.detail), key=lambda row: -row.peak_current_percent)


def _rollups(summary: pd.DataFrame) -> dict[str, list[dict[Any, Any]]]:
    """Return the verdict counts by scenario, by kind and by microgrid, wherever that makes more than one group."""
    rollups = {}
    for column in ("scenario", "kind", "microgrid"):
        if summary[column].nunique() > 1:
            rollups[column] = rolled_up(summary, [column]).to_dict("records")
    return rollups


def _candidates_to_draw(rows: list[Row], findings: list[Finding], picture_count: int) -> list[Row]:
    """Return rows in the order in which they deserve a picture: the worst of each finding, then the lowest margins.

    A row may occur twice. `illustrate` draws it only once.
    """
    most_for_findings = (2 * picture_count + 2) // 3  # two thirds of the pictures, rounded up
    worst_of_findings = [finding.rows[0] for finding in findings[:most_for_findings]]
    return worst_of_findings + sorted(rows, key=lambda row: _zero_if_nan(row.margin))


def _page_template() -> jinja2.Template:
    """Load the page's template. It escapes every value, so that a name from a study is never taken for markup."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _format_number
    return environment.get_template("report.html")


def _render_page(table: TableFile, picture_count: int, coordinates: Path | None) -> str:
    """Return the page's HTML. The comment at the top of `assets/report.html` describes each value that it is given."""
    provenance = table.provenance
    feeder = provenance.atlas
    if coordinates is not None:
        feeder = _with_coordinates(feeder, coordinates)
    position_in_study = {contingency_id: position for position, contingency_id in enumerate(provenance.ids)}

    summary = summary_frame(table.rows)
    rows = _rows_of(summary)
    verdict_counts = summary["verdict"].value_counts(sort=False).to_dict()
    findings = _findings(rows, provenance)
    candidates = _candidates_to_draw(rows, findings, picture_count)

    # The page's content security policy lets the browser run only the script that has this hash.
    script = (_ASSETS / "report.js").read_text(encoding="utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

    return _page_template().render(
        provenance=provenance,
        feeder=feeder,
        table_name=table.path.name,
        table_written_at=datetime.fromtimestamp(table.path.stat().st_mtime).astimezone(),
        version=VERSION,
        rows=rows,
        event_words={row.id: feeder.events[position_in_study[row.id]] for row in rows},
        verdict_counts=verdict_counts,
        verdicts_present=[verdict for verdict, count in verdict_counts.items() if count > 0],
        filled_columns={column for column in summary.select_dtypes(float) if summary[column].notna().any()},
        findings=findings,
        secure_with_lost_load=_secure_with_lost_load(rows),
        assuming_no_limit=_assuming_no_limit(rows),
        doubtful_current_percent=DOUBTFUL_CURRENT_PERCENT,
        rollups=_rollups(summary),
        map=feeder_map(rows, feeder, position_in_study),
        illustrations=illustrate(table, candidates, picture_count),
        style=(_ASSETS / "report.css").read_text(encoding="utf-8"),
        script=script,
        script_hash=script_hash,
    )


def write_report(path: Path, output: Path, worst: int, coordinates: Path | None) -> None:
    """Write the report of the table at `path` to `output`, with pictures of up to `worst` contingencies.

    `coordinates` is an optional file of bus, x and y, which replaces the feeder's own coordinates on the map.
    """
    check_output(output, (".html", ".htm"), path)
    if not (isinstance(worst, int) and worst >= 0):
        raise InputError(f"the number of contingencies to draw must be a whole number from 0, not {worst!r}")
    with TableFile(path) as table:
        page = _render_page(table, picture_count=worst, coordinates=coordinates)
        write_atomically(output, page.encode(errors="replace"))
