"""The linearisation of a step and its remainder, against 50-digit values where one term is all that there is."""

import itertools

import numpy as np
import pytest
from interpreted import interpreted
from small_fields import Coupling, exact_rates, small_field
from systems import SMALL_KINDS, paper_rates, precise, random_model

from screener.prove.field import field_of
from screener.prove.funnel.linearisation import Tube, enclose_remainder, linearise
from screener.prove.midpoints import midpoints_of

R = 1e-3
QUARTER_TURN = np.pi / 2
# The states are two angles and two magnitudes, and one coupling between them drives the first.
FIELD = small_field(np.zeros((4, 4)), Coupling(0, 2.0, 0.0, (0, 1), (2, 3)), nominal={2: 0.5, 3: 2.0})


@pytest.mark.parametrize("kind", SMALL_KINDS, ids=str)
def test_the_value_and_the_jacobian_are_the_papers(kind):
    rng = np.random.default_rng(1)
    model = random_model(kind, rng)
    point = rng.normal(0, 0.5, model.state_count)
    found = interpreted(linearise)(midpoints_of(field_of(model)), np.append(point, 0))
    value = np.array(paper_rates(model, point, exact=True))
    moved = [paper_rates(model, precise(point) + 1e-20 * unit, exact=True) for unit in np.eye(model.state_count)]
    jacobian = ((np.array(moved) - value) / 1e-20).T.astype(float)
    np.testing.assert_allclose(found.value, np.append(value.astype(float), 0), atol=1e-13)
    np.testing.assert_allclose(found.jacobian, np.pad(jacobian, (0, 1)), atol=1e-13)


def tube_around(offset, part):
    """A tube that reaches `offset` by only one of its parts."""
    offset = np.append(offset, 0.0)
    nothing = Tube(*np.zeros((2, 5)), np.zeros((5, 5)), *np.zeros((2, 5)))
    if part == "ellipsoid":
        return nothing._replace(shape=np.outer(offset, offset), half_width=np.abs(offset))
    if part == "stray":
        return nothing._replace(stray=np.abs(offset))
    return nothing._replace(**{part: offset})


def remainder_at(point, tube):
    linearisation = interpreted(linearise)(midpoints_of(FIELD), np.append(point, 0))
    return linearisation, interpreted(enclose_remainder)(midpoints_of(FIELD), linearisation, tube)


@pytest.mark.parametrize("part", ["start", "end", "ellipsoid", "stray"])
@pytest.mark.parametrize(
    ("angle", "offset"),
    [
        pytest.param(QUARTER_TURN, [R, -R, 0, 0], id="t^2, downwards"),
        pytest.param(-QUARTER_TURN, [R, -R, 0, 0], id="t^2, upwards"),
        pytest.param(0.0, [0.01, -0.01, 0, 0], id="t^3"),
        pytest.param(0.0, [R, 0, -R, 0], id="alpha t"),
        pytest.param(0.0, [0, -R, 0, -R], id="beta t"),
        pytest.param(QUARTER_TURN, [0, 0, -R, R], id="alpha beta"),
    ],
)
def test_each_term_of_the_remainder_is_needed_and_suffices(angle, offset, part):
    point = np.array([angle, 0, 0.25, -0.5])
    linearisation, remainder = remainder_at(point, tube_around(offset, part))
    shares = []
    for fraction in (0, 0.5, 1):
        moved = fraction * precise(offset)
        true = (
            exact_rates(FIELD, point + moved)[0] - exact_rates(FIELD, point)[0] - linearisation.jacobian[0, :4] @ moved
        )
        shares.append(abs(true - remainder.middle[0]) / remainder.radius[0])
    assert 0.99 < max(shares) <= 1


def test_the_remainder_holds_at_the_corners_of_large_tubes():
    rng = np.random.default_rng(0)
    for _ in range(20):
        point = rng.uniform(-1, 1, 4) * [3, 3, 0.4, 1]
        offset = rng.uniform(0, 0.45, 4)
        linearisation, remainder = remainder_at(point, tube_around(offset, "stray"))
        for corner in itertools.product([-1, 1], repeat=4):
            moved = offset * corner
            true = exact_rates(FIELD, point + moved)[0] - linearisation.value[0] - linearisation.jacobian[0, :4] @ moved
            assert abs(true - remainder.middle[0]) <= remainder.radius[0]


def test_an_angle_difference_that_is_lost_in_rounding_is_covered():
    """The two angles move almost together. Their difference has the variance 2⁻⁵², which the sum rounds to zero."""
    shape = np.zeros((5, 5))
    shape[:2, :2] = [[1, 1], [1, 1 + 2.0**-52]]
    _, remainder = remainder_at([QUARTER_TURN, 0, 0, 0], tube_around([1, 1, 0, 0], "ellipsoid")._replace(shape=shape))
    true = exact_rates(FIELD, [QUARTER_TURN, 2.0**-26, 0, 0])[0] - exact_rates(FIELD, [QUARTER_TURN, 0, 0, 0])[0]
    assert abs(true - remainder.middle[0]) <= remainder.radius[0]


def test_an_angle_that_moves_more_than_the_allowances_assume_is_not_bounded():
    with np.errstate(invalid="ignore"):
        _, remainder = remainder_at([1.0, 0, 0, 0], tube_around([1.01, 0, 0, 0], "stray"))
    assert not np.isfinite(remainder.radius[0])
