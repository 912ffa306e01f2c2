"""Halving and placing boxes, in exact fractions: no state of the domain may fall between two boxes."""

from fractions import Fraction

import numpy as np
from box_problems import box_problem
from interpreted import interpreted
from small_fields import network, small_field

from screener.prove.boxes import halving
from screener.prove.boxes.bounds import FINDINGS, SAFE_LEVEL
from screener.prove.boxes.halving import Boxes, place_boxes
from screener.prove.boxes.problem import TICKS


def boxes(lower, upper, split_state=0, level=-np.inf):
    count = len(lower)
    return Boxes(np.array(lower), np.array(upper), np.full(count, split_state), np.full(count, level))


def placed(lower, upper, ticks):
    problem = box_problem(small_field(-1.0), network(1), lower=np.array([lower]), upper=np.array([upper]))
    centres, radii, on_face = np.full((3, 1, len(ticks.level)), np.nan)
    interpreted(place_boxes)(problem, ticks, len(ticks.level), centres, radii, on_face)
    return centres[0], radii[0], on_face[0]


def test_a_placed_box_holds_the_exact_box_of_its_ticks_and_hardly_more():
    rng = np.random.default_rng(0)
    for _ in range(40):
        lower = -rng.uniform(0.1, 10)
        upper = rng.uniform(0.1, 10)
        starts = np.array([0, TICKS, 0, *rng.integers(TICKS - 1, size=10)])
        ends = starts + np.array([0, 0, TICKS, *rng.integers(2, size=10)])
        centres, radii, _ = placed(lower, upper, boxes(starts[:, None], ends[:, None]))
        step = (Fraction(upper) - Fraction(lower)) / TICKS
        for centre, radius, start, end in zip(centres, radii, starts.tolist(), ends.tolist(), strict=True):
            assert 0 <= (Fraction(lower) + start * step) - (Fraction(centre) - Fraction(radius)) < 1e-13
            assert 0 <= (Fraction(centre) + Fraction(radius)) - (Fraction(lower) + end * step) < 1e-13


def test_only_flat_boxes_at_the_domains_ends_are_faces():
    _, _, on_face = placed(-1.0, 1.0, boxes([[0], [TICKS], [5], [0]], [[0], [TICKS], [5], [TICKS]]))
    assert on_face.tolist() == [1, 1, 0, 0]


def test_two_halves_share_their_middle_and_start_at_their_parents_level():
    halves = boxes(np.zeros((2, 2), int), np.zeros((2, 2), int), level=np.inf)
    interpreted(halving._split)(boxes([[0, 10]], [[8, 17]], split_state=1, level=2.5), 0, 2, halves)
    assert halves.lower.tolist() == [[0, 13], [0, 10]]
    assert halves.upper.tolist() == [[8, 17], [8, 13]]
    assert halves.level.tolist() == [2.5, 2.5]


def test_a_half_keeps_its_parents_level_unless_its_own_is_surely_higher():
    halves = boxes(np.zeros((3, 1), int), np.ones((3, 1), int), level=2.5)
    findings = np.zeros((FINDINGS, 3))
    findings[SAFE_LEVEL] = [1.0, 3.0, np.nan]
    interpreted(halving._take_findings)(findings, 3, halves)
    assert halves.level.tolist() == [2.5, 3.0, 2.5]
