"""`screener run --prover dreal`: a certificate is stored only once dReal, an independent prover, has confirmed it too.

The master (`run.Master`) calls `screen_confirmed` in place of plain screening. Each contingency is screened as usual,
and dReal is then asked to prove its certificates again. If it does not confirm one, the contingency is screened again
with that certificate refused, and so on for a few rounds.

A *line* is a screened contingency's whole result, encoded as one line of the journal. A *digest* is a hash of a
certificate, by which it is recognised when a later round finds it again.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from screener.batch.check import CertificateCheck
from screener.batch.proof_pieces import StartedProof, finish_proofs
from screener.batch.screening_inputs import ContingencyToScreen
from screener.batch.shared_statements import StatementResults
from screener.certificate.lyapunov import digest
from screener.engines.engine import Engine
from screener.engines.task import Failure
from screener.grid.contingencies import Contingency
from screener.prove.outcome import Result
from screener.prove.smt.solver import Solver
from screener.results.journal.line import decode_islands, decode_row
from screener.results.tree import islands_from

_START_TASK = "screener.batch.verifying_task:start_journal_line"
_MAX_ROUNDS = 6  # of screening and confirming; a contingency that is still unconfirmed after them becomes an error

# A function that screens contingencies on the workers, and yields each with its line or with why it has none.
_Screen: TypeAlias = Callable[[Sequence[ContingencyToScreen]], Iterator[tuple[ContingencyToScreen, bytes | Failure]]]


class _Position(NamedTuple):
    """Where a certificate stands in one round's results."""

    contingency: str  # its id
    island: int  # within the contingency
    certificate: int  # within the island


class _Claim(NamedTuple):
    """That a certificate holds for an island. Unlike a position, a claim means the same in every round."""

    contingency: str  # its id
    island: int  # within the contingency
    digest: str  # of the certificate


def _claims_in(lines: Sequence[bytes]) -> dict[_Position, _Claim]:
    """Return the claim that each certificate in these lines makes."""
    claims = {}
    for line in lines:
        contingency_id = decode_row(line).id
        for island_index, island in enumerate(islands_from(decode_islands(line))):
            for certificate_index, certificate in enumerate(island.certificates):
                position = _Position(contingency_id, island_index, certificate_index)
                claims[position] = _Claim(contingency_id, island_index, digest(certificate))
    return claims


def _position_of(check: CertificateCheck) -> _Position:
    return _Position(check.contingency, check.island, check.certificate)


def _confirm(
    engine: Engine,
    solver: Solver,
    lines: Sequence[bytes],
    confirmed: set[_Claim],
    known: StatementResults,
    time_limit_s: float,
) -> dict[str, set[str]]:
    """Have dReal prove the certificates in these lines, and add those that it proves to `confirmed`.

    Return the digests of all the others, by contingency id. A contingency that has none is left out.
    """
    claims = _claims_in(lines)
    proofs: list[StartedProof] = []
    for _, reply in engine.map(_START_TASK, solver, lines):
        if isinstance(reply, Failure):
            continue  # so this contingency's certificates are not confirmed
        for proof in reply:
            if claims.get(_position_of(proof.check)) in confirmed:
                # An earlier round did the work. The proof stays in the list, since `finish_proofs` finds a
                # certificate's core by its position there.
                proofs.append(proof._replace(pieces=()))
            else:
                proofs.append(proof)

    for check in finish_proofs(engine, proofs, time_limit_s, known):
        if check.result is Result.PROVED:
            confirmed.add(claims[_position_of(check)])

    unconfirmed: dict[str, set[str]] = {}
    for claim in claims.values():
        if claim not in confirmed:
            unconfirmed.setdefault(claim.contingency, set()).add(claim.digest)
    return unconfirmed


def screen_confirmed(
    engine: Engine, solver: Solver, screen: _Screen, contingencies: Sequence[Contingency], time_limit_s: float
) -> Iterator[tuple[Contingency, bytes | Failure]]:
    """Yield each contingency with a line whose certificates dReal has all confirmed, or else with a `Failure`.

    The contingencies are taken in groups of one for each worker, so that results are stored as the run goes. A group's
    proofs are spread over all the workers. `time_limit_s` is the proof time that one certificate may take.
    """
    known = StatementResults()
    for start in range(0, len(contingencies), engine.workers):
        group = contingencies[start : start + engine.workers]
        waiting = [ContingencyToScreen(contingency) for contingency in group]
        confirmed: set[_Claim] = set()
        for _ in range(_MAX_ROUNDS):
            if not waiting:
                break
            screened = list(screen(waiting))
            lines = [reply for _, reply in screened if isinstance(reply, bytes)]
            unconfirmed = _confirm(engine, solver, lines, confirmed, known, time_limit_s)

            waiting = []
            # `refused` holds the digests that dReal did not confirm in the earlier rounds.
            for item, reply in screened:
                contingency = item.contingency
                if contingency.id in unconfirmed:
                    waiting.append(ContingencyToScreen(contingency, item.refused | unconfirmed[contingency.id]))
                else:
                    yield contingency, reply
        for item in waiting:
            yield item.contingency, Failure("dReal did not confirm its certificates")
