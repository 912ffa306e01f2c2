"""The entry point: errors become one message and an exit status."""

import logging
import os
import sys
from collections.abc import Sequence

from screener.cli.parser import build_parser
from screener.errors import InputError, ScreenerError


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command."""
    arguments = build_parser().parse_args(argv)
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
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
