"""Declaring a command of `screener` for argparse, and the options that several commands share.

An option's value is stored under the name of the public function's parameter, such as `proof_time_limit_s` for
`--proof-time-limit`. That lets `api_keywords` hand all of a command's options to its function at once.
"""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from typing import Any, TypeAlias

from screener.api.arguments import PROOF_TIME_LIMIT_S

# The choices of --format, with the default first.
TABLE_FORMATS = ("text", "csv", "json")  # for a command whose result has rows and columns
FACT_FORMATS = ("text", "json")  # for one whose result is a dictionary

# What `ArgumentParser.add_subparsers` returns, to which commands are added. argparse has no public type for it.
Commands: TypeAlias = Any


def add_command(
    commands: Commands,
    action: Callable[[Namespace], int],
    *,
    purpose: str,
    example: str,
    formats: tuple[str, ...] = (),
) -> ArgumentParser:
    """Add a command, and return its parser so that the caller can add its options.

    The command has the name of the function `action`, which carries it out. Its help shows the phrase `purpose`, and
    the arguments `example`. If `formats` are given, it has the option --format.
    """
    name = action.__name__
    parser: ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  screener {name} {example}",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a later release adds an option
    )
    parser.set_defaults(action=action)
    if formats:
        parser.add_argument("--format", choices=formats, default=formats[0], help="default: %(default)s")
    return parser


def api_keywords(arguments: Namespace) -> dict[str, Any]:
    """Return a command's parsed arguments as keyword arguments for the public function of the same name."""
    command_line_only = ("action", "format")
    return {name: value for name, value in vars(arguments).items() if name not in command_line_only}


def add_only_option(parser: ArgumentParser) -> None:
    """Add --only, which chooses single contingencies."""
    parser.add_argument(
        "--only", action="append", default=[], metavar="ID", help="this contingency alone; may be repeated"
    )


def add_prover_options(parser: ArgumentParser) -> None:
    """Add --prover and --proof-time-limit."""
    parser.add_argument("--prover", choices=("builtin", "dreal"), default="builtin", help="default: %(default)s")
    parser.add_argument(
        "--proof-time-limit",
        dest="proof_time_limit_s",
        type=float,
        default=PROOF_TIME_LIMIT_S,
        metavar="SECONDS",
        help="core time for one certificate, after which it is undecided; default: %(default)g",
    )


def add_workers_option(parser: ArgumentParser) -> None:
    """Add --workers, the number of worker processes."""
    parser.add_argument("--workers", type=int, metavar="N", help="default: one a core. Ignored under MPI")
