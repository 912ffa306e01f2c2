"""The master's side of `screener verify`: proving a table's certificates again, and comparing it with its study.

The master is the process that hands out the work. It checks the table as a whole, in `audit.whole_table`. It then has
the engine's workers read each contingency, compare it and start its proofs, in `verifying_task`. A long proof comes
back as pieces that remain to be done, and `proof_pieces.finish_proofs` spreads those over the workers. The result is a
`CertificateCheck` for each certificate and for each disagreement, which is one row of the command's output.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from screener.batch.audit.whole_table import Reference, audit_table
from screener.batch.check import WHOLE_TABLE, CertificateCheck
from screener.batch.proof_pieces import StartedProof, finish_proofs
from screener.batch.prover_choice import solver_for
from screener.batch.shared_statements import NeededStatement, StatementResults
from screener.engines.engine import Engine
from screener.engines.task import Failure
from screener.prove.outcome import Result
from screener.prove.smt.solver import Solver
from screener.results.layout import LayoutError
from screener.results.record import Row, Verdict
from screener.results.table import TableFile

_START_TASK = "screener.batch.verifying_task:start_stored_contingency"

# Contingencies are verified in groups, to bound the memory that their pieces take on the master. A group has the
# larger of these two sizes, so that it keeps many workers busy too. Each worker factorises the feeder anew for a group.
_MIN_GROUP_SIZE = 1024
_GROUP_SIZE_PER_WORKER = 256


class VerifyingInputs(NamedTuple):
    """What every worker needs in order to start on a stored contingency."""

    table: Path  # absolute, since each worker opens the table itself
    solver: Solver | None  # dReal; None for the built-in prover
    reference: Reference  # what the contingency is compared with


class Verification(NamedTuple):
    """The result of verifying a table."""

    checks: list[CertificateCheck]  # in the table's order, and then the disagreements of the table as a whole
    not_checked: list[str]  # a sentence for each gap in what a pass means


def _start_group(
    engine: Engine, inputs: VerifyingInputs, row_indices: Sequence[int]
) -> dict[int, list[StartedProof] | Failure]:
    """Have the workers start on these contingencies. Of a local statement that many need, one copy is kept."""
    copies: dict[NeededStatement, NeededStatement] = {}
    replies = {}
    for row_index, reply in engine.map(_START_TASK, inputs, row_indices):
        if not isinstance(reply, Failure):
            for position, proof in enumerate(reply):
                statements = tuple(copies.setdefault(statement, statement) for statement in proof.statements)
                reply[position] = proof._replace(statements=statements)
        replies[row_index] = reply
    return replies


def _verify_rows(
    engine: Engine, inputs: VerifyingInputs, rows: Sequence[Row], row_indices: Sequence[int], time_limit_s: float
) -> list[CertificateCheck]:
    """Have the workers check these contingencies. One that a worker could not start on gets an `undecided` check."""
    group_size = max(_MIN_GROUP_SIZE, _GROUP_SIZE_PER_WORKER * engine.workers)

    checks: list[CertificateCheck] = []
    known = StatementResults()
    for start in range(0, len(row_indices), group_size):
        group = row_indices[start : start + group_size]
        replies = _start_group(engine, inputs, group)
        proofs: list[StartedProof] = []
        for row_index in group:
            reply = replies[row_index]
            if isinstance(reply, Failure):
                proofs.append(
                    StartedProof(CertificateCheck.of_entry(rows[row_index].id, Result.UNDECIDED, reply.reason))
                )
            else:
                proofs.extend(reply)
        checks.extend(finish_proofs(engine, proofs, time_limit_s, known))
    return checks


def verify_table(
    engine: Engine, path: Path, only: Sequence[str], prover: str, time_limit_s: float, study: Path | None = None
) -> Verification:
    """Prove the certificates of the table at `path` again, and compare the table with its study.

    If `only` is not empty, it selects the contingencies. `time_limit_s` is the proof time that one certificate may
    take, summed over the workers. `study` is the study file, or a directory in which its files are sought.
    """
    with TableFile(path) as table, engine.halt.at_once():
        solver = solver_for(prover, time_limit_s)
        try:
            table.check_layout()
        except LayoutError as error:
            check = CertificateCheck.of_entry(WHOLE_TABLE, Result.REFUTED, str(error))
            return Verification([check], ["the table does not follow its schema, so nothing else was checked"])
        rows = table.rows
        row_indices = table.indices(only)
        audit = audit_table(table, study)

    inputs = VerifyingInputs(table=path.resolve(), solver=solver, reference=audit.reference)
    checks = _verify_rows(engine, inputs, rows, row_indices, time_limit_s)
    for disagreement in audit.disagreements:
        checks.append(CertificateCheck.of_entry(WHOLE_TABLE, Result.REFUTED, f"the table: {disagreement}"))

    not_checked = list(audit.not_checked)
    if len(row_indices) < len(rows):
        not_checked.append(f"only {len(row_indices)} of the table's {len(rows)} contingencies were checked")
    error_count = sum(rows[index].verdict is Verdict.ERROR for index in row_indices)
    if error_count:
        not_checked.append(f"the verdict error claims nothing, so {error_count} contingencies were not rebuilt")
    return Verification(checks, not_checked)
