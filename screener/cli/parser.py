"""The command line's grammar and help."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from typing import Any

from screener.api import PROOF_TIME_LIMIT_S
from screener.cli import commands
from screener.version import VERSION

_EXAMPLES = """examples:
  screener init Master.dss
  screener inspect study.toml
  screener run study.toml -o table.h5
  mpiexec -n 8 screener run study.toml -o table.h5
  screener summary table.h5 --format csv

exit status: 0 when the work was done, whatever the verdicts; 2 for bad input; otherwise a failure"""

_TABLE_FORMATS = ("text", "csv", "json")


def _command(
    group: Any, action: Callable[..., int], purpose: str, example: str, formats: tuple[str, ...] = ()
) -> ArgumentParser:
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


def _only(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--only", action="append", default=[], metavar="ID", help="this contingency alone; may be repeated"
    )


def _work_options(parser: ArgumentParser) -> None:
    _only(parser)
    parser.add_argument("--prover", choices=("builtin", "dreal"), default="builtin", help="default: %(default)s")
    parser.add_argument(
        "--proof-time-limit",
        dest="proof_time_limit_s",
        type=float,
        default=PROOF_TIME_LIMIT_S,
        metavar="SECONDS",
        help="core time for one certificate, after which it is undecided; default: %(default)g",
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one a core. Ignored under MPI"
    )


def build_parser() -> ArgumentParser:
    """The parser of all commands."""
    top = ArgumentParser(
        prog="screener",
        description="Screen networked microgrids for transient stability, with a proof behind every 'secure'.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"screener {VERSION}")
    group = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    parser = _command(group, commands.init, "write a commented study for a feeder", "Master.dss -o study.toml")
    parser.add_argument("feeder", metavar="FEEDER", help="a .dss, .m or .json file, or pandapower:<name>")
    parser.add_argument("-o", "--output", default="study.toml", metavar="STUDY", help="default: %(default)s")

    parser = _command(
        group,
        commands.run,
        "screen a study's contingencies into a table, or carry on doing so",
        "study.toml -o table.h5",
    )
    parser.add_argument("study", metavar="STUDY", help="the study file")
    parser.add_argument("-o", "--output", required=True, metavar="TABLE.h5", help="the table to write")
    parser.add_argument(
        "--effort",
        choices=("quick", "standard", "thorough"),
        default="standard",
        help="more effort proves larger regions; default: %(default)s",
    )
    _work_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace a table that was made from other inputs")

    parser = _command(
        group, commands.inspect, "describe a study or a feeder, and check it", "study.toml", ("text", "json")
    )
    parser.add_argument("study", metavar="STUDY", help="a study file or a feeder file")

    parser = _command(
        group,
        commands.summary,
        "list a table's contingencies, the worst first",
        "table.h5 --format csv",
        _TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")

    parser = _command(
        group,
        commands.assess,
        "say whether measured states lie in the proved regions",
        "table.h5 states.csv --contingency base",
        _TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument(
        "states", metavar="STATES.csv", help="columns such as MG1.angle_rad, MG1.omega_rad_s and MG1.voltage_pu"
    )
    parser.add_argument("--contingency", metavar="ID", help="default: all")

    parser = _command(
        group,
        commands.verify,
        "prove a table's certificates again; fails unless all are proved",
        "table.h5",
        _TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")
    _work_options(parser)

    parser = _command(
        group, commands.export, "write the proof obligations as SMT-LIB2 files", "table.h5 -o obligations --only base"
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("-o", "--output", required=True, metavar="DIRECTORY", help="a new or empty directory")
    _only(parser)
    return top
