"""Why a contingency is not secure, and what a planner can do about it."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Advice(NamedTuple):
    """Contingencies with equal advice are reported together."""

    cause: str
    action: str


def _violation(row: Any, limits: Mapping[str, float]) -> Advice:
    found = []
    if row.loading > limits["loading"]:
        several = row.detail.count("% of its rating") > 1 or f"{row.microgrid} carries" not in row.detail
        who, verb = ("several microgrids", "are") if several else (row.microgrid, "is")
        action = "shed load, re-dispatch, close a tie that brings supply, or "
        found.append((f"{who} {verb} overloaded", action + ("add generation" if several else f"uprate {who}")))
    if row.voltage_min_pu < limits["voltage_min_pu"]:
        found.append(("the voltage is too low", "for low voltage, raise set-points or add reactive support"))
    if row.voltage_max_pu > limits["voltage_max_pu"]:
        found.append(("the voltage is too high", "for high voltage, lower set-points or switch capacitors out"))
    if abs(row.frequency_offset_hz) > limits["frequency_offset_hz"]:
        side, action = ("low", "shed load") if row.frequency_offset_hz < 0 else ("high", "curtail generation")
        found.append((f"the frequency is too {side}", f"for the frequency, {action} or stiffen the droop"))
    causes, actions = zip(*found or [("a limit is broken", "re-dispatch, shed load or add rating")], strict=True)
    cause = " and ".join(filter(None, [", ".join(causes[:-1]), causes[-1]]))
    return Advice(f"It settles, but {cause}", " ".join(f"{action[0].upper()}{action[1:]}." for action in actions))


def _sooner(row: Any) -> str:
    if not 0 < row.certified_cct_s < row.clearing_time_s:
        return ""
    return f"Clear the fault within {row.certified_cct_s:g} s, which is proved, instead of {row.clearing_time_s:g} s."


def advice_for(row: Any, limits: Mapping[str, float], effort: str) -> Advice:
    """For a row of the summary whose verdict is not secure."""
    match row.verdict:
        case "violation":
            return _violation(row, limits)
        case "unproven":
            remedy = "Soften the event or add damping" if effort == "thorough" else "Run again with --effort thorough"
            action = _sooner(row) or f"{remedy}. Until it is proved, treat it as insecure."
            return Advice("It settles in simulation, but no proof covers it", action)
        case "unstable" if "not linearly stable" in row.detail:
            action = (
                "Add damping, change the droop gains, or carry less power over weak lines. Clearing sooner won't do."
            )
            return Advice("The new operating point is itself unstable", action)
        case "unstable":
            action = "Reduce the power that flows through the switched branch before the event, or add damping."
            return Advice("It does not return to the operating point in simulation", _sooner(row) or action)
        case "no_equilibrium":
            action = "Lower the power set-points, shed load, or close a tie: the network seems unable to carry them."
            return Advice("No steady state was found", action)
    return Advice("The computation failed", "Run the same command again, which retries it. Until then it is unknown.")
