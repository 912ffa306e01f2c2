"""The command line's grammar and help."""

from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from typing import Any

from screener.api import CONTINGENCY_TIME_LIMIT_S, PROOF_TIME_LIMIT_S
from screener.cli import commands
from screener.version import VERSION

_EXAMPLES = """examples:
  screener init Master.dss
  screener inspect study.toml
  screener run study.toml -o table.h5
  mpiexec -n 8 screener run study.toml -o table.h5
  screener submit study.toml -o table.h5 --nodes 2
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


def _proof_options(parser: ArgumentParser) -> None:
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


def _workers(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="default: one a core. Ignored under MPI")


def _overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace a table that was made from other inputs")


def _screening_options(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="the study file")
    parser.add_argument(
        "--effort",
        choices=("quick", "standard", "thorough"),
        default="standard",
        help="more effort proves larger regions; default: %(default)s",
    )
    _proof_options(parser)
    parser.add_argument(
        "--contingency-time-limit",
        dest="contingency_time_limit_s",
        type=float,
        default=CONTINGENCY_TIME_LIMIT_S,
        metavar="SECONDS",
        help="after this a contingency becomes an error row; default: %(default)g",
    )
    _overwrite(parser)


def _add_run(group: Any) -> None:
    purpose = "screen a study's contingencies into a table, or carry on doing so"
    parser = _command(group, commands.run, purpose, "study.toml -o table.h5")
    parser.add_argument("-o", "--output", required=True, metavar="TABLE.h5", help="the table to write")
    _screening_options(parser)
    _workers(parser)
    parser.add_argument("--shard", metavar="K/N", help="only the K-th of N parts; `screener merge` joins them")
    parser.add_argument(
        "--engine",
        choices=("auto", "local", "mpi", "dask"),
        default="auto",
        help="default: mpi under mpiexec or srun, and otherwise local",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="of a Dask cluster, or `slurm` to start one with a job for each worker; default: a local cluster",
    )
    parser.add_argument("--interface", metavar="NAME", help="the network of `--scheduler slurm`, such as ib0")


def _add_submit(group: Any) -> None:
    example = "study.toml -o table.h5 --account grid --nodes 2 --time 10:00:00 --module openmpi"
    parser = _command(group, commands.submit, "queue a study on Slurm", example)
    parser.add_argument("-o", "--output", metavar="TABLE.h5", help="default: the study's name, with .h5")
    parser.add_argument("--dry-run", action="store_true", help="print the batch scripts, and submit nothing")
    _screening_options(parser)
    slurm = parser.add_argument_group("Slurm", argument_default=SUPPRESS)
    slurm.add_argument("--account")
    slurm.add_argument("--partition")
    slurm.add_argument("--time", help="limit of each job, as for sbatch; default: 08:00:00")
    slurm.add_argument("--nodes", type=int, metavar="N", help="default: 1. Without --ranks, all their cores are used")
    slurm.add_argument("--ranks", type=int, metavar="N", help="of the job, or of each shard")
    slurm.add_argument("--memory", metavar="SIZE", help="for each rank, unless whole nodes are used; default: 1500M")
    slurm.add_argument("--shards", type=int, metavar="N", help="a job array of N parts, by default of one core each")
    slurm.add_argument("--requeues", type=int, metavar="N", help="how often a job may requeue itself; default: 5")
    slurm.add_argument("--launcher", metavar="COMMAND", help="such as 'srun --mpi=pmix'; default: mpiexec")
    for flag, name, metavar, purpose in (
        ("--module", "modules", "NAME", "an environment module to load"),
        ("--setup", "setup", "LINE", "a line of shell to run first"),
        ("--sbatch-option", "sbatch_options", "OPTION", "such as --sbatch-option=--qos=night"),
    ):
        slurm.add_argument(flag, dest=name, action="append", metavar=metavar, help=f"{purpose}; may be repeated")


def _add_cluster_commands(group: Any) -> None:
    _add_submit(group)
    parser = _command(group, commands.status, "say how far a run or a job has come", "table.h5", ("text", "json"))
    parser.add_argument("table", metavar="TABLE.h5")

    purpose = "publish one table from shards, or a partial one from an unfinished run"
    parser = _command(group, commands.merge, purpose, "table.h5 -o so_far.h5")
    parser.add_argument("tables", nargs="+", metavar="TABLE.h5", help="outputs of runs, or a directory of them")
    parser.add_argument("-o", "--output", metavar="TABLE.h5", help="default: the input, if there is one only")
    _overwrite(parser)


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

    _add_run(group)
    _add_cluster_commands(group)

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
    parser.add_argument("table", nargs="+", metavar="TABLE.h5", help="one or more tables, or a directory of them")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="read them on this Dask cluster")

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
    _proof_options(parser)
    _workers(parser)

    parser = _command(
        group, commands.export, "write the proof obligations as SMT-LIB2 files", "table.h5 -o obligations --only base"
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("-o", "--output", required=True, metavar="DIRECTORY", help="a new or empty directory")
    _only(parser)
    return top
