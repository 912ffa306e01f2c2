"""The grammar of the commands that read a table."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from screener.api.arguments import TOLERANCE, WORST_DRAWN
from screener.cli import commands
from screener.cli.grammar import TABLE_FORMATS, add_command


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value if name else "")
    except ValueError:
        raise ArgumentTypeError(f"must look like MG1.angle_rad=0.3, not {text!r}") from None


def _one_contingency(parser: ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("--contingency", default="base", metavar="ID", help="default: %(default)s")


def _add_pictures(group: Any) -> None:
    example = "table.h5 --contingency islanding:MG2 --states MG1.angle_rad MG3.angle_rad -o region.png"
    parser = add_command(group, commands.plot, "draw a contingency's Lyapunov function and regions", example)
    _one_contingency(parser)
    parser.add_argument(
        "-o", "--output", default="plot.png", metavar="FILE", help=".png, .svg or .pdf; default: plot.png"
    )
    parser.add_argument("--states", nargs=2, default=(), metavar=("X", "Y"), help="default: the two most disturbed")
    parser.add_argument(
        "--through-event", action="store_true", help="tilt the slice so that it holds the post-event state"
    )

    example = "table.h5 --contingency base --deviation MG1.angle_rad=0.5 -o response.png"
    parser = add_command(group, commands.simulate, "simulate a contingency's time response", example, TABLE_FORMATS)
    _one_contingency(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="draw it into this .png, .svg or .pdf")
    for flag, purpose in (
        ("--state", "start with this measurement; the others are as the event leaves them"),
        ("--deviation", "start so far from the equilibrium; the others are at rest"),
    ):
        parser.add_argument(
            flag, action="append", type=_assignment, metavar="NAME=VALUE", help=f"{purpose}. May be repeated"
        )
    parser.add_argument(
        "--duration", dest="duration_s", type=float, metavar="SECONDS", help="default: until it settles"
    )


def add_reading_commands(group: Any) -> None:
    """From the report to the look-up."""
    parser = add_command(group, commands.report, "write a table's report as one HTML page", "table.h5 -o report.html")
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("-o", "--output", metavar="REPORT.html", help="default: the table's name, with .html")
    parser.add_argument(
        "--worst", type=int, default=WORST_DRAWN, metavar="N", help="draw so many contingencies; default: %(default)s"
    )
    parser.add_argument("--coordinates", metavar="FILE", help="lines of bus, x and y; default: the feeder's own")

    parser = add_command(
        group, commands.compare, "list what changed between two tables", "old.h5 new.h5", TABLE_FORMATS
    )
    parser.add_argument("old", metavar="OLD.h5")
    parser.add_argument("new", metavar="NEW.h5")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        help="overlook this change of margin, and this share of clearing time or lost load; default: %(default)s",
    )

    parser = add_command(
        group,
        commands.summary,
        "list a table's contingencies, the worst first",
        "table.h5 --format csv",
        TABLE_FORMATS,
    )
    parser.add_argument("table", nargs="+", metavar="TABLE.h5", help="one or more tables, or a directory of them")
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        choices=("kind", "microgrid", "scenario", "table"),
        help="count by group instead; may be repeated",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="read them on this Dask cluster")

    parser = add_command(
        group,
        commands.assess,
        "say whether measured states lie in the proved regions",
        "table.h5 states.csv --contingency base",
        TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument(
        "states", metavar="STATES.csv", help="columns such as MG1.angle_rad, MG1.omega_rad_s and MG1.voltage_pu"
    )
    parser.add_argument("--contingency", metavar="ID", help="default: all")

    _add_pictures(group)
