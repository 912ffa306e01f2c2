"""`run --prover dreal`: a certificate is stored only once dReal has confirmed it too."""

from collections.abc import Callable, Iterator, Sequence

from screener.batch.screening_inputs import ContingencyToScreen
from screener.batch.splits import Started, finish
from screener.certificate.lyapunov import digest
from screener.engines.engine import Engine
from screener.engines.worker import Failure
from screener.grid.contingencies import Contingency
from screener.prove.outcome import Result
from screener.prove.smt.solver import Solver
from screener.results.journal.line import decode_islands, decode_row
from screener.results.tree import islands_from

_START = "screener.batch.verifying_task:start_line"
_ROUNDS = 6


_Screen = Callable[[Sequence[ContingencyToScreen]], Iterator[tuple[ContingencyToScreen, bytes | Failure]]]
_Proof = tuple[int, str]  # an island and a certificate's digest


def _proofs(line: bytes) -> dict[tuple[int, int], _Proof]:
    islands = islands_from(decode_islands(line))
    return {(k, j): (k, digest(each)) for k, island in enumerate(islands) for j, each in enumerate(island.certificates)}


def _unconfirmed(
    engine: Engine, solver: Solver, lines: Sequence[bytes], confirmed: dict[str, set[_Proof]], limit_s: float
) -> dict[str, set[str]]:
    """By contingency, the certificates that dReal does not prove. The others are added to `confirmed`."""
    proofs, started = {decode_row(line).id: _proofs(line) for line in lines}, list[Started]()
    for _, reply in engine.map(_START, solver, lines):
        for entry in () if isinstance(reply, Failure) else reply:
            name, place = entry.check.contingency, (entry.check.island, entry.check.certificate)
            started.append(entry._replace(pieces=()) if proofs[name].get(place) in confirmed[name] else entry)
    for check in finish(engine, started, limit_s):
        if check.result is Result.PROVED:
            confirmed[check.contingency].add(proofs[check.contingency][check.island, check.certificate])
    return {name: {hashed for _, hashed in set(own.values()) - confirmed[name]} for name, own in proofs.items()}


def screen_confirmed(
    engine: Engine, solver: Solver, screen: _Screen, events: Sequence[Contingency], limit_s: float
) -> Iterator[tuple[Contingency, bytes | Failure]]:
    """Screen a few at a time, spread their proofs over all workers, and screen again without what fails."""
    for first in range(0, len(events), engine.workers):
        waiting = [ContingencyToScreen(event) for event in events[first : first + engine.workers]]
        confirmed: dict[str, set[_Proof]] = {each.event.id: set() for each in waiting}
        for _ in range(_ROUNDS):
            replies, waiting = list(screen(waiting)), []
            failing = _unconfirmed(
                engine, solver, [line for _, line in replies if isinstance(line, bytes)], confirmed, limit_s
            )
            for (event, refused), line in replies:
                if failing.get(event.id):
                    waiting.append(ContingencyToScreen(event, refused | failing[event.id]))
                else:
                    yield event, line
        yield from ((event, Failure("dReal did not confirm its certificates")) for event, _ in waiting)
