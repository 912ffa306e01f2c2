"""Say why a contingency is not secure, and what a planner can do about it.

The HTML report opens with these sentences, under "What needs attention". They are worked out from a contingency's row
in the summary alone. `limits` maps the keys of the study's `[limits]` table, such as `voltage_min_pu`, to their values.
A number that does not apply to a contingency is NaN in its row, and so breaks no limit.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from screener.results.record import HELD_AT_CURRENT_LIMIT, Row, Verdict


class Advice(NamedTuple):
    """A cause with its remedy. The report groups the contingencies that get equal advice."""

    cause: str  # what is wrong, such as "It settles, but the voltage is too low"
    action: str  # what to do about it


def _overload_advice(row: Row) -> Advice:
    """Return the clauses for an overload, which name the microgrid if it is the only one that is overloaded."""
    # The row's detail has a clause like "MG1 carries 117% of its rating" for each of the most overloaded microgrids.
    is_only_one = row.detail.count("% of its rating") <= 1 and f"{row.microgrid} carries" in row.detail
    remedies = "shed load, re-dispatch, close a tie that brings supply"
    if is_only_one:
        return Advice(f"{row.microgrid} is overloaded", f"{remedies}, or uprate {row.microgrid}")
    return Advice("several microgrids are overloaded", f"{remedies}, or add generation")


def _broken_limits(row: Row, limits: Mapping[str, float]) -> list[Advice]:
    """Return a cause and an action for each limit that the new steady state breaks, as clauses in lower case."""
    broken = []
    if HELD_AT_CURRENT_LIMIT in row.detail:
        action = "for the current, shed load, close a tie that brings supply, or uprate the inverters"
        broken.append(Advice("an inverter is held at its current limit", action))
    elif row.loading > limits["loading"]:  # the highest apparent power of any microgrid, over its rating
        broken.append(_overload_advice(row))
    if row.voltage_min_pu < limits["voltage_min_pu"]:
        broken.append(Advice("the voltage is too low", "for low voltage, raise set-points or add reactive support"))
    if row.voltage_max_pu > limits["voltage_max_pu"]:
        broken.append(Advice("the voltage is too high", "for high voltage, lower set-points or switch capacitors out"))
    if abs(row.frequency_offset_hz) > limits["frequency_offset_hz"]:
        if row.frequency_offset_hz < 0:
            broken.append(Advice("the frequency is too low", "for the frequency, shed load or stiffen the droop"))
        else:
            action = "for the frequency, curtail generation or stiffen the droop"
            broken.append(Advice("the frequency is too high", action))
    return broken


def _joined_with_and(clauses: Sequence[str]) -> str:
    """Join one or more clauses as "a, b and c"."""
    if len(clauses) == 1:
        return clauses[0]
    return f"{', '.join(clauses[:-1])} and {clauses[-1]}"


def _as_sentence(clause: str) -> str:
    """Give a clause a capital letter and a full stop. Unlike `str.capitalize`, this leaves the names in it alone."""
    return f"{clause[0].upper()}{clause[1:]}."


def _violation_advice(row: Row, limits: Mapping[str, float]) -> Advice:
    """Return the advice for a contingency that settles beyond one or more limits."""
    broken = _broken_limits(row, limits)
    if not broken:
        broken = [Advice("a limit is broken", "re-dispatch, shed load or add rating")]
    causes = _joined_with_and([limit.cause for limit in broken])
    actions = " ".join(_as_sentence(limit.action) for limit in broken)
    return Advice(f"It settles, but {causes}", actions)


def _is_cleared_too_late(row: Row) -> bool:
    """Return whether this is a fault that is cleared after its certified critical clearing time (CCT).

    A CCT of 0 means that no positive clearing time is proved, so there is none to recommend.
    """
    return 0 < row.certified_cct_s < row.clearing_time_s


def _clear_sooner(row: Row) -> str:
    """Return the action for a fault that is cleared too late."""
    return f"Clear the fault within {row.certified_cct_s:g} s, which is proved, instead of {row.clearing_time_s:g} s."


def _unproven_advice(row: Row, effort: str) -> Advice:
    """Return the advice for a contingency that settles in simulation, but that no proof covers."""
    if _is_cleared_too_late(row):
        action = _clear_sooner(row)
    elif effort == "thorough":
        action = "Soften the event or add damping. Until it is proved, treat it as insecure."
    else:
        action = "Run again with --effort thorough. Until it is proved, treat it as insecure."
    return Advice("It settles in simulation, but no proof covers it", action)


def _unstable_advice(row: Row) -> Advice:
    """Return the advice for a contingency whose equilibrium is unstable, or is not reached in simulation."""
    if "not linearly stable" in row.detail:
        action = "Add damping, change the droop gains, or carry less power over weak lines. Clearing sooner won't do."
        return Advice("The new operating point is itself unstable", action)
    if _is_cleared_too_late(row):
        action = _clear_sooner(row)
    else:
        action = "Reduce the power that flows through the switched branch before the event, or add damping."
    return Advice("It does not return to the operating point in simulation", action)


def advice_for(row: Row, limits: Mapping[str, float], effort: str) -> Advice:
    """Return the advice for a contingency that is not secure. `effort` is the `--effort` with which it was screened."""
    match row.verdict:
        case Verdict.VIOLATION:
            return _violation_advice(row, limits)
        case Verdict.UNPROVEN:
            return _unproven_advice(row, effort)
        case Verdict.UNSTABLE:
            return _unstable_advice(row)
        case Verdict.NO_EQUILIBRIUM:
            action = "Lower the power set-points, shed load, or close a tie: the network seems unable to carry them."
            return Advice("No steady state was found", action)
        case _:
            action = "Run the same command again, which retries it. Until then it is unknown."
            return Advice("The computation failed", action)
