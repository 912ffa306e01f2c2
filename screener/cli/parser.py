"""The command line's grammar and help."""

from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from typing import Any

from screener.api.arguments import CONTINGENCY_TIME_LIMIT_S, PROOF_TIME_LIMIT_S
from screener.cli import commands
from screener.cli.grammar import TABLE_FORMATS, add_command, add_only
from screener.cli.reading import add_reading_commands
from screener.version import VERSION

_EXAMPLES = """examples:
  screener init Master.dss
  screener inspect study.toml
  screener run study.toml -o table.h5
  mpiexec -n 8 screener run study.toml -o table.h5
  screener submit study.toml -o table.h5 --nodes 2
  screener report table.h5
  screener summary table.h5 --format csv
  screener compare monday.h5 tuesday.h5

exit status: 0 when the work was done, whatever the verdicts; 2 for bad input; otherwise a failure"""


def _proof_options(parser: ArgumentParser) -> None:
    add_only(parser)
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
    parser = add_command(group, commands.run, purpose, "study.toml -o table.h5")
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
    parser = add_command(group, commands.submit, "queue a study on Slurm", example)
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
    parser = add_command(group, commands.status, "say how far a run or a job has come", "table.h5", ("text", "json"))
    parser.add_argument("table", metavar="TABLE.h5")

    purpose = "publish one table from shards, or a partial one from an unfinished run"
    parser = add_command(group, commands.merge, purpose, "table.h5 -o so_far.h5")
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

    parser = add_command(group, commands.examples, "copy the example studies, batch scripts and schema", "examples")
    parser.add_argument("directory", nargs="?", default="examples", metavar="DIRECTORY", help="default: %(default)s")

    parser = add_command(group, commands.init, "write a commented study for a feeder", "Master.dss -o study.toml")
    parser.add_argument("feeder", metavar="FEEDER", help="a .dss, .m or .json file, or pandapower:<name>")
    parser.add_argument("-o", "--output", default="study.toml", metavar="STUDY", help="default: %(default)s")

    _add_run(group)
    _add_cluster_commands(group)

    parser = add_command(
        group, commands.inspect, "describe a study or a feeder, and check it", "study.toml", ("text", "json")
    )
    parser.add_argument("study", metavar="STUDY", help="a study file or a feeder file")

    add_reading_commands(group)

    parser = add_command(
        group,
        commands.verify,
        "prove a table's certificates again; fails unless all are proved",
        "table.h5",
        TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")
    _proof_options(parser)
    _workers(parser)

    parser = add_command(
        group, commands.export, "write the proof obligations as SMT-LIB2 files", "table.h5 -o obligations --only base"
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("-o", "--output", required=True, metavar="DIRECTORY", help="a new or empty directory")
    add_only(parser)
    return top
