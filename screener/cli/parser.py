"""The argparse parser of the `screener` command, put together from the declarations of its subcommands.

`screener.cli.main` parses the command line with it. The parsed arguments have an attribute `action`, which is the
function that carries out the chosen subcommand.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from screener.cli import preparing, proving, reading, running, showing
from screener.version import VERSION

# The end of `screener --help`.
_EPILOG = """examples:
  screener init Master.dss
  screener inspect study.toml
  screener run study.toml -o table.h5
  mpiexec -n 8 screener run study.toml -o table.h5
  screener submit study.toml -o table.h5 --nodes 2
  screener report table.h5
  screener summary table.h5 --format csv
  screener compare monday.h5 tuesday.h5

exit status: 0 when the work was done, whatever the verdicts; 2 for bad input; otherwise a failure"""


def build_parser() -> ArgumentParser:
    """Return the parser of the whole command line. `--help` lists the commands in the order in which they are added."""
    parser = ArgumentParser(
        prog="screener",
        description="Screen networked microgrids for transient stability, with a proof behind every 'secure'.",
        epilog=_EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"screener {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    preparing.add_examples_command(commands)
    preparing.add_init_command(commands)
    running.add_run_command(commands)
    running.add_submit_command(commands)
    running.add_status_command(commands)
    running.add_merge_command(commands)
    preparing.add_inspect_command(commands)
    showing.add_report_command(commands)
    reading.add_compare_command(commands)
    reading.add_summary_command(commands)
    reading.add_assess_command(commands)
    showing.add_plot_command(commands)
    showing.add_simulate_command(commands)
    proving.add_verify_command(commands)
    proving.add_export_command(commands)
    return parser
