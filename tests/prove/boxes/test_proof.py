"""Branch and bound as a whole, on systems whose highest sound level is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from box_problems import box_problem
from small_fields import Coupling, ellipsoid, network, small_field

from screener.certificate.lyapunov import HEADROOM, BoxCertificate
from screener.prove.boxes.problem import TICKS
from screener.prove.boxes.proof import highest_level, level_set_problem, prove_level
from screener.prove.boxes.search import Search, whole_domain
from screener.prove.outcome import Result

pytestmark = pytest.mark.compiles

BUDGET = 1_000_000


def pendulums(states, extent=4.0, lower=None, upper=None):
    """ẋ = −sin x in each state, with V = |x|². V first fails to fall at π², or where the domain ends."""
    field = small_field(np.zeros((states, states)), *(Coupling(k, -1.0, angles=(k, None)) for k in range(states)))
    ends = {name: np.array(end) for name, end in (("lower", lower), ("upper", upper)) if end is not None}
    return box_problem(field, network(states, np.eye(states)), extent, core_level=0.01, **ends)


@pytest.mark.parametrize("states", [1, 2])
def test_a_level_is_proved_up_to_the_unstable_equilibrium_less_the_headroom(states):
    highest = np.pi**2 / HEADROOM
    assert prove_level(pendulums(states), highest * (1 - 2e-7), BUDGET).proved
    assert not prove_level(pendulums(states), highest * (1 + 2e-7), BUDGET).proved
    assert prove_level(pendulums(states), highest * 1.01, BUDGET).result is Result.REFUTED


@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_region_may_touch_no_face(state, side):
    end = np.full(2, 2.5)
    end[state] = 2.0
    problem = pendulums(2, 2.5, **{side: -end if side == "lower" else end})
    assert prove_level(problem, 3.999, BUDGET).proved
    assert prove_level(problem, 4.001, BUDGET).result is Result.REFUTED


def test_the_search_starts_from_the_domain_and_all_its_faces():
    boxes = whole_domain(2)
    ends = {(*lower, *upper) for lower, upper in zip(boxes.lower // TICKS, boxes.upper / TICKS, strict=True)}
    assert ends == {(0, 0, 1, 1), (0, 0, 0, 1), (1, 0, 1, 1), (0, 0, 1, 0), (0, 1, 1, 1)}
    assert (boxes.level == -np.inf).all()


@pytest.mark.parametrize("states", [1, 2])
def test_the_highest_level_is_just_below_the_true_one_and_is_proved_again(states):
    found = highest_level(pendulums(states), 15.0, BUDGET)
    assert 0.99 * np.pi**2 < found.d_star < np.pi**2 / HEADROOM
    assert prove_level(pendulums(states), found.d_star, BUDGET).proved
    assert (found.counterexamples * np.sin(found.counterexamples)).sum(axis=1).max() <= 0


def test_a_ceiling_that_is_reached_leaves_the_headroom():
    assert 0.999 < highest_level(pendulums(1), 1.0, BUDGET).d_star * HEADROOM < 1.0


def hard_problem():
    """V̇ is barely negative in five states, so that a proof takes more boxes than one call of the kernel examines."""
    linear = -0.003 * np.eye(5)
    couplings = []
    for k in range(5):  # each pair of terms cancels, but not in the bound of the remainder
        couplings += [Coupling(k, sign, angles=(k, None)) for sign in (1.0, -1.0)]
    return box_problem(small_field(linear, *couplings), network(5, np.eye(5)), 2.0, core_level=0.01)


def test_a_spent_budget_proves_nothing():
    outcome = prove_level(hard_problem(), 3.0, budget=1)
    assert (outcome.result, outcome.detail) == (Result.UNDECIDED, "the budget of boxes ran out")
    assert not highest_level(hard_problem(), 3.0, budget=1).d_star > 0.5


def test_a_box_that_cannot_be_settled_proves_nothing():
    """Without a core, V̇ is zero at the origin. No box's centre is exactly there."""
    problem = box_problem(small_field(-1.0), network(1, 1.0), lower=np.array([-1.0]), upper=np.array([2.0]))
    outcome = prove_level(problem, 0.5, BUDGET)
    assert (outcome.result, outcome.detail) == (Result.UNDECIDED, "the bounds cannot settle a box")


def test_boxes_that_were_postponed_are_not_forgotten():
    search = Search(pendulums(2), whole_domain(2), ceiling=15.0)
    for goal in (1.0, 2.0, 5.0, 9.0):
        assert search.advance(goal, BUDGET) is None
        assert goal <= search.level <= np.pi**2
    assert search.advance(10.0, BUDGET) is not None
    assert search.level <= np.pi**2


def test_taking_the_unsafe_boxes_leaves_the_safer_ones_accounted_for():
    boxes = whole_domain(1)
    boxes.level[:] = [1.0, 5.0, 20.0]
    search = Search(pendulums(1), boxes, ceiling=15.0)
    assert search.take_unsafe(3.0).level.tolist() == [1.0]
    assert search.level == 5.0


def test_the_problem_has_the_certificates_own_domain_and_core():
    field = small_field(-1.0, nominal={0: 0.9})
    certificate = BoxCertificate(network(1, 1.0), 0.5, np.array([-0.8]), np.array([2.0]), ellipsoid(3.0, 0.25))
    problem = level_set_problem(field, certificate)
    assert (problem.lower[0], problem.step[0] * TICKS, problem.core_matrix[0, 0]) == (-0.8, 2.8, 3.0)
    assert 0.2499 < problem.core_level <= 0.25
    assert "voltage" in level_set_problem(field, replace(certificate, lower=np.array([-0.9]))).detail


def test_a_search_that_has_no_use_for_a_low_level_gives_up_sooner_and_claims_no_more():
    within_reach = highest_level(pendulums(2), 10.5, BUDGET, least_share=0.9)
    assert 0.99 * np.pi**2 < within_reach.d_star < np.pi**2 / HEADROOM
    out_of_reach = highest_level(pendulums(2), 15.0, BUDGET, least_share=0.9)
    assert out_of_reach.d_star < np.pi**2
    assert out_of_reach.boxes < highest_level(pendulums(2), 15.0, BUDGET).boxes


def test_no_goal_is_below_the_least_share(monkeypatch):
    goals = []
    advance = Search.advance

    def advance_and_note_goal(search, goal, budget):
        goals.append(goal)
        return advance(search, goal, budget)

    monkeypatch.setattr(Search, "advance", advance_and_note_goal)
    highest_level(pendulums(2), 15.0, BUDGET, least_share=0.9)
    assert min(goals) >= 0.9 * 15.0
