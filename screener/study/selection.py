"""The `[contingencies]` table of a study, which selects among the standard contingencies and can add faults to them.

The standard contingencies follow from the network. Each has a kind, with which its id starts, as in "line:l115":

- "base": the intact system, which is always kept
- "islanding": a microgrid disconnects
- "line": a closed branch opens
- "tie": a normally open branch closes
- "source": a connection to the grid is lost
- "transfer": a branch opens, and a tie closes to restore supply

`screener.study.events` calls `standard_contingencies`, and appends those that the study defines itself.
"""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from screener.errors import suggestion
from screener.grid.contingencies import Contingency, Fault, enumerate_n1
from screener.grid.microgrid import Microgrid
from screener.grid.network import Branch, Network
from screener.grid.transfers import enumerate_transfers
from screener.study.names import Names
from screener.study.table import StudyTable

# The keys of `[contingencies]`.
SELECTION_KEYS = (
    "kinds",
    "transfers",
    "include",
    "exclude",
    "min_kv",
    "max_kv",
    "line_fault_clearing_s",
    "line_fault_end",
)

_DEFAULT_KINDS = ("islanding", "line", "tie", "source")
_BRANCH_KINDS = ("line", "tie", "transfer")  # the kinds that are about a branch, and so have a voltage level
_OUTAGE_KINDS = ("line", "transfer")  # the kinds that start with the loss of a branch
_DEFAULT_MAX_KV = 1e6  # above any real voltage
_KV_TOLERANCE = 1e-3  # relative, so that a rounded bound still matches the feeder's voltage base


def standard_contingencies(table: StudyTable, network: Network, microgrids: Sequence[Microgrid]) -> list[Contingency]:
    """Return the standard contingencies that the `[contingencies]` table selects. `base` is always among them."""
    events = _enumerate_kinds(table, network, microgrids)
    events = _filter_by_id(table, events)
    events = _filter_by_voltage(table, network, events)
    return _add_line_faults(table, network, events)


def _enumerate_kinds(table: StudyTable, network: Network, microgrids: Sequence[Microgrid]) -> list[Contingency]:
    """List every contingency of the kinds that the keys `kinds` and `transfers` ask for."""
    kinds: Sequence[str] = _DEFAULT_KINDS
    if "kinds" in table:
        kinds = Names("kind", ("base", *_DEFAULT_KINDS, "transfer")).read_list(table, "kinds")
    events = [event for event in enumerate_n1(network, microgrids) if event.kind == "base" or event.kind in kinds]
    if table.flag("transfers", default=False) or "transfer" in kinds:
        events += enumerate_transfers(network)
    return events


def _filter_by_id(table: StudyTable, events: list[Contingency]) -> list[Contingency]:
    """Keep `base`, and the events that match `include` but not `exclude`. Without `include`, all are included."""
    included = _matching_ids(table, "include", events)
    excluded = _matching_ids(table, "exclude", events)
    if not included:
        included = {event.id for event in events}
    wanted = included - excluded
    return [event for event in events if event.kind == "base" or event.id in wanted]


def _matching_ids(table: StudyTable, key: str, events: list[Contingency]) -> set[str]:
    """Return the ids that match any of the patterns under `key`. A pattern that matches nothing is an error."""
    ids: set[str] = set()
    for pattern in table.names(key):
        matches = {event.id for event in events if _matches(event.id, pattern)}
        if not matches:
            hint = suggestion(pattern, [event.id for event in events])
            if not hint:
                hint = "; an id starts with its kind, as in line:*"
            raise table.error(key, f"{pattern!r} matches no contingency{hint}")
        ids |= matches
    return ids


def _matches(event_id: str, pattern: str) -> bool:
    """Tell whether an id fits a pattern with shell wildcards, in any letter case."""
    event_id = event_id.casefold()
    pattern = pattern.casefold()
    # An id with square brackets would not fit itself as a pattern, so equality is tried first.
    return event_id == pattern or fnmatchcase(event_id, pattern)


def _filter_by_voltage(table: StudyTable, network: Network, events: list[Contingency]) -> list[Contingency]:
    """Drop the events whose branch lies outside the range from `min_kv` to `max_kv`.

    A transformer counts at its lowest voltage, so that service transformers go with the secondaries.
    """
    if "min_kv" not in table and "max_kv" not in table:
        return events
    min_kv = table.number("min_kv", "not negative", default=0.0)
    max_kv = table.number("max_kv", "positive", default=_DEFAULT_MAX_KV)
    if min_kv > max_kv:
        raise table.error("min_kv", "is above max_kv")
    if not network.bus_kv.any():  # a bus's voltage base is zero if it is not known
        raise table.error("min_kv", "the network has no voltage levels")

    lowest_kv = min_kv * (1 - _KV_TOLERANCE)
    highest_kv = max_kv * (1 + _KV_TOLERANCE)
    kv_of_bus = dict(zip(network.buses, network.bus_kv, strict=True))
    kept = []
    for event in events:
        if event.kind in _BRANCH_KINDS:
            branch_kv = min(kv_of_bus[bus] for bus in _branch_of(event, network).buses)
            if not lowest_kv <= branch_kv <= highest_kv:
                continue
        kept.append(event)
    return kept


def _add_line_faults(table: StudyTable, network: Network, events: list[Contingency]) -> list[Contingency]:
    """If the table asks for it, start each outage with a fault at one end of the branch that then opens."""
    if "line_fault_clearing_s" not in table and "line_fault_end" not in table:
        return events
    clearing_time_s = table.number("line_fault_clearing_s", "not negative")
    faulted_end = table.choice("line_fault_end", ("from", "to"))

    with_faults = []
    for event in events:
        if event.kind in _OUTAGE_KINDS:
            buses = _branch_of(event, network).buses
            fault_bus = buses[0] if faulted_end == "from" else buses[1]
            with_faults.append(replace(event, fault=Fault(fault_bus, clearing_time_s)))
        else:
            with_faults.append(event)
    return with_faults


def _branch_of(event: Contingency, network: Network) -> Branch:
    """Return the branch that an outage or a transfer opens, or the branch that a tie contingency closes."""
    name = event.open[0] if event.open else event.close[0]
    return network.branch_named(name)
