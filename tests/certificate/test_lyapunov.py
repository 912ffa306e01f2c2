"""Which states a certificate holds, alone and in a stack."""

from dataclasses import replace

import numpy as np
import pytest
from released import released
from small_fields import network
from systems import value_and_gradient

from screener.certificate.lyapunov import (
    BoxCertificate,
    Certificate,
    Lyapunov,
    best_margin,
    count_held_from_start,
    digest,
)
from screener.certificate.stack import stacked

# V = x² < 4, in a domain that cuts the region off at −1.
CUT = Certificate(network(1, quadratic=1.0), 4.0, np.array([-1.0]), np.array([3.0]))


def random_function(rng):
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((2, 2), 2, (3, 2), 3, 3)))
    return replace(function, centre=rng.normal(size=2), offset=rng.random())


def test_v_is_the_documented_formula():
    rng = np.random.default_rng(0)
    function = random_function(rng)
    state = rng.normal(size=2)
    value, _ = value_and_gradient(function, state - function.centre)
    assert function(state) == pytest.approx(float(value) + function.offset)


def test_the_margin_is_positive_only_below_the_level_and_inside_the_domain():
    assert CUT.margin(np.array([[0.0], [1.0], [2.0], [-0.5]])).tolist() == [1, 0.75, 0, 0.9375]
    assert (CUT.margin(np.array([[-1.0], [-1.5], [2.5]])) <= 0).all()
    assert replace(CUT, upper=np.array([1.0])).margin(np.array([1.0])) <= 0


def test_every_state_must_be_inside_the_domain():
    certificate = Certificate(network(2, np.eye(2)), 100.0, -np.ones(2), np.ones(2))
    assert certificate.margin(np.array([0.0, 2.0])) <= 0


def test_a_state_that_is_not_finite_has_no_margin():
    assert np.isnan(CUT.margin(np.array([[np.nan], [np.inf], [-np.inf]]))).all()
    assert np.isnan(best_margin([], np.zeros(1)))


def test_a_path_is_held_only_until_it_first_leaves():
    assert count_held_from_start([CUT], np.array([[0.0], [1.0], [2.0], [1.0]])) == 2
    assert count_held_from_start([CUT], np.array([[0.0], [np.nan]])) == 1
    assert count_held_from_start([CUT], np.array([[0.0], [1.0]])) == 2
    assert count_held_from_start([], np.array([[0.0]])) == 0


def test_the_digest_covers_the_core():
    _, certificate = released(BoxCertificate)
    assert digest(replace(certificate)) == digest(certificate)
    assert digest(replace(certificate, core=replace(certificate.core, d_star=9.0))) != digest(certificate)


@pytest.mark.parametrize("one_function", [False, True])
def test_a_stack_gives_each_certificates_own_margin(one_function):
    rng = np.random.default_rng(1)
    functions = [random_function(rng)] * 3 if one_function else [random_function(rng) for _ in range(3)]
    certificates = [
        Certificate(function, rng.uniform(1, 5), function.centre - rng.random(2), function.centre + rng.random(2))
        for function in functions
    ]
    states = np.array([function.centre for function in functions]) + rng.normal(0, 0.5, (50, 3, 2))
    expected = np.column_stack([each.margin(states[:, k]) for k, each in enumerate(certificates)])
    assert (expected > 0).any()
    np.testing.assert_allclose(stacked(certificates, one_function=one_function).margin(states), expected, atol=1e-12)
