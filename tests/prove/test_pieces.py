"""A piece of a proof leaves pieces that cover all that it has not settled."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from box_problems import box_problem
from small_fields import Coupling, network, small_field

from screener.prove.boxes.search import Search, whole_domain
from screener.prove.outcome import Result
from screener.prove.pieces import BoxPiece, QueryPiece, query_pieces
from screener.prove.smt.query import Query, unknowns
from screener.prove.smt.solver import Answer, Status

X, Y = unknowns(2)
IMPOSSIBLE = Query("decrease", (X + Y - 9.0,), np.array([-1.0, 0.0]), np.array([2.0, 1.0]))


@dataclass
class Answering:
    """Stands in for dReal, with one answer to every query."""

    answer: Answer

    def solve(self, query, delta, time_limit_s):
        return self.answer


def piece(status, query=IMPOSSIBLE, point=None):
    return QueryPiece(Answering(Answer(status, point)), query, query.upper - query.lower)


def assert_cover_once(pieces):
    points = np.random.default_rng(0).uniform(IMPOSSIBLE.lower, IMPOSSIBLE.upper, (500, 2))
    inside = [((each.query.lower <= points) & (points <= each.query.upper)).all(axis=1) for each in pieces]
    assert (np.sum(inside, axis=0) == 1).all()


def test_a_querys_first_pieces_cover_its_box():
    assert len(query_pieces(None, IMPOSSIBLE)) == 16
    assert_cover_once(query_pieces(None, IMPOSSIBLE))
    assert_cover_once(query_pieces(None, replace(IMPOSSIBLE, name="face")))


def test_only_unsat_settles_a_box():
    done = piece(Status.UNSAT).work()
    assert (done.outcome.result, done.left) == (Result.PROVED, ())
    assert piece(Status.FAILED).work().outcome.result is Result.UNDECIDED


def test_a_box_that_times_out_is_split_in_four():
    left = piece(Status.TIMED_OUT).work().left
    assert len(left) == 4
    assert_cover_once(left)


def test_delta_sat_without_a_counterexample_is_refined_and_then_undecided():
    (second,) = piece(Status.DELTA_SAT, point=np.zeros(2)).work().left
    (third,) = second.work().left
    assert third.work().outcome.result is Result.UNDECIDED


@pytest.mark.parametrize(("relaxed", "result"), [(False, Result.REFUTED), (True, Result.UNDECIDED)])
def test_a_real_solution_refutes_unless_the_query_asks_too_much(relaxed, result):
    query = replace(IMPOSSIBLE, terms=(X - 1.0,), relaxed=relaxed)
    assert piece(Status.DELTA_SAT, query, np.array([1.0, 0.5])).work().outcome.result is result


def pendulums(level, budget):
    """ẋ = −sin x in two states. V = |x|² is sound up to π²."""
    field = small_field(np.zeros((2, 2)), *(Coupling(k, -1.0, angles=(k, None)) for k in range(2)))
    return BoxPiece(box_problem(field, network(2, np.eye(2)), 4.0, core_level=0.01), level, whole_domain(2), budget)


def test_boxes_that_the_budget_leaves_open_are_all_dealt_out():
    start = pendulums(9.0, budget=0)
    search = Search(start.problem, start.boxes, ceiling=9.0)
    search.advance(4.0, 10**6)
    boxes = search.take_unsafe(9.0)
    assert len(boxes.level) > 8
    left = replace(start, boxes=boxes).work().left
    dealt = np.vstack([np.hstack([each.boxes.lower, each.boxes.upper]) for each in left])
    assert sorted(dealt.tolist()) == sorted(np.hstack([boxes.lower, boxes.upper]).tolist())
    assert {each.level for each in left} == {9.0}


def test_a_piece_with_a_counterexample_is_refuted():
    assert pendulums(9.0, budget=10**6).work().outcome.proved
    assert pendulums(10.0, budget=10**6).work().outcome.result is Result.REFUTED
