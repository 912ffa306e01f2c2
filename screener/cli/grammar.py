"""What the commands' parsers have in common."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from typing import Any

TABLE_FORMATS = ("text", "csv", "json")


def add_command(
    group: Any, action: Callable[..., int], purpose: str, example: str, formats: tuple[str, ...] = ()
) -> ArgumentParser:
    """A command that is named after its action, with an example in its help."""
    parser: ArgumentParser = group.add_parser(
        action.__name__,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  screener {action.__name__} {example}",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a later release adds an option
    )
    parser.set_defaults(action=action)
    if formats:
        parser.add_argument("--format", choices=formats, default=formats[0], help="default: %(default)s")
    return parser


def add_only(parser: ArgumentParser) -> None:
    """The option --only."""
    parser.add_argument(
        "--only", action="append", default=[], metavar="ID", help="this contingency alone; may be repeated"
    )
