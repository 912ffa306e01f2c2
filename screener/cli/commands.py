"""What each command does with its arguments. Each returns the exit status."""

import json
import shlex
import sys
from argparse import Namespace

from screener import api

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


def run(arguments: Namespace) -> int:
    """Screen a study, then print the counts and the worst rows."""
    from screener.cli.progress import Reporter

    options = {
        name: getattr(arguments, name)
        for name in ("only", "effort", "workers", "overwrite", "prover", "proof_time_limit_s")
    }
    frame = api.run(arguments.study, arguments.output, **options, _progress=Reporter())
    if frame is not None:
        from screener.report.formats import as_text

        counts = frame["verdict"].value_counts(sort=False)
        print(f"{arguments.output}: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count))
        print(f"\nThe worst {_WORST} of {len(frame)}:" if len(frame) > _WORST else "")
        print(as_text(frame[_BRIEF].head(_WORST)), end="")
    return 0


def init(arguments: Namespace) -> int:
    """Write a study for a feeder."""
    path = api.init(arguments.feeder, arguments.output)
    print(f"Wrote {path}. Its microgrids are assumed: edit the lines marked ASSUMED, and then")
    print(f"  screener inspect {shlex.quote(str(path))}\n  screener run {shlex.quote(str(path))} -o table.h5")
    return 0


def inspect(arguments: Namespace) -> int:
    """Describe a study or a feeder."""
    from screener.report.inspection import describe

    facts = api.inspect(arguments.study)
    print(
        json.dumps(facts, indent=2, ensure_ascii=False) + "\n" if arguments.format == "json" else describe(facts),
        end="",
    )
    return 0


def summary(arguments: Namespace) -> int:
    """List a table's contingencies."""
    from screener.report.formats import render

    frame = api.summary(arguments.table)
    print(render(frame[_BRIEF] if arguments.format == "text" else frame, arguments.format), end="")
    return 0


def assess(arguments: Namespace) -> int:
    """Look measured states up."""
    from screener.report.formats import render

    print(
        render(api.assess(arguments.table, arguments.states, contingency=arguments.contingency), arguments.format),
        end="",
    )
    return 0


def verify(arguments: Namespace) -> int:
    """Prove a table again."""
    options = {name: getattr(arguments, name) for name in ("prover", "only", "workers", "proof_time_limit_s")}
    frame = api.verify(arguments.table, **options)
    if frame is None:
        return 0
    from screener.report.formats import render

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
