"""The exceptions whose messages are meant for the user, and helpers for wording them.

Any part of the package may raise them. The command line prints the message without a traceback, and exits with status 2
for an `InputError`.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MOST_NAMED = 5  # in a message; any more are only counted


class ScreenerError(Exception):
    """The work could not be done, for example because the disk is full or Slurm refused a job.

    The message says why, in words for the user. `InputError` derives from this class, so `except ScreenerError` catches
    both. A command that meets any other `ScreenerError` exits with status 1. A contingency whose screening fails raises
    nothing: it gets the verdict `error`.
    """


class InputError(ScreenerError):
    """A file or an argument is wrong, or an output cannot be used as it was asked for.

    The message names the file or the argument, and says what is wrong with it. This is a kind of `ScreenerError`. A
    command that meets it exits with status 2.

    Example:
        try:
            screener.summary("no_such_table.h5")
        except screener.InputError as error:
            print(error)
    """


class InstallationError(ScreenerError):
    """A program that the work needs cannot start on this machine. A worker that meets this stops the whole run."""


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """Return "; did you mean 'x'?" to append to a message about an unknown name, or "" if no known name is near.

    Letter case is ignored. `cutoff` is the least similarity that counts as near, from 0 (anything) to 1 (identical).
    """
    original_spelling = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), original_spelling, n=1, cutoff=cutoff)
    if not nearest:
        return ""
    return f"; did you mean {original_spelling[nearest[0]]!r}?"


def list_names(names: Sequence[str]) -> str:
    """Return words such as "a, b" or "a, b, c, d, e and 12 more", for a message."""
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED:,} more"
    return text


def named_buses(buses: Iterable[str]) -> str:
    """Return words such as "bus 4" or "buses 1, 2", for a message about one bus or more. None is named twice."""
    distinct = list(dict.fromkeys(buses))
    if len(distinct) == 1:
        return f"bus {distinct[0]}"
    return f"buses {list_names(distinct)}"
