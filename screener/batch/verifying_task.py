"""The tasks that workers run to prove certificates again, for `screener verify` and `screener run --prover dreal`.

Each island's stored model and post-event state are taken as given, and its certificates only as claims. A proof has two
phases. A `start_` function settles what it can at once, and returns the rest as *pieces*: bounded amounts of work that
any worker can do. The master (`proof_pieces.finish_proofs`) then hands those out, each to `work_on_piece`.

The master names these functions in strings, and never imports this module or the provers with it.
"""

import pickle
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from screener.batch.check import CertificateCheck
from screener.batch.proof_pieces import PieceResult, QueuedPiece, StartedProof, pickle_pieces
from screener.batch.verify import VerifyingInputs
from screener.certificate.lyapunov import CertificateWithCore, best_margin
from screener.prove.outcome import Result
from screener.prove.plan import plan
from screener.prove.smt.solver import Solver
from screener.results.journal.line import decode_islands, decode_row
from screener.results.record import Row, StoredIsland
from screener.results.table import TableFile
from screener.results.tree import Tree, islands_from, proof_name, states_tree
from screener.screening.warmup import warm_up

_MARGIN_TOLERANCE = 1e-6  # by how much a stored margin may exceed the one that is computed again


@lru_cache(maxsize=1)
def _open_table(path: Path) -> TableFile:
    """Open a table, and keep it open for this process's later tasks."""
    return TableFile(path)


def _contradictions(row: Row, islands: Sequence[StoredIsland], stored_islands: Tree) -> Iterator[str]:
    """Yield, in words, each thing that the table says of a contingency and its models and certificates do not support.

    `row` is the contingency's line in the summary. `stored_islands` are the table's raw entries, from which `islands`
    were decoded. An island's margin is 1 − V(x0)/d* for its best certificate, with x0 its post-event state, V the
    Lyapunov function and d* its proved level. It is positive only if a proved region holds x0.
    """
    if row.islands != len(islands):
        yield f"it should have {row.islands} islands"
    for index, island in enumerate(islands):
        if island.initial_state is None:  # the island has no equilibrium
            margin = np.nan
        else:
            margin = float(best_margin(island.certificates, island.initial_state))

        # A margin of zero or less claims nothing, so it is never too high.
        if max(row.margin, island.margin) > max(margin, 0) + _MARGIN_TOLERANCE:
            yield f"island {index} has less margin than is stored"

        is_called_proved = row.verdict.is_proved or island.verdict.is_proved
        is_in_region = margin > 0  # false for NaN
        if is_called_proved and not is_in_region:
            yield f"island {index} is called proved, but no region holds its post-event state"

        if island.model is not None:
            # These entries are the states' names, references, units and equilibrium. Other tools turn measurements into
            # states by them, without looking at the model.
            for name, expected in states_tree(island.model).items():
                if not np.array_equal(stored_islands[str(index)][name], expected):
                    yield f"island {index}'s {name} does not follow from its model"


def start_proofs(name: str, islands: Sequence[StoredIsland], solver: Solver | None) -> list[StartedProof]:
    """Start the proof of each certificate of the contingency `name`, island by island.

    The proofs are by dReal or, without a `solver`, by the built-in prover.
    """
    warm_up()  # compiles the kernels now, so that no proof's time includes that
    proofs = []
    for island_index, island in enumerate(islands):
        for certificate_index, certificate in enumerate(island.certificates):
            if island.model is None:
                reason = f"island {island_index} has certificates but no model"
                return [StartedProof(CertificateCheck.of_entry(name, Result.REFUTED, reason))]

            progress, not_checked_by_dreal = plan(island.model, certificate, solver)
            outcome, seconds, pieces = progress  # the outcome so far, the time that it took, and the work left
            check = CertificateCheck(
                contingency=name,
                island=island_index,
                certificate=certificate_index,
                proof=proof_name(certificate),
                states=certificate.lower.size,  # the domain has a lower bound for each state
                hidden_units=certificate.function.bias.size,  # the network has a bias for each hidden unit
                result=Result.PROVED,  # until a part of the proof says otherwise
                not_checked_by_dreal=not_checked_by_dreal,
            )
            core_index = None
            if isinstance(certificate, CertificateWithCore):  # it relies on an inner ellipsoid, which has its own proof
                core_index = island.certificates.index(certificate.core)
            proofs.append(
                StartedProof(check=check.after(outcome, seconds), pieces=pickle_pieces(pieces), core=core_index)
            )
    return proofs


def start_stored_contingency(inputs: VerifyingInputs, row_index: int) -> list[StartedProof]:
    """Start the proofs of one contingency of a table.

    If none of them fails at once, the stored verdicts and margins are checked too. Each contradiction adds a `refuted`.
    """
    table = _open_table(inputs.table)
    row = table.rows[row_index]
    stored_islands = table.tree(row_index)
    islands = islands_from(stored_islands)
    proofs = start_proofs(row.id, islands, inputs.solver)
    if all(proof.check.result is Result.PROVED for proof in proofs):
        for reason in _contradictions(row, islands, stored_islands):
            proofs.append(StartedProof(CertificateCheck.of_entry(row.id, Result.REFUTED, reason)))
    return proofs


def start_journal_line(solver: Solver, line: bytes) -> list[StartedProof]:
    """Start dReal's proofs of a contingency that has just been screened. `line` is its result, in journal form."""
    contingency_id = decode_row(line).id
    islands = islands_from(decode_islands(line))
    return start_proofs(contingency_id, islands, solver)


def work_on_piece(_shared: None, queued: QueuedPiece) -> PieceResult:
    """Work on one piece of a proof. A piece carries all that it needs, so these tasks have no shared argument."""
    warm_up()
    piece = pickle.loads(queued.piece)
    outcome, seconds, remaining = piece.work()
    return PieceResult(outcome=outcome, seconds=seconds, remaining=pickle_pieces(remaining))
