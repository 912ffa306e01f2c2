"""The `[contingencies]` table: which of the standard contingencies a study screens, and how."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from screener.errors import suggestion
from screener.grid.contingencies import Contingency, Fault, enumerate_n1
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network
from screener.grid.transfers import enumerate_transfers
from screener.study.names import Names
from screener.study.table import Table

KEYS = ("kinds", "transfers", "include", "exclude", "min_kv", "max_kv", "line_fault_clearing_s", "line_fault_end")

_USUAL_KINDS = ("islanding", "line", "tie", "source")
_KV_TOLERANCE = 1e-3


def _of_kinds(table: Table, network: Network, microgrids: Sequence[Microgrid]) -> list[Contingency]:
    known = Names("kind", ("base", *_USUAL_KINDS, "transfer"))
    kinds = {"base", *(known.find_all(table, "kinds") if "kinds" in table else _USUAL_KINDS)}
    events = [event for event in enumerate_n1(network, microgrids) if event.kind in kinds]
    if table.flag("transfers", default=False) or "transfer" in kinds:
        events += enumerate_transfers(network)
    return events


def _by_name(table: Table, events: list[Contingency]) -> list[Contingency]:
    def matching(key: str) -> set[str]:
        found = set[str]()
        for pattern in table.names(key):
            spelt = pattern.casefold()
            hits = {e.id for e in events if e.id.casefold() == spelt or fnmatchcase(e.id.casefold(), spelt)}
            if not hits:
                hint = (
                    suggestion(pattern, [event.id for event in events]) or "; an id starts with its kind, as in line:*"
                )
                raise table.error(key, f"{pattern!r} matches no contingency{hint}")
            found |= hits
        return found

    included, excluded = matching("include"), matching("exclude")
    return [e for e in events if e.kind == "base" or ((e.id in included or not included) and e.id not in excluded)]


def _by_voltage(table: Table, network: Network, events: list[Contingency]) -> list[Contingency]:
    """A transformer counts at its lowest voltage, so that service transformers go with the secondaries."""
    if "min_kv" not in table and "max_kv" not in table:
        return events
    lowest, highest = table.number("min_kv", "not negative", 0.0), table.number("max_kv", "positive", 1e6)
    if lowest > highest or not network.bus_kv.any():
        raise table.error("min_kv", "is above max_kv" if lowest > highest else "the network has no voltage levels")
    kv = dict(zip(network.buses, network.bus_kv, strict=True))

    def within(event: Contingency) -> bool:
        if event.kind not in ("line", "tie", "transfer"):
            return True
        level = min(kv[bus] for bus in network.branches[network.branch_index[(*event.open, *event.close)[0]]].buses)
        return bool(lowest * (1 - _KV_TOLERANCE) <= level <= highest * (1 + _KV_TOLERANCE))

    return list(filter(within, events))


def _with_line_faults(table: Table, network: Network, events: list[Contingency]) -> list[Contingency]:
    if "line_fault_clearing_s" not in table and "line_fault_end" not in table:
        return events
    clearing_time = table.number("line_fault_clearing_s", "not negative")
    end = table.choice("line_fault_end", ("from", "to"))

    def faulted(event: Contingency) -> Contingency:
        buses = network.branches[network.branch_index[event.open[0]]].buses
        return replace(event, fault=Fault(buses[end == "to"], clearing_time))

    return [faulted(event) if event.kind in ("line", "transfer") else event for event in events]


def standard_contingencies(table: Table, network: Network, microgrids: Sequence[Microgrid]) -> list[Contingency]:
    """Those that the table chooses. `base` is always among them."""
    events = _by_voltage(table, network, _by_name(table, _of_kinds(table, network, microgrids)))
    return _with_line_faults(table, network, events)
