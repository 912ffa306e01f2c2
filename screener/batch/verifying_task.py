"""The task that workers run for `verify`: it trusts nothing in the table but the model."""

import pickle
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from screener.batch.check import Check
from screener.batch.splits import Started, packed
from screener.certificate.lyapunov import CertificateWithCore, best_margin
from screener.prove.outcome import Outcome, Result
from screener.prove.plan import plan
from screener.prove.smt.solver import Solver
from screener.results.journal.line import decode_islands, decode_row
from screener.results.record import Row, StoredIsland
from screener.results.table import TableFile
from screener.results.tree import Tree, islands_from, proof_of, states_tree
from screener.screening.warmup import warm_up

_open = lru_cache(maxsize=1)(TableFile)


def _contradictions(row: Row, islands: tuple[StoredIsland, ...], tree: Tree) -> Iterator[str]:
    """Where the verdicts, or what outside readers go by, do not follow from the models and certificates."""
    if row.islands != len(islands):
        yield f"it should have {row.islands} islands"
    for number, island in enumerate(islands):
        margin = np.nan if island.initial_state is None else best_margin(island.certificates, island.initial_state)
        if max(row.margin, island.margin) > max(float(margin), 0) + 1e-6:
            yield f"island {number} has less margin than is stored"
        if (row.verdict.is_proved or island.verdict.is_proved) and not margin > 0:
            yield f"island {number} is called proved, but no region holds its post-event state"
        for name, value in states_tree(island.model).items() if island.model else ():
            if not np.array_equal(tree[str(number)][name], value):
                yield f"island {number}'s {name} does not follow from its model"


def start_islands(name: str, islands: Sequence[StoredIsland], solver: Solver | None) -> list[Started]:
    """Start the proof of each certificate."""
    warm_up()
    started = []
    for number, island in enumerate(islands):
        for position, certificate in enumerate(island.certificates):
            if island.model is None:
                return [Started(Check.of_entry(name, Result.REFUTED, f"island {number} has certificates but no model"))]
            (outcome, seconds, pieces), unchecked = plan(island.model, certificate, solver)
            sizes = (certificate.lower.size, certificate.function.bias.size)
            check = Check(
                name, number, position, proof_of(certificate), *sizes, Result.PROVED, not_checked_by_dreal=unchecked
            )
            core = island.certificates.index(certificate.core) if isinstance(certificate, CertificateWithCore) else None
            started.append(Started(check.after(outcome, seconds), packed(pieces), core))
    return started


def start_contingency(shared: tuple[Path, Solver | None], index: int) -> list[Started]:
    """Start on a stored contingency."""
    table = _open(shared[0])
    row, tree = table.rows[index], table.tree(index)
    islands = islands_from(tree)
    started = start_islands(row.id, islands, shared[1])
    if all(entry.check.result is Result.PROVED for entry in started):
        started += [Started(Check.of_entry(row.id, Result.REFUTED, why)) for why in _contradictions(row, islands, tree)]
    return started


def start_line(solver: Solver, line: bytes) -> list[Started]:
    """Start on a contingency that has just been screened."""
    return start_islands(decode_row(line).id, islands_from(decode_islands(line)), solver)


def do_piece(_: None, item: tuple[int, int, bytes]) -> tuple[Outcome, float, tuple[bytes, ...]]:
    """Work on one piece of a proof."""
    warm_up()
    outcome, seconds, left = pickle.loads(item[-1]).work()
    return outcome, seconds, packed(left)
