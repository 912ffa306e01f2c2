"""Errors that are addressed to the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class ScreenerError(Exception):
    """The work could not be done. The message says why."""


class InputError(ScreenerError):
    """A file or argument is wrong. The message names it."""


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """A hint to append to a message about an unknown name; empty when nothing is near."""
    spelling = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), spelling, n=1, cutoff=cutoff)
    return f"; did you mean {spelling[nearest[0]]!r}?" if nearest else ""
