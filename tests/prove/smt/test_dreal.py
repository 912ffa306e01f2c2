"""A real dReal as the second prover, and proofs that are split over workers."""

import os
import shutil
import socket
import subprocess
from concurrent.futures import Future
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest
from released import released
from support import JOBS, csv_of, screener, stored_island

from screener.batch.check import CertificateCheck
from screener.batch.proof_pieces import StartedProof, finish_proofs, pickle_pieces
from screener.certificate.lyapunov import CriticalCertificate
from screener.engines.local import local_engine
from screener.engines.task import Failure
from screener.prove.boxes.search import whole_domain
from screener.prove.builtin import box_problem, check_certificate
from screener.prove.field import field_of
from screener.prove.headroom import proof_level
from screener.prove.outcome import Result
from screener.prove.pieces import BoxPiece, QueryPiece
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.query import Query
from screener.prove.smt.solver import Solver, Status
from screener.prove.smt.terms import Term, variable

pytestmark = pytest.mark.slow

FRESH = CertificateCheck("c", 0, 0, "boxes", 2, 0, Result.PROVED)


@pytest.mark.parametrize("name", ["one_microgrid", "two_machine"])
def test_dreal_proves_stored_certificates_on_three_ranks(dreal, three_ranks, table_of, name):
    rows = csv_of("verify", table_of(name), "--prover", "dreal", launcher=three_ranks)
    assert {(row["result"], row["not_checked_by_dreal"]) for row in rows} == {("proved", "")}
    assert all(int(row["boxes"]) > 1 for row in rows)
    assert any(int(row["hidden_units"]) for row in rows)


@pytest.mark.parametrize(
    ("name", "number", "item", "factor"),
    [
        ("two_machine", 2, "d_star", 1.3),
        ("two_machine", 2, "output", -1),
        ("two_machine", 0, "d_star", 4),
        ("one_microgrid", 2, "d_star", 1.5),
    ],
)
def test_dreal_refutes_spoiled_certificates(dreal, table_of, tmp_path, name, number, item, factor):
    path = shutil.copy(table_of(name), tmp_path)
    with h5py.File(path, "r+") as file:
        certificates = file["contingencies/000000/islands/0/certificates"]
        for later in range(number + 1, len(certificates)):  # they would only take time
            del certificates[str(later)]
        dataset = certificates[f"{number}/{item}"]
        dataset[()] = factor * dataset[()]
    row = csv_of("verify", path, "--prover", "dreal", "--only", "base", status=1)[number]
    assert row["result"] == "refuted"
    assert " fails at [" in row["detail"]


def test_for_a_large_island_it_says_what_it_left(dreal, table_of):
    row, of_networks = csv_of("verify", table_of("six_faulted_ideal"), "--prover", "dreal", "--only", "base")
    assert (of_networks["proof"], of_networks["result"]) == ("local", "proved")
    assert "matrix inequalities" in of_networks["not_checked_by_dreal"]
    assert (row["result"], row["boxes"]) == ("proved", "2")
    assert row["not_checked_by_dreal"].startswith("the matrix inequality")
    island = stored_island(table_of("six_faulted_ideal"), "fault-far-end")
    left = {type(each).__name__: obligations_of(island.model, each) for each in island.certificates}
    assert left["FunnelCertificate"].queries == []
    assert left["FunnelCertificate"].unchecked.startswith("all of it")
    critical = obligations_of(*released(CriticalCertificate))
    assert {len(query.lower) for query in critical.queries} == {2}
    assert "eliminates the other states" in critical.unchecked


def test_exported_files_are_unsat(dreal, table_of, tmp_path):
    screener("export", table_of("one_microgrid"), "-o", tmp_path / "out", "--only", "base")
    files = sorted((tmp_path / "out").glob("*.smt2"))
    assert len(files) > 20
    assert {subprocess.check_output([dreal, "--precision", "1e-7", path], text=True) for path in files} == {"unsat\n"}
    assert "not empty" in screener("export", table_of("one_microgrid"), "-o", tmp_path / "out", status=2).stderr


def test_run_keeps_only_what_dreal_confirms(dreal, tmp_path):
    arguments = ["run", JOBS / "one_microgrid.toml", "--only", "base", "--prover", "dreal", "--effort", "quick", "-o"]
    screener(*arguments, tmp_path / "yes.h5")
    assert csv_of("summary", tmp_path / "yes.h5")[0]["verdict"] == "secure"
    screener(*arguments, tmp_path / "no.h5", env=os.environ | {"DREAL": shutil.which("false")})
    assert csv_of("summary", tmp_path / "no.h5")[0]["verdict"] == "unproven"


def test_a_dreal_that_cannot_start_stops_run_and_verify(table_of, tmp_path):
    broken = tmp_path / "dreal"
    broken.write_text("#!/bin/sh\necho 'error while loading shared libraries: libibex.so' >&2\nexit 127\n")
    broken.chmod(0o755)
    table = tmp_path / "t.h5"
    run = ["run", JOBS / "one_microgrid.toml", "--effort", "quick", "-o", table]
    for command in (run, ["verify", table_of("one_microgrid")]):
        options = ["--prover", "dreal", "--workers", "1"]
        result = screener(*command, *options, status=1, env=os.environ | {"DREAL": str(broken)})
        assert f"a worker on {socket.gethostname()} cannot work: dReal cannot be started as {broken}" in result.stderr
        assert "libibex.so" in result.stderr
    assert "0 done, 0 failed" in screener("status", table).stdout


def test_without_dreal_the_message_says_how_to_get_it(table_of):
    environment = os.environ | {"DREAL": "no-such-dreal"}
    assert (
        "extra [dreal]"
        in screener("verify", table_of("two_machine"), "--prover", "dreal", status=2, env=environment).stderr
    )


def piece(executable, query, **options):
    return QueryPiece(Solver(str(executable)), query, query.upper - query.lower, **options)


def finished(*pieces, limit_s=600.0, wrap=lambda engine: engine):
    with local_engine(2) as engine:
        return finish_proofs(wrap(engine), [StartedProof(FRESH, pickle_pieces(pieces))], limit_s)[0]


def test_a_delta_sat_point_that_is_no_counterexample_is_undecided(dreal):
    x, one = variable("x0"), np.ones(1)
    touching = finished(piece(dreal, Query("touching", (0.0 - x * x,), -one, one)))
    assert (touching.result, touching.boxes) == (Result.UNDECIDED, 3)
    assert finished(piece(dreal, Query("clear", (x.sin() - x * x - 0.2325,), -one, one))).result is Result.PROVED


def test_a_box_that_times_out_is_split_and_the_limit_holds(dreal, table_of):
    island = stored_island(table_of("five_microgrids"), "MG5-redispatched")
    query = obligations_of(island.model, island.certificates[-1]).queries[0]
    hard = piece(dreal, query, time_limit_s=0.2)
    left = hard.work().left
    points = np.random.default_rng(0).uniform(query.lower, query.upper, (500, 4))
    assert len(left) == 4
    assert (sum(((part.query.lower <= points) & (points <= part.query.upper)).all(axis=1) for part in left) == 1).all()
    assert finished(hard, limit_s=1.0).detail == "the limit of 1 s ran out"


def box_piece(island, certificate):
    problem = box_problem(field_of(island.model), certificate)
    return BoxPiece(problem, proof_level(certificate.d_star), whole_domain(island.model.state_count), budget=70_000)


def test_the_builtin_prover_splits_too_and_redoes_a_lost_box(table_of):
    island = stored_island(table_of("five_microgrids"), "MG5-redispatched")
    network, calls = island.certificates[-1], []

    def losing(engine, lost):
        def submit(task):
            calls.append(task)
            if not lost(len(calls)):
                return engine.submit(task)
            future = Future()
            future.set_result(Failure("the rank went away"))
            return future

        return replace(engine, submit=submit)

    check = finished(box_piece(island, network), wrap=lambda engine: losing(engine, lambda count: count in (3, 6)))
    assert (check.result, check.boxes) == (Result.PROVED, check_certificate(island.model, network).boxes)
    assert len(calls) > 9
    assert (
        finished(box_piece(island, network), wrap=lambda engine: losing(engine, lambda _: True)).result
        is Result.UNDECIDED
    )
    assert finished(box_piece(island, replace(network, d_star=1.3 * network.d_star))).result is Result.REFUTED


def test_dreals_own_rounding_cannot_hide_a_solution(dreal):
    a, b = 12345.678901, 98765.432109
    lost = float(Fraction(a) * Fraction(b) - Fraction(a * b))
    term = (Term.of(a) * b - a * b) * np.sign(lost) - variable("x0")
    query = Query("folded", (term,), np.array([abs(lost) / 2]), np.ones(1))
    assert abs(lost) > 1e-8
    assert Solver(dreal).solve(query, 1e-11, 10).status is Status.DELTA_SAT
