"""The master's side of proving a table again."""

from collections.abc import Sequence
from pathlib import Path

from screener.batch.check import Check
from screener.engines.seam import Engine
from screener.engines.worker import Failure
from screener.prove.outcome import Result
from screener.results.table import TableFile

_TASK = "screener.batch.verifying_task:verify_contingency"


def verify_table(engine: Engine, path: Path, only: Sequence[str] = ()) -> list[Check]:
    """The checks of every contingency, or of `only` some, in the table's order."""
    with TableFile(path) as table:
        rows = table.rows
        indices = sorted({table.index(name) for name in only}) or range(len(rows))
    found = dict(engine.map(_TASK, path.resolve(), indices))
    checks: list[Check] = []
    for index in indices:
        failed = isinstance(found[index], Failure)
        checks += [Check.of_entry(rows[index].id, Result.UNDECIDED, found[index].reason)] if failed else found[index]
    return checks
