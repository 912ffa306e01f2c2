"""A remedy in a planner's words, and as the lines that make its change in the study file."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from screener.grid.contingencies import Contingency
from screener.grid.microgrid import Setpoint
from screener.screening.remedies.trial import Proposal
from screener.study.branch_ratings import BRANCH_RATINGS_KEY
from screener.study.scenarios import without_scenario
from screener.text import first_few, joined_with_and, plain_decimal, quantity

_MOST_NAMED = 4  # new ratings or set-points in the words; the study's lines have them all


def _amount(value: float, unit: str) -> str:
    """A quantity in whole units, or to three digits if it is small."""
    return quantity(value, unit, digits=3)


def _listed(clauses: Sequence[str]) -> str:
    """Join clauses as "a, b and c", counting any beyond the first few."""
    if len(clauses) > _MOST_NAMED:
        return first_few(clauses, _MOST_NAMED - 1)
    return joined_with_and(clauses)


def _base_kva(proposal: Proposal) -> float:
    return 1e3 * proposal.study.point.network.base_mva


def _changes(original: Proposal, remedy: Proposal) -> list[str]:
    """A clause for each thing that the remedy changes."""
    before = original.event
    after = remedy.event
    clauses = [f"close tie {name}" for name in after.close if name not in before.close]
    if after.setpoints != before.setpoints:
        powers_kw = {name: _base_kva(remedy) * (setpoint.p_pu or 0.0) for name, setpoint in after.setpoints.items()}
        clauses.append("dispatch " + _listed([f"{name} at {_amount(kw, 'kW')}" for name, kw in powers_kw.items()]))
    for name, shed_kw in after.shed_kw.items():
        if shed_kw != before.shed_kw.get(name):
            clauses.append(f"shed {_amount(shed_kw, 'kW')} in the island of {name}")
    for name, shed_kw in after.shed_beyond_kw.items():
        if shed_kw != before.shed_beyond_kw.get(name):
            clauses.append(f"shed {_amount(shed_kw, 'kW')} beyond branch {name}")
    ratings = [f"{name} to {_amount(kva, 'kVA')}" for name, kva in remedy.microgrid_ratings_kva.items()]
    ratings += [f"branch {name} to {_amount(kva, 'kVA')}" for name, kva in remedy.branch_ratings_kva.items()]
    if ratings:
        clauses.append(f"uprate {_listed(ratings)}")
    if after.fault is not None and after.fault != before.fault:
        clauses.append(f"clear the fault within {after.fault.clearing_time_s:g} s")
    return clauses


def action_in_words(original: Proposal, remedy: Proposal, lost_kw: float) -> str:
    """Say what to do, and what that restores of the `lost_kw` which the contingency loses as it is."""
    changes = _changes(original, remedy)
    words = " and ".join(changes)
    event = remedy.event
    if event.kind == "line" and event.close and len(changes) == 1:
        words += f" (transfer:{event.open[0]}+{event.close[0]})"
    restored_kw = lost_kw - remedy.settled.load_lost_kw
    if restored_kw > 0 and remedy.settled.load_lost_kw == 0:
        words += f", which restores all {_amount(lost_kw, 'kW')}"
    elif restored_kw > 0:
        words += f", which restores {_amount(restored_kw, 'kW')} of the {_amount(lost_kw, 'kW')}"
    if any(use.is_broken for use in remedy.aftermath.uses):
        words += ", though the intact system's own violation remains"
    return words


def _quoted(text: str) -> str:
    """Text as a TOML string, whose escapes are JSON's."""
    return json.dumps(text, ensure_ascii=False)


def _inline_table(values: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{_quoted(name)} = {value}" for name, value in values.items()) + " }"


def _setpoint_text(setpoint: Setpoint, base_kva: float) -> str:
    values = {key: value for key, value in asdict(setpoint).items() if value is not None}
    if "p_pu" in values:
        values["p_kw"] = base_kva * values.pop("p_pu")
    return "{ " + ", ".join(f"{key} = {plain_decimal(value)}" for key, value in values.items()) + " }"


def _contingency_lines(remedy: Proposal, event: Contingency) -> list[str]:
    """A `[[contingency]]` that describes the event."""
    name = without_scenario(event.id, event.scenario) + " mended"
    if event.scenario:  # each scenario has a remedy of its own, and no two may share a name
        name += f" for {event.scenario}"
    boundaries = {
        branch for each in remedy.study.point.microgrids if each.name in event.island for branch in each.boundary
    }
    lists = {
        "island": event.island,
        "open": [branch for branch in event.open if branch not in boundaries],
        "close": event.close,
        "lose_grid": event.lost_sources,
    }
    tables = {
        "setpoints": {name: _setpoint_text(each, _base_kva(remedy)) for name, each in event.setpoints.items()},
        "shed_kw": {name: plain_decimal(kw) for name, kw in event.shed_kw.items()},
        "shed_beyond_kw": {name: plain_decimal(kw) for name, kw in event.shed_beyond_kw.items()},
    }
    lines = ["[[contingency]]", f"name = {_quoted(name)}"]
    lines += [f"{key} = [{', '.join(map(_quoted, names))}]" for key, names in lists.items() if names]
    lines += [f"{key} = {_inline_table(values)}" for key, values in tables.items() if values]
    if event.fault is not None:
        lines.append(f"fault_bus = {_quoted(event.fault.bus)}")
        lines.append(f"clearing_time_s = {plain_decimal(event.fault.clearing_time_s)}")
    return lines


def _microgrid_rating_lines(remedy: Proposal) -> list[str]:
    """Comments that give each new rating by the key that the study uses, since `rating_kva` also brings defaults."""
    microgrids = {microgrid.name: microgrid for microgrid in remedy.study.point.microgrids}
    lines = []
    for name, kva in remedy.microgrid_ratings_kva.items():
        rating = f"rating_kva = {plain_decimal(kva)}"
        if "rating_pu" in microgrids[name].per_unit_keys:
            rating = f"rating_pu = {kva / _base_kva(remedy):.9g}"
        lines.append(f"# Give the microgrid {_quoted(name)} {rating}")
    return lines


def _branch_rating_lines(remedy: Proposal) -> list[str]:
    """The table of new ratings. TOML allows a table only once, so if the study has it they are comments."""
    ratings = [f"{_quoted(name)} = {plain_decimal(kva)}" for name, kva in remedy.branch_ratings_kva.items()]
    if not ratings:
        return []
    if BRANCH_RATINGS_KEY in tomllib.loads(remedy.study.text):
        return [f"# Under [{BRANCH_RATINGS_KEY}], set {rating}" for rating in ratings]
    return [f"[{BRANCH_RATINGS_KEY}]", *ratings]


def study_text(original: Proposal, remedy: Proposal) -> str:
    """Return what to add at the end of the study file. A change to what it has already is a comment that says so."""
    lines = []
    if len(remedy.study.points) > 1:
        lines.append(f"# This applies to every scenario, but was screened only for {_quoted(remedy.event.scenario)}.")
    lines += _microgrid_rating_lines(remedy)
    lines += _branch_rating_lines(remedy)
    if remedy.event != original.event:
        lines += _contingency_lines(remedy, remedy.event)
    return "\n".join(lines) + "\n"
