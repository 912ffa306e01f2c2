"""The entry point of the `screener` command. It runs one subcommand, and turns its outcome into an exit status.

An error that is addressed to the user becomes one line on standard error, without a traceback.
"""

import io
import logging
import os
import sys
from collections.abc import Sequence

from screener.cli.parser import build_parser
from screener.engines.halt import Stopped
from screener.errors import InputError, ScreenerError

# Exit statuses. For a signal, shells report 128 plus its number.
_FAILURE = 1
_BAD_INPUT = 2
_INTERRUPTED = 130  # SIGINT, which Ctrl-C sends
_BROKEN_PIPE = 141  # SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, by default the process's own, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    _use_utf8_instead_of_ascii()
    logging.basicConfig(format="screener: %(message)s", level=logging.WARNING)
    try:
        exit_status: int = arguments.action(arguments)  # `action` is the function of the chosen subcommand
        sys.stdout.flush()  # so that a closed pipe is noticed here, and not while Python exits
    except ScreenerError as error:
        _print_error(error)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILURE
    except KeyboardInterrupt:
        print("screener: interrupted; the same command carries on", file=sys.stderr)
        return _INTERRUPTED
    except Stopped as stop:
        print("screener: stopped by a signal; the same command carries on", file=sys.stderr)
        return int(stop.code) if stop.code else _FAILURE  # the code is 128 plus the signal's number
    except BrokenPipeError:  # the reader of our output, such as `head`, has seen enough
        _discard_further_output()
        return _BROKEN_PIPE
    return exit_status


def _use_utf8_instead_of_ascii() -> None:
    """Let standard output print any name. Batch jobs often have no locale, and Python then limits it to ASCII."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() in ("ascii", "ansi_x3.4-1968"):
        sys.stdout.reconfigure(encoding="utf-8")


def _print_error(error: ScreenerError) -> None:
    """Print an error's message once. Under MPI every rank may meet the same error, so only the first rank prints."""
    from screener.engines.mpi import is_first_rank

    if is_first_rank():
        print(f"screener: error: {error}", file=sys.stderr)


def _discard_further_output() -> None:
    """Send standard output to the null device, or Python would fail once more when it flushes that on exit."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())
