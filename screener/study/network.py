"""The network of a study: a feeder file, or lines, loads and sources typed in."""

from collections.abc import Sequence
from pathlib import Path

from screener.feeders.balanced import BalancedFeeder, Demand, Line
from screener.feeders.feeder import Feeder
from screener.feeders.files import locate
from screener.feeders.formats import SHIPPED, read_feeder
from screener.study.names import Names
from screener.study.table import Table, refuse_duplicates

NETWORK_KEYS = ("base_mva", "feeder", "frequency_hz")
INLINE_TABLES = ("line", "load", "source")


def _line(row: Table) -> Line:
    start, end = row.text("from"), row.text("to")
    impedance = complex(row.number("r_pu", "not negative"), row.number("x_pu"))
    if start == end:
        raise row.error("to", f"is the same bus as from, {end!r}")
    if abs(impedance) < 1e-12:
        raise row.error("x_pu", "r_pu and x_pu are both zero; give a switch a small impedance, such as 1e-6")
    return Line(row.text("name", f"{start}-{end}"), start, end, impedance, row.flag("closed", default=True))


def _inline(study: Table, base_mva: float, microgrid_buses: Sequence[str]) -> Feeder:
    line_rows = study.rows("line", ("name", "from", "to", "r_pu", "x_pu", "closed"))
    lines = [_line(row) for row in line_rows]
    refuse_duplicates(line_rows, "name", [line.name for line in lines])
    source_rows = study.rows("source", ("bus", "voltage_pu"))
    source_buses = [row.text("bus") for row in source_rows]
    refuse_duplicates(source_rows, "bus", source_buses)
    # A bus that no line reaches is a slip of the pen, unless the whole network is one bus.
    buses = list(dict.fromkeys([bus for line in lines for bus in (line.start, line.end)] or microgrid_buses[:1]))
    known = Names("bus", buses)
    sources = {
        known.find(row, "bus", row.text("bus")): row.number("voltage_pu", "positive", 1.0) for row in source_rows
    }
    loads = [
        Demand(known.find(row, "bus", row.text("bus")), complex(row.number("p_pu"), row.number("q_pu", default=0.0)))
        for row in study.rows("load", ("bus", "p_pu", "q_pu"))
    ]
    return BalancedFeeder.of(base_mva, dict.fromkeys(buses, 0.0), lines, loads, sources)


def named_file(table: Table, key: str, directory: Path) -> Path:
    """The file that a key names, relative to the study."""
    path = locate(directory, table.text(key))
    if path is None:
        raise table.error(key, f"there is no file {directory / table.text(key)}")
    return path


def read_network(study: Table, directory: Path, microgrid_buses: Sequence[str]) -> Feeder:
    """The feeder that the study names or spells out."""
    network = study.table("network", NETWORK_KEYS)
    base_mva = network.number("base_mva", "positive", 1.0)
    if "feeder" not in network:
        return _inline(study, base_mva, microgrid_buses)
    for key in INLINE_TABLES:
        if key in study:
            raise study.error(f"[[{key}]]", "cannot be combined with [network] feeder, which brings its own")
    name = network.text("feeder")
    return read_feeder(Path(name) if name.startswith(SHIPPED) else named_file(network, "feeder", directory), base_mva)
