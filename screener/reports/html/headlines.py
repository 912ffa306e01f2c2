"""Say in one line what is wrong with a contingency, or with a group of them.

A headline is a clause with no capital letter of its own, since it may start with a name.
"""

from collections.abc import Sequence

from screener.reports.html.causes import place_of
from screener.reports.html.grouping import Problem
from screener.reports.tables.wording import amount, percent
from screener.results.record import Cause, Row, Verdict
from screener.text import joined_with_and

_MOST_CLAUSES = 3  # on the causes of one contingency

_IN_WORDS = {
    Cause.UNSTABLE_EQUILIBRIUM: "the new operating point is itself unstable",
    Cause.POLE_SLIP: "a microgrid slips a pole",
    Cause.FAST_DROOP: "the droop is too fast for so stiff a connection",
    Cause.CURRENT_LIMIT: "an inverter is held at its current limit",
    Cause.LOADING: "a microgrid is overloaded",
    Cause.BRANCH_LOADING: "a line or transformer is overloaded",
    Cause.VOLTAGE_LOW: "the voltage is too low",
    Cause.VOLTAGE_HIGH: "the voltage is too high",
    Cause.FREQUENCY_LOW: "the frequency is too low",
    Cause.FREQUENCY_HIGH: "the frequency is too high",
    Cause.TRIP: "a microgrid trips",
}


def _verdict_clauses(verdict: Verdict, causes: Sequence[Cause]) -> list[str]:
    """Return what the verdict says, unless a cause says it better."""
    if verdict is Verdict.ERROR:
        return ["the computation failed"]
    if verdict is Verdict.NO_EQUILIBRIUM:
        return ["no steady state was found"]
    if verdict is Verdict.UNSTABLE and not {Cause.POLE_SLIP, Cause.UNSTABLE_EQUILIBRIUM} & set(causes):
        return ["it does not return to the operating point in simulation"]
    if verdict is Verdict.UNPROVEN and Cause.FAST_DROOP not in causes:
        return ["the return to a steady state is not proved"]
    return []


def _cause_with_number(cause: Cause, row: Row) -> str:
    """Return a cause with its place and its number, as far as the row has them."""
    place = place_of(cause, row)
    at_place = f" at {place}" if place else ""
    at_bus = f" at bus {place}" if place else ""
    match cause:
        case Cause.POLE_SLIP:
            return "several microgrids slip a pole" if ", " in place else f"{place} slips a pole"
        case Cause.LOADING:
            return f"{place or 'a microgrid'} is loaded to {percent(row.loading)}"
        case Cause.BRANCH_LOADING if place and place == row.branch_loading_at:
            return f"branch {place} is loaded to {percent(row.branch_loading)}"
        case Cause.BRANCH_LOADING if place:
            return f"branch {place} is overloaded"
        case Cause.VOLTAGE_LOW:
            return f"the voltage is down to {row.voltage_min_pu:.3f} pu{at_bus}"
        case Cause.VOLTAGE_HIGH:
            return f"the voltage is up to {row.voltage_max_pu:.3f} pu{at_bus}"
        case Cause.FREQUENCY_LOW if row.frequency_offset_hz < 0:
            return f"the frequency is {-row.frequency_offset_hz:.2f} Hz low{at_place}"
        case Cause.FREQUENCY_HIGH if row.frequency_offset_hz > 0:
            return f"the frequency is {row.frequency_offset_hz:.2f} Hz high{at_place}"
        case Cause.TRIP if place:
            return f"{place} trips"
        case _:
            return _IN_WORDS[cause]


def causes_in_words(verdict: Verdict, causes: Sequence[Cause]) -> str:
    """Say what is wrong, with no place or number."""
    clauses = [*_verdict_clauses(verdict, causes), *(_IN_WORDS[cause] for cause in causes)]
    return joined_with_and(clauses or ["a limit is broken"])


def headline_of(problem: Problem) -> str:
    """Say what is wrong with one contingency."""
    if problem.is_only_inherited:
        return "as in the intact system"
    row = problem.row
    broken = [_cause_with_number(cause, row) for cause in problem.causes]
    if len(broken) > _MOST_CLAUSES:
        named = _MOST_CLAUSES - 1
        broken = [*broken[:named], f"{len(broken) - named} more limits are broken"]
    clauses = [*_verdict_clauses(problem.verdict, problem.causes), *broken]
    if problem.loses_load:
        fate = "shed" if problem.only_sheds_load else "left without supply"
        clauses.append(f"{amount(row.load_lost_kw, 'kW')} is {fate}")
    return joined_with_and(clauses or ["a limit is broken"])


def shared_headline(group: Sequence[Problem]) -> str:
    """Say what is wrong with contingencies that share only their verdict and causes."""
    head = group[0]
    if len(group) == 1:
        return headline_of(head)
    if head.verdict is not Verdict.SECURE:
        return causes_in_words(head.verdict, head.causes)
    largest = amount(max(problem.row.load_lost_kw for problem in group), "kW")
    outcome = "a transfer restores some or all of it" if head.remedy else "no transfer is known to restore it"
    return f"up to {largest} is left without supply, and {outcome}"
