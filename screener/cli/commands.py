"""What each command does with its arguments. Each returns the exit status."""

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import screener as api
from screener.errors import InputError

_BRIEF = [
    "id",
    "verdict",
    "margin",
    "states",
    "hidden_units",
    "load_lost_kw",
    "certified_cct_s",
    "simulated_cct_s",
    "detail",
]
_WORST = 10
_TEXT_STRIDE = 50


def _given(arguments: Namespace) -> dict[str, Any]:
    """The arguments that the command shares with its function."""
    return {name: value for name, value in vars(arguments).items() if name not in ("action", "format")}


def _print_facts(facts: dict[str, Any], describe: Callable[[dict[str, Any]], str], format_: str) -> None:
    print(json.dumps(facts, indent=2, ensure_ascii=False) + "\n" if format_ == "json" else describe(facts), end="")


def run(arguments: Namespace) -> int:
    """Screen a study, then print the counts and the worst rows."""
    from screener.cli.progress import Reporter

    frame = api.run(**_given(arguments), _progress=Reporter())
    if frame is not None:
        from screener.reports.tables.formats import as_text

        counts = frame["verdict"].value_counts(sort=False)
        print(f"{arguments.output}: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count))
        print(f"\nThe worst {_WORST} of {len(frame)}:" if len(frame) > _WORST else "")
        print(as_text(frame[_BRIEF].head(_WORST)), end="")
    return 0


def submit(arguments: Namespace) -> int:
    """Queue a study on Slurm, or print its scripts."""
    jobs = api.submit(**_given(arguments))
    if arguments.dry_run:
        print("\n# The next script is submitted with --dependency=afterany:JOB.\n\n".join(jobs.values()), end="")
        return 0
    table = arguments.output or f"{Path(arguments.study).stem}.h5"
    print(f"Submitted job {jobs['study.sbatch']}, and job {jobs['merge.sbatch']} to publish its table and report.")
    print(f"Scripts and logs are in {table}.slurm. To follow it:\n  screener status {shlex.quote(table)}")
    return 0


def status(arguments: Namespace) -> int:
    """Say how far a study has come."""
    from screener.cluster.status import describe

    _print_facts(api.status(arguments.table), describe, arguments.format)
    return 0


def merge(arguments: Namespace) -> int:
    """Publish shards, or an unfinished run."""
    if arguments.output is None and (len(arguments.tables) > 1 or Path(arguments.tables[0]).is_dir()):
        raise InputError("give --output: the table into which these are merged")
    output = arguments.output or arguments.tables[0]
    api.merge(arguments.tables, output, overwrite=arguments.overwrite)
    print(f"Wrote {output}")
    return 0


def init(arguments: Namespace) -> int:
    """Write a study for a feeder."""
    path = api.init(arguments.feeder, arguments.output)
    print(f"Wrote {path}. Its microgrids are assumed: edit the lines marked ASSUMED, and then")
    print(f"  screener inspect {shlex.quote(str(path))}\n  screener run {shlex.quote(str(path))} -o table.h5")
    return 0


def inspect(arguments: Namespace) -> int:
    """Describe a study or a feeder."""
    from screener.reports.tables.inspection import describe

    _print_facts(api.inspect(arguments.study), describe, arguments.format)
    return 0


def summary(arguments: Namespace) -> int:
    """List a table's contingencies."""
    from screener.reports.tables.formats import render

    tables = arguments.table if arguments.table[1:] else arguments.table[0]
    frame = api.summary(tables, by=arguments.by, scheduler=arguments.scheduler)
    brief = arguments.format == "text" and not arguments.by
    print(render(frame.filter(["table", *_BRIEF]) if brief else frame, arguments.format), end="")
    return 0


def compare(arguments: Namespace) -> int:
    """List what changed between two tables."""
    from screener.reports.tables.formats import render

    frame = api.compare(**_given(arguments))
    if len(frame) or arguments.format != "text":
        print(render(frame, arguments.format), end="")
    counts = [f"{count} {change}" for change, count in frame["change"].value_counts(sort=False).items() if count]
    print(", ".join(counts) or "nothing changed", file=sys.stderr)
    return 0


def report(arguments: Namespace) -> int:
    """Write the page."""
    print(f"Wrote {api.report(**_given(arguments))}")
    return 0


def plot(arguments: Namespace) -> int:
    """Draw a contingency's function and regions."""
    print(f"Wrote {api.plot(**_given(arguments))}")
    return 0


def simulate(arguments: Namespace) -> int:
    """Draw a time response, or print it."""
    from screener.reports.tables.formats import render

    frame = api.simulate(**_given(arguments))
    if arguments.output and arguments.format == "text":
        print(f"Wrote {arguments.output}")
    else:
        print(render(frame.iloc[:: _TEXT_STRIDE if arguments.format == "text" else 1], arguments.format), end="")
    return 0


def examples(arguments: Namespace) -> int:
    """Copy the shipped files."""
    study = shlex.quote(str(api.examples(arguments.directory) / "jobs" / "six_faulted.toml"))
    print(f"Wrote {arguments.directory}. To try one:\n  screener run {study} -o table.h5\n  screener report table.h5")
    return 0


def assess(arguments: Namespace) -> int:
    """Look measured states up."""
    from screener.reports.tables.formats import render

    print(
        render(api.assess(arguments.table, arguments.states, contingency=arguments.contingency), arguments.format),
        end="",
    )
    return 0


def verify(arguments: Namespace) -> int:
    """Prove a table again."""
    frame = api.verify(**_given(arguments))
    if frame is None:
        return 0
    from screener.reports.tables.formats import render

    print(render(frame, arguments.format), end="")
    proved = int((frame["result"] == "proved").sum())
    partly = int((frame["not_checked_by_dreal"] != "").sum())
    print(
        f"{proved} of {len(frame)} proved" + f"; dReal left a part of {partly} to the built-in prover" * bool(partly),
        file=sys.stderr,
    )
    return int(proved < len(frame))


def export(arguments: Namespace) -> int:
    """Write obligations for an SMT solver."""
    print(f"{arguments.output}: {len(api.export(arguments.table, arguments.output, only=arguments.only))} files")
    return 0
