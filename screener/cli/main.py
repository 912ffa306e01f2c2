"""The entry point: errors become one message and an exit status."""

import io
import logging
import os
import sys
from collections.abc import Sequence

from screener.cli.parser import build_parser
from screener.engines.halt import Stopped
from screener.errors import InputError, ScreenerError


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() in ("ascii", "ansi_x3.4-1968"):
        sys.stdout.reconfigure(encoding="utf-8")  # batch jobs often have no locale
    logging.basicConfig(format="screener: %(message)s", level=logging.WARNING)
    try:
        status: int = arguments.action(arguments)
        sys.stdout.flush()
    except ScreenerError as error:
        from screener.engines.mpi import is_first_rank

        if is_first_rank():
            print(f"screener: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("screener: interrupted; the same command carries on", file=sys.stderr)
        return 130
    except Stopped as stop:
        print("screener: stopped by a signal; the same command carries on", file=sys.stderr)
        return int(stop.code or 1)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
