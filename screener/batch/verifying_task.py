"""The tasks that workers run on stored results, for `screener verify` and for `screener run`.

They compare a result with its study, by `screener.batch.audit`, and prove its certificates again. A proof is about the
island's stored model, and takes the certificate only as a claim. It has two
phases. A `start_` function settles what it can at once, and returns the rest as *pieces*: bounded amounts of work that
any worker can do. The master (`proof_pieces.finish_proofs`) then hands those out, each to `work_on_piece`.

The master names these functions in strings, and never imports this module or the provers with it.
"""

import pickle
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from screener.batch.audit.entry import entry_disagreements, form_flaw
from screener.batch.audit.rebuilt import rebuilt_disagreements
from screener.batch.audit.unrebuilt import unrebuilt_disagreements
from screener.batch.audit.whole_table import Reference
from screener.batch.check import CertificateCheck
from screener.batch.older_results import OlderResult, UpdatedResult
from screener.batch.proof_pieces import PieceResult, QueuedPiece, StartedProof, pickle_pieces
from screener.batch.shared_statements import NeededStatement
from screener.batch.verify import VerifyingInputs
from screener.certificate.lyapunov import CertificateWithCore, FunnelCertificate
from screener.prove.outcome import Result
from screener.prove.pieces import StatementPiece
from screener.prove.plan import plan
from screener.prove.smt.solver import Solver
from screener.results.checksums import contingency_checksum
from screener.results.explanation import Explanation
from screener.results.journal.line import decode_islands, decode_row
from screener.results.layout import LayoutError
from screener.results.record import Cause, StoredIsland, Verdict
from screener.results.table import TableFile
from screener.results.tree import Tree, islands_from, proof_name
from screener.screening.aftermath import aftermath_of
from screener.screening.explaining import explanation_of
from screener.screening.planning_numbers import with_planning_numbers
from screener.screening.warmup import warm_up, warm_up_funnels
from screener.study.study import Study


@lru_cache(maxsize=1)
def _open_table(path: Path) -> TableFile:
    """Open a table, and keep it open for this process's later tasks."""
    return TableFile(path)


def _disagreements(
    table: TableFile, row_index: int, stored: Tree, islands: Sequence[StoredIsland], reference: Reference
) -> Iterator[str]:
    """Yield, in words, all that is wrong with a stored contingency apart from its proofs.

    `stored` has the raw entries of its group, from which `islands` were decoded.
    """
    row = table.rows[row_index]
    if stored["id"] != row.id:
        yield "the group with its islands has another id"
    if flaw := form_flaw(islands):
        yield flaw
        return
    yield from entry_disagreements(row, islands, stored["islands"])

    if reference.outline is not None:
        yield from unrebuilt_disagreements(reference.outline, reference.pre_events, row, islands)
    elif reference.study is not None:
        if row.id in reference.events:
            yield from rebuilt_disagreements(reference.study, reference.events[row.id], row, islands)
        else:
            yield "the study has no such contingency"

    checksum = contingency_checksum(row, stored["islands"], stored.get("explanation", {}))
    needs_checksum = "checksum" in stored or "checksum" in table.attributes
    if needs_checksum and stored.get("checksum") != checksum:
        yield "its texts, clearing times or certificates have changed since the table was written"


def _needed_statement(piece: StatementPiece) -> NeededStatement:
    """A local statement's proof as the master holds it, with what lets it recognise the same one again."""
    return NeededStatement(piece.statement.digest, piece.solver is not None, piece.level, pickle.dumps(piece))


def start_proofs(name: str, islands: Sequence[StoredIsland], solver: Solver | None) -> list[StartedProof]:
    """Start the proof of each certificate of the contingency `name`, island by island.

    The proofs are by dReal or, without a `solver`, by the built-in prover.
    """
    # The kernels are compiled first, so that no proof's time includes that.
    warm_up(limiters=any(island.model is not None and island.model.limiters is not None for island in islands))
    proofs = []
    for island_index, island in enumerate(islands):
        for certificate_index, certificate in enumerate(island.certificates):
            if island.model is None:
                reason = f"island {island_index} has certificates but no model"
                return [StartedProof(CertificateCheck.of_entry(name, Result.REFUTED, reason))]

            if isinstance(certificate, FunnelCertificate):
                warm_up_funnels(island.model)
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
            own_pieces = pickle_pieces([piece for piece in pieces if not isinstance(piece, StatementPiece)])
            statements = tuple(_needed_statement(piece) for piece in pieces if isinstance(piece, StatementPiece))
            proofs.append(StartedProof(check.after(outcome, seconds), own_pieces, core_index, statements))
    return proofs


def start_stored_contingency(inputs: VerifyingInputs, row_index: int) -> list[StartedProof]:
    """Start the proofs of one contingency of a table, and check the rest of it. Each disagreement adds a `refuted`."""
    table = _open_table(inputs.table)
    name = table.rows[row_index].id
    try:
        stored = table.checked_contingency(row_index)
        islands = islands_from(stored["islands"])
    except (LayoutError, ValueError) as error:
        return [StartedProof(CertificateCheck.of_entry(name, Result.REFUTED, str(error)))]
    proofs = start_proofs(name, islands, inputs.solver)
    for reason in _disagreements(table, row_index, stored, islands, inputs.reference):
        proofs.append(StartedProof(CertificateCheck.of_entry(name, Result.REFUTED, reason)))
    return proofs


def bring_up_to_date(study: Study, result: OlderResult) -> UpdatedResult | None:
    """Add today's columns to a stored result, if the study gives that result. Its certificates are not proved again."""
    warm_up()
    islands = islands_from(result.islands)
    if form_flaw(islands) or any(entry_disagreements(result.row, islands, result.islands)):
        return None
    row = result.row
    explanation = Explanation()
    if row.verdict is not Verdict.ERROR:
        point = study.points[result.event.scenario]
        aftermath = aftermath_of(study, result.event)
        row = with_planning_numbers(row, point, aftermath)
        explanation = explanation_of(point, aftermath)
        own_island_uses = [use for island in aftermath.islands if island.settled.is_own_island for use in island.uses]
        if Cause.BRANCH_LOADING in row.causes.split() or any(use.is_broken for use in own_island_uses):
            return None  # even if its verdict stands, its `detail` does not say that
    if rebuilt_disagreements(study, result.event, row, islands):
        return None
    return UpdatedResult(row, explanation.to_tree())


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
