"""The task that workers run for `verify`: it trusts nothing in the table but the model."""

import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from screener.batch.check import Check
from screener.certificate.lyapunov import best_margin
from screener.prove.builtin import prove
from screener.prove.outcome import Result
from screener.results.table import TableFile
from screener.results.tree import Tree, islands_from, states_tree
from screener.screening.record import IslandRecord, Row
from screener.screening.warmup import warm_up

_open = lru_cache(maxsize=1)(TableFile)


def _contradictions(row: Row, islands: tuple[IslandRecord, ...], tree: Tree) -> Iterator[str]:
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


def verify_contingency(path: Path, index: int) -> list[Check]:
    """Prove each of a contingency's certificates from the stored numbers."""
    warm_up()
    table = _open(path)
    row, tree = table.rows[index], table.tree(index)
    islands, checks = islands_from(tree), []
    for number, island in enumerate(islands):
        for position, certificate in enumerate(island.certificates):
            if island.model is None:
                return [Check.of_entry(row.id, Result.REFUTED, f"island {number} has certificates but no model")]
            started = time.process_time()
            outcome = prove(island.model, certificate)
            seconds, proof = (time.process_time() - started, tree[str(number)]["certificates"][str(position)]["proof"])
            sizes = (certificate.lower.size, certificate.function.bias.size)
            checks.append(
                Check(row.id, number, position, proof, *sizes, outcome.result, seconds, outcome.boxes, outcome.detail)
            )
    if all(check.result is Result.PROVED for check in checks):
        checks += [Check.of_entry(row.id, Result.REFUTED, reason) for reason in _contradictions(row, islands, tree)]
    return checks
