"""A row's numbers in a planner's words, as the HTML report and the commands' text both print them."""

import math
import re

from screener.results.record import ASSUMES_NO_LIMIT
from screener.text import quantity

# A margin below this says only that the state is far outside the proved region: V grows without bound there.
LOWEST_MARGIN_SHOWN = -10.0

# No column says that a search for a critical clearing time ran to its end. This clause of `detail` does.
_AT_HORIZON = re.compile(r"the search for the (?P<searches>[a-z ]+) clearing time reached its horizon of \S+ s")


def amount(value: float, unit: str) -> str:
    """Write a power or a rating in whole units, or to two digits if it is small."""
    return quantity(value, unit, digits=2, decimals=2)


def percent(share: float) -> str:
    """Write a share of a rating or a limit. One that is only just beyond it does not round to 100%."""
    if math.isnan(share):
        return ""
    if math.isinf(share):
        return "off scale"
    if 1 < share < 1.005:
        return f"{max(share, 1.001):.1%}"
    return f"{share:z,.0%}"


def margin_in_words(margin: float) -> str:
    """Write a margin to three decimals, or say that it is far outside the proved region."""
    if math.isnan(margin):
        return ""
    if margin < LOWEST_MARGIN_SHOWN:
        return "far outside"
    return f"{margin:z.3f}"


def reached_horizon(detail: str, search: str) -> bool:
    """Return whether a row with this `detail` found no end to the `certified` or the `simulated` clearing time."""
    found = _AT_HORIZON.search(detail)
    return found is not None and search in found["searches"]


def critical_time_in_words(time_s: float, detail: str, search: str) -> str:
    """Write the `certified` or the `simulated` critical clearing time of a row: "0.38 s", or "over 2 s"."""
    if math.isnan(time_s):
        return ""
    if reached_horizon(detail, search):
        return f"over {time_s:g} s"
    return f"{time_s:.4g} s"


def reason_clauses(detail: str) -> list[str]:
    """Return the clauses of a row's `detail`, without the two that are said elsewhere: horizon and ideal sources."""
    clauses = detail.split("; ")
    return [each for each in clauses if each and ASSUMES_NO_LIMIT not in each and not _AT_HORIZON.fullmatch(each)]
