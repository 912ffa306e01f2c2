"""The commands that check a table's proofs: `screener verify` and `screener export`.

For each, `add_NAME_command` declares its options, and `NAME` calls the public function of that name, prints the result
and returns the exit status. `screener.cli.parser` puts them together.
"""

import sys
from argparse import Namespace

import screener
from screener.cli.options import (
    TABLE_FORMATS,
    Commands,
    add_command,
    add_only_option,
    add_prover_options,
    add_workers_option,
    api_keywords,
)
from screener.cli.printing import print_frame


def add_verify_command(commands: Commands) -> None:
    """Declare `screener verify`."""
    parser = add_command(
        commands,
        verify,
        purpose="prove a table's certificates again, and compare it with its study",
        example="table.h5",
        formats=TABLE_FORMATS,
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument(
        "--study", metavar="PATH", help="the study file, or a directory that holds its feeder files and its sheet"
    )
    add_only_option(parser)
    add_prover_options(parser)
    add_workers_option(parser)


def verify(arguments: Namespace) -> int:
    """Print a row for each certificate and each disagreement. The exit status is 1 unless every row is `proved`."""
    checks = screener.verify(**api_keywords(arguments))
    if checks is None:  # under MPI only rank 0 gets the results
        return 0
    print_frame(checks, arguments.format)
    proved_count = len(checks[checks["result"] == "proved"])
    # This column names the part of a proof that dReal left to the built-in prover, and is empty if there is none.
    partly_confirmed_count = len(checks[checks["not_checked_by_dreal"] != ""])
    other_count = len(checks[checks["proof"] == "entry"])  # these rows are not about a certificate
    message = f"{proved_count} of {len(checks) - other_count} proved"
    if partly_confirmed_count > 0:
        message += f"; dReal left a part of {partly_confirmed_count} to the built-in prover"
    if other_count > 0:
        message += f"; the table fails {other_count} of its other checks"
    print(message, file=sys.stderr)
    if proved_count < len(checks):
        return 1
    return 0


def add_export_command(commands: Commands) -> None:
    """Declare `screener export`."""
    parser = add_command(
        commands,
        export,
        purpose="write the proof obligations as SMT-LIB2 files",
        example="table.h5 -o obligations --only base",
    )
    parser.add_argument("table", metavar="TABLE.h5")
    parser.add_argument("-o", "--output", required=True, metavar="DIRECTORY", help="a new or empty directory")
    add_only_option(parser)


def export(arguments: Namespace) -> int:
    """Write the conditions of a table's certificates as files for an outside solver, and print how many there are."""
    files = screener.export(arguments.table, arguments.output, only=arguments.only)
    print(f"{arguments.output}: {len(files)} files")
    return 0
