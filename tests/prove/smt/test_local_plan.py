"""Local networks with dReal: what it is given, what is left to the built-in prover, and what `export` writes."""

import pickle
import subprocess
from dataclasses import dataclass, replace

import numpy as np
import pytest
from limited_systems import one_microgrid
from small_fields import ellipsoid
from support import csv_of, line, microgrid, screener, stored_island, write_study

from screener.batch import verifying_task
from screener.batch.export import _Writer
from screener.batch.proof_pieces import finish_proofs
from screener.batch.verifying_task import start_proofs
from screener.certificate import signals
from screener.certificate.lyapunov import HEADROOM, LocalCertificate, Lyapunov
from screener.errors import InputError
from screener.prove.outcome import Result
from screener.prove.plan import plan
from screener.prove.smt.local import statement_queries
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Answer, Solver, Status
from screener.results.record import StoredIsland, Verdict

NEVER_STARTED = Solver("never started")
# δ′ = −δ − 20 p, behind a reactance of 1 pu, of which 0.1 pu is the coupling. So u = −j·e − 0.1 w.
LIMITED = one_microgrid([[-1j, 1j], [1j, -1j]], limit=5.0, coupling=0.1j)
IDEAL = replace(LIMITED, limiters=None)


def certificate_by_hand():
    """V = δ² + 0.05·(tanh δ − δ). D holds the rate of δ², and a penalty for any current but the line's."""
    unit = np.eye(signals.SIGNALS)
    real_mismatch = unit[signals.EXTRA_REAL] - unit[signals.SINE] + 0.1 * unit[signals.EXCESS_REAL]
    imaginary_mismatch = unit[signals.EXTRA_IMAGINARY] + unit[signals.COSINE] + 0.1 * unit[signals.EXCESS_IMAGINARY]
    exchange = 0.01 * unit - 20 * (np.outer(real_mismatch, real_mismatch) + np.outer(*[imaginary_mismatch] * 2))
    exchange[signals.ANGLE, signals.ANGLE] = -1.0
    exchange[signals.ANGLE, signals.POWER] = exchange[signals.POWER, signals.ANGLE] = -20.0
    return LocalCertificate(
        function=Lyapunov.of_network(np.eye(1), np.array([-0.05]), np.eye(1), np.zeros(1), np.array([0.05])),
        d_star=1.0,
        lower=np.array([-1.2]),
        upper=np.array([1.2]),
        core=replace(ellipsoid(np.eye(1), 0.01), multipliers=np.full(2, 10.0)),
        exchange=exchange[None],
        rate_slack=np.array([1e-4]),
        floor_quadratic=np.diag([0.1, 0.0])[None],
        floor_slack=np.array([1e-3]),
        level_quadratic=np.diag([0.9, 0.0])[None],
        nominal_current_pu=np.zeros((1, 2)),
        current_tolerance_pu=np.array([0.01]),
    )


GOOD = certificate_by_hand()


def finish(progress):
    """The first outcome that is not `proved`, of a piece and of all that it leaves."""
    for piece in progress.left if progress.outcome.proved else ():
        outcome = finish(piece.work())
        if not outcome.proved:
            return outcome
    return progress.outcome


def with_exchange_raised(signal, amount):
    """The feeder's inequality still holds, and the microgrid's need not."""
    exchange = GOOD.exchange.copy()
    exchange[0, signal, signal] += amount
    return replace(GOOD, exchange=exchange)


SPOILED = {
    "floor": replace(GOOD, floor_quadratic=np.zeros((1, 2, 2))),
    "face": replace(GOOD, d_star=1.4),
    "decrease": with_exchange_raised(signals.ANGLE, 16.0),
    "concave": with_exchange_raised(signals.EXTRA_IMAGINARY, 30.0),
}


@pytest.mark.parametrize(
    ("model", "solver", "provers"),
    [(IDEAL, NEVER_STARTED, [NEVER_STARTED]), (LIMITED, NEVER_STARTED, [NEVER_STARTED, None]), (LIMITED, None, [None])],
)
def test_each_part_of_a_statement_goes_to_a_prover_at_the_local_level(model, solver, provers):
    progress, unchecked = plan(model, GOOD, solver)
    assert progress.outcome.proved
    assert [piece.solver for piece in progress.left] == provers
    assert [each.digest for each in obligations_of(model, GOOD).statements] == [progress.left[0].statement.digest]
    assert ("the feeder's matrix inequalities" in unchecked) == (solver is not None)
    assert ("the decrease of each limited" in unchecked) == (len(provers) == 2)
    for level in (obligations_of(model, GOOD).level, *(piece.level for piece in progress.left)):
        assert HEADROOM + 1e-3 <= level < HEADROOM + 1.001e-3


def test_a_statement_leaves_all_its_queries():
    (piece,) = plan(IDEAL, GOOD, NEVER_STARTED).progress.left
    expected = {query.name: query.least_term(query.lower) for query in statement_queries(piece.statement, piece.level)}
    left = [each.query for each in piece.work().left]
    assert {query.name: query.least_term(query.lower) for query in reversed(left)} == expected


@pytest.mark.parametrize("solver", [None, NEVER_STARTED])
def test_the_feeders_inequalities_and_the_headroom_are_checked_with_either_prover(solver):
    assert "feeder's matrix" in plan(IDEAL, with_exchange_raised(signals.ANGLE, -5.0), solver).progress.outcome.detail
    cancelling = Lyapunov.of_network(np.eye(1), np.zeros(1), np.ones((2, 1)), np.ones(2), np.array([1e12, -1e12]))
    assert "headroom" in plan(IDEAL, replace(GOOD, function=cancelling), solver).progress.outcome.detail


def test_the_builtin_prover_finishes_its_pieces():
    assert finish(plan(LIMITED, GOOD, None).progress).proved
    assert finish(plan(IDEAL, SPOILED["decrease"], None).progress).result is Result.REFUTED


def test_networks_that_are_not_local_are_exported_as_a_query_that_has_a_solution():
    (query,) = obligations_of(IDEAL, replace(GOOD, function=replace(GOOD.function, weights=np.zeros((1, 1))))).queries
    assert query.least_term(query.lower) > 0


@dataclass(frozen=True)
class StandInSolver:
    """Answers `unsat` without looking, but fails on the queries of one name."""

    fails_on: str = ""

    def solve(self, query, delta, time_limit_s):
        return Answer(Status.FAILED, detail="crashed") if query.name == self.fails_on else Answer(Status.UNSAT)


class InlineEngine:
    def map(self, function, shared, items):
        while items:
            queued = items.popleft()
            yield queued, verifying_task.work_on_piece(shared, queued)


@pytest.fixture
def without_warm_up(monkeypatch):
    monkeypatch.setattr(verifying_task, "warm_up", lambda **_: None)


def checks_of(model, certificates, solver):
    """The final check of each certificate, as the one network of a contingency of its own."""
    proofs = []
    for certificate in certificates:
        stored = (certificate.core, certificate)
        island = StoredIsland(model.microgrids, Verdict.UNPROVEN, "", model=model, certificates=stored)
        proofs += start_proofs("", [island], solver)
    return finish_proofs(InlineEngine(), proofs, time_limit_s=60.0)[1::2]


@pytest.mark.parametrize("query", ["floor", "face-0-lower", "face-0-upper", "concave-1", "concave-2"])
@pytest.mark.usefixtures("without_warm_up")
def test_one_failed_query_counts_for_all_who_share_its_statement(query):
    details = [check.detail for check in checks_of(IDEAL, [GOOD, GOOD], StandInSolver(query))]
    assert details == [f"the network of M: {query}: crashed"] * 2


@pytest.mark.usefixtures("without_warm_up")
def test_dreals_part_of_a_limited_source_does_not_stand_in_for_its_decrease():
    checks = checks_of(LIMITED, [GOOD, SPOILED["decrease"]], StandInSolver())
    assert [check.detail for check in checks] == ["", "the network of M fails the condition: decrease"]


@pytest.mark.usefixtures("without_warm_up")
def test_the_builtin_provers_part_of_a_limited_source_does_not_stand_in_for_dreals():
    assert [check.result for check in checks_of(LIMITED, [GOOD], StandInSolver("floor"))] == ["undecided"]


@pytest.mark.usefixtures("without_warm_up")
def test_a_statement_is_shared_only_up_to_the_level_for_which_it_holds():
    checks = checks_of(IDEAL, [GOOD, SPOILED["face"], replace(GOOD, d_star=0.5)], solver=None)
    assert [check.result for check in checks] == ["proved", "refuted", "proved"]


@pytest.mark.usefixtures("without_warm_up")
def test_with_dreal_local_networks_need_their_core():
    with_too_large_a_core = replace(GOOD, core=replace(GOOD.core, d_star=100.0))
    (check,) = checks_of(LIMITED, [with_too_large_a_core], StandInSolver())
    assert check.detail.startswith("its core")


@pytest.mark.parametrize("changes", [{"exchange": GOOD.exchange * 1e40}, {"floor_slack": np.array([1e40])}])
def test_a_number_that_dreal_cannot_read_ends_an_export_with_a_clear_error(tmp_path, changes):
    with pytest.raises(InputError, match=r"stem: .* too large"):
        _Writer(tmp_path).write("stem", obligations_of(IDEAL, replace(GOOD, **changes)))


@pytest.mark.parametrize("model", [IDEAL, LIMITED])
def test_dreal_confirms_a_true_certificate(dreal, model):
    assert finish(plan(model, GOOD, Solver(dreal)).progress).proved


@pytest.mark.parametrize("condition", SPOILED)
def test_dreal_refutes_each_condition(dreal, condition):
    outcome = finish(plan(IDEAL, SPOILED[condition], Solver(dreal)).progress)
    assert outcome.result is Result.REFUTED
    assert outcome.detail.startswith(f"the network of M: {condition}")


def test_the_decrease_of_a_limited_source_is_still_required(dreal):
    outcome = finish(plan(LIMITED, SPOILED["decrease"], Solver(dreal)).progress)
    assert outcome.detail == "the network of M fails the condition: decrease"


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """A table in which one of seven microgrids has frequency droop, and a contingency borrows the networks."""
    directory = tmp_path_factory.mktemp("local")
    study = write_study(
        directory,
        source=[{"bus": "grid", "voltage_pu": 1.0}],
        line=[line("grid", "hub"), *(line("hub", bus, x=0.3) for bus in "abcdefg")],
        microgrid=[microgrid("A", "a", "frequency"), *(microgrid(bus.upper(), bus) for bus in "bcdefg")],
        contingency=[{"name": "nudged", "setpoints": {"B": {"p_pu": 0.1001}}}],
    )
    table = directory / "table.h5"
    screener("run", study, "-o", table, "--effort", "quick", "--workers", "1", "--only", "base", "--only", "nudged")
    return table


def test_verify_has_dreal_prove_shared_statements_once(dreal, learned):
    rows = csv_of("verify", learned, "--prover", "dreal", "--workers", "1", "--proof-time-limit", "60")
    local = [row for row in rows if row["proof"] == "local"]
    assert [(row["result"], row["not_checked_by_dreal"]) for row in local] == [
        ("proved", "the feeder's matrix inequalities")
    ] * 2
    assert sorted(int(row["boxes"]) > 0 for row in local) == [False, True]


def test_dreal_refutes_a_spoiled_network_of_two_states(dreal, learned):
    proof = start_proofs("base", [stored_island(learned, "base")], Solver(dreal))[-1]
    piece = pickle.loads(proof.statements[0].piece)
    exchange = piece.statement.exchange.copy()
    exchange[signals.ANGLE, signals.ANGLE] += np.abs(exchange).max()
    outcome = finish(replace(piece, statement=replace(piece.statement, exchange=exchange)).work())
    assert outcome.result is Result.REFUTED
    assert outcome.detail.startswith("the network of A: decrease-point fails at [")


def test_export_writes_each_statement_once_and_all_is_unsat(dreal, learned, tmp_path):
    screener("export", learned, "-o", tmp_path)
    files = sorted(tmp_path.glob("*-microgrid*.smt2"))
    assert len([path for path in files if path.name.endswith("face-0-lower.smt2")]) == 7
    assert any("decrease-cell" in path.name for path in files)
    assert {subprocess.check_output([dreal, "--precision", "1e-7", path], text=True) for path in files} == {"unsat\n"}
    (note,) = tmp_path.glob("*-shared.txt")
    assert all(any(tmp_path.glob(sentence.split()[-1])) for sentence in note.read_text().splitlines())
    assert any("feeder's matrix inequalities" in path.read_text() for path in tmp_path.glob("*-not-exported.txt"))
