"""The master's side of proving a table again."""

from collections.abc import Sequence
from pathlib import Path

from screener.batch.check import Check
from screener.batch.splits import Started, finish
from screener.engines.engine import Engine
from screener.engines.worker import Failure
from screener.errors import InputError
from screener.prove.outcome import Result
from screener.prove.smt.solver import Solver, find_solver
from screener.results.table import TableFile

_TASK = "screener.batch.verifying_task:start_contingency"
_AT_ONCE = 256  # contingencies whose pieces the master holds


def solver_for(prover: str, time_limit_s: float) -> Solver | None:
    """The dReal that `prover` asks for; None for the built-in prover."""
    if prover not in ("builtin", "dreal"):
        raise InputError(f"the prover must be builtin or dreal, not {prover!r}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be positive, not {time_limit_s}")
    return find_solver() if prover == "dreal" else None


def verify_table(engine: Engine, path: Path, only: Sequence[str], prover: str, time_limit_s: float) -> list[Check]:
    """The checks of every contingency, or of `only` some, in the table's order."""
    with TableFile(path) as table:
        rows, indices = table.rows, table.indices(only)
    shared, checks = (path.resolve(), solver_for(prover, time_limit_s)), list[Check]()
    at_once = max(_AT_ONCE, 4 * engine.workers)
    for first in range(0, len(indices), at_once):
        started = list[Started]()
        for index, reply in sorted(
            engine.map(_TASK, shared, indices[first : first + at_once]), key=lambda pair: pair[0]
        ):
            failed = isinstance(reply, Failure)
            started += [Started(Check.of_entry(rows[index].id, Result.UNDECIDED, reply.reason))] if failed else reply
        checks += finish(engine, started, time_limit_s)
    return checks
