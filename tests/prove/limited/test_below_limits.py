"""The bound of the currents on an ellipsoid, against 50-digit values where one term is all that there is."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from limited_systems import (
    IDEAL,
    LIMITED_KINDS,
    ideal_currents,
    on_a_line,
    one_microgrid,
    random_limited_model,
    with_limiters,
)
from small_fields import ellipsoid
from systems import Kind, random_model

from screener.certificate.lyapunov import HEADROOM
from screener.prove.arithmetic.interval import Interval
from screener.prove.limited.below_limits import (
    CurrentBound,
    current_bound,
    highest_level_below_limits,
    prove_below_limits,
)
from screener.prove.limited.network import NO_UNIQUE_SOLUTION, limited_network_of
from screener.prove.outcome import Result

THREE_TERMINALS = random_model(Kind("aa", grid=True, voltage=True), np.random.default_rng(0))


def with_terms(*terms):
    """The first microgrid's current has these terms from itself, from the second, which rests at 2 pu, and the grid."""
    voltage = np.array([1.0, 2.0, 1.0])
    admittance = np.zeros((3, 3), complex)
    admittance[0] = np.array(terms) / voltage
    model = replace(THREE_TERMINALS, admittance=admittance, angle_rad=np.zeros(3), voltage_pu=voltage)
    return with_limiters(model, (9.0, 0.1j), IDEAL)


# The offsets are those of the two angles and the two magnitudes.
@pytest.mark.parametrize("turn", [1, 1j, 0.6 - 0.8j])
@pytest.mark.parametrize(
    ("terms", "offset"),
    [
        pytest.param([0, 1, -1], [0, 0.01, 0, 0], id="spread, by another's angle"),
        pytest.param([1, 0, -1], [0.01, 0, 0, 0], id="spread, by its own angle"),
        pytest.param([0, 1, -1], [0, 0, 0, 0.01], id="spread, by a magnitude"),
        pytest.param([0, 1, 5j - 1], [0, 0.01, 0, 0], id="along, by another's angle"),
        pytest.param([5j - 1, 0, 1], [0.01, 0, 0, 0], id="along, by its own angle"),
        pytest.param([0, 1, 4], [0, 0, 0, 0.01], id="along, by a magnitude"),
        pytest.param([0, 1, 5 + 5j - 1], [0, 0.01, 0, 0.02], id="along, where an angle and a magnitude add"),
        pytest.param([0, 1, 0], [0.01, 0.01, 0, 0.01], id="two angles that move together"),
        pytest.param([0, 1, -1000], [0, 0.1, 0, 0], id="bend, z^2"),
        pytest.param([1, -1, 0], [0.01, 0, 0, 0], id="spread, with another microgrid in the grid's place"),
    ],
)
def test_each_term_of_the_bound_is_needed_and_suffices(terms, offset, turn):
    model = with_terms(*(turn * np.array(terms)))
    offset = np.array(offset)
    at_rest = abs(ideal_currents(model, 0 * offset)[0])
    true = max(abs(ideal_currents(model, sign * offset)[0]) for sign in (-1, 1))
    shape = Interval.of(offset[:, None]) * offset[None, :] * 4.0  # the segment ±offset is its level 1/4
    bound = current_bound(limited_network_of(model), shape).at_level(0.25)[0]
    assert true <= bound < true + 0.03 * (true - at_rest)


def test_the_bend_of_a_magnitude_with_an_angle_is_needed_and_suffices():
    """The current at rest is large and imaginary. Along it, the second term grows by (1 + α)·sin z, or z + αz."""
    model = with_terms(1e6j, 1, 0)
    offset = np.array([0, 1e-3, 0, 0.2])
    found = current_bound(limited_network_of(model), Interval.of(offset[:, None]) * offset[None, :])
    growth = abs(ideal_currents(model, offset)[0]) - abs(ideal_currents(model, 0 * offset)[0])
    assert 0.99 < (growth - 1e-3) / found.bend[0] <= 1  # 1e-3 is the linear term, z


def test_the_level_scales_each_term():
    bound = CurrentBound(*np.array([[9.0], [2.0], [2.0], [0.5]]))
    assert 0 <= bound.at_level(4.0)[0] - (5 + 2) < 1e-12


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_at_the_highest_level_the_currents_on_the_rim_are_just_below_their_limits(kind):
    rng = np.random.default_rng(3)
    model = random_limited_model(kind, rng)
    network = limited_network_of(model)
    n = model.state_count
    root = np.eye(n) + 0.2 * rng.normal(size=(n, n))
    matrix = np.linalg.inv(root @ root.T)
    matrix = (matrix + matrix.T) / 2
    level = highest_level_below_limits(network, matrix)
    assert prove_below_limits(network, ellipsoid(matrix, level)).proved
    assert not prove_below_limits(network, ellipsoid(matrix, 1.01 * level)).proved

    rays = rng.normal(size=(150, n))
    rim = np.sqrt(level) * rays / np.linalg.norm(rays, axis=1, keepdims=True) @ root.T
    shares = [np.abs(ideal_currents(model, state)).astype(float) / model.limiters.limit_pu for state in rim]
    assert 0.9 < np.max(shares) < 1


def test_the_limit_must_lie_beyond_the_headroom():
    """The current is the change of the magnitude, so the bound is exact."""
    certificate = ellipsoid(np.diag([1e30, 1.0]), 0.25)
    largest = float(mpmath.sqrt(0.25 * HEADROOM))
    for limit, is_proved in ((largest * (1 + 1e-9), True), (largest * (1 - 1e-9), False)):
        network = limited_network_of(on_a_line(limit, angle=0.0, voltage_droop=True))
        assert prove_below_limits(network, certificate).proved == is_proved


def test_every_limited_microgrid_must_be_below_its_limit():
    model = with_terms(-1j, 0, 1j)
    certificate = ellipsoid(np.eye(4), 0.01)
    assert prove_below_limits(limited_network_of(with_limiters(model, (0.2, 0.1j), IDEAL)), certificate).proved
    assert not prove_below_limits(limited_network_of(with_limiters(model, (0.05, 0.1j), IDEAL)), certificate).proved


def test_an_equilibrium_at_the_limit_has_no_level():
    network = limited_network_of(on_a_line(0.4))
    assert highest_level_below_limits(network, np.eye(1)) == 0
    assert not prove_below_limits(network, ellipsoid(1.0, 1e-20)).proved


@pytest.mark.parametrize("resistance", [0.0, 0.05])
def test_a_capacitive_island_that_is_far_below_its_limit_is_not_proved(resistance):
    """test_network finds the second solution of such an island."""
    network = limited_network_of(one_microgrid(1 / (resistance - 0.4j), 10.0, 0.1j))
    outcome = prove_below_limits(network, ellipsoid(1.0, 1e-6))
    assert outcome.result is Result.UNDECIDED
    assert (outcome.detail == NO_UNIQUE_SOLUTION) == (resistance == 0)
    assert highest_level_below_limits(network, np.eye(1)) == 0


def test_the_region_must_be_an_ellipsoid():
    network = limited_network_of(on_a_line(0.8))
    assert prove_below_limits(network, ellipsoid(-1.0, 0.01)).result is Result.REFUTED
    assert highest_level_below_limits(network, -np.eye(1)) == 0


def test_a_limit_too_large_to_be_squared_holds_no_level_back():
    assert highest_level_below_limits(limited_network_of(on_a_line(1e200)), np.eye(1)) == np.inf
