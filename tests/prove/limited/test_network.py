"""What is proved of a network with current limiters, against its solutions in 50 digits."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from limited_systems import (
    IDEAL,
    LIMITED_KINDS,
    currents_at_rest,
    ideal_currents,
    on_a_line,
    one_microgrid,
    precise_complex,
    random_limited_model,
    solve_network,
    source_phasors,
    with_limiters,
)
from systems import Kind, least_eigenvalue, precise, random_model

from screener.prove.limited import network
from screener.prove.limited.network import limited_network_of

# A coupling of j0.1 feeds a capacitor. Once the limiter enlarges the coupling, the two resonate.
RESONANT = 1 / (0.1j + 0.05 - 0.5j)


def test_a_model_without_limiters_has_no_limited_network():
    assert limited_network_of(replace(on_a_line(1.0), limiters=None)) is None


@pytest.mark.parametrize("turn", [1 + 0j, 0.6 - 0.8j, 0.3 + 0.7j])
def test_the_real_matrix_has_the_eigenvalues_of_the_hermitian_part(turn):
    rng = np.random.default_rng(0)
    block = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    coupling = rng.normal(size=3) + 1j * rng.normal(size=3)
    weights = rng.uniform(0.5, 2, 3)
    product = precise(weights)[:, None] * precise_complex(block) * precise_complex(coupling) * turn
    exact = min(mpmath.eighe(mpmath.matrix(((product + product.conj().T) / 2).tolist()), eigvals_only=True))
    enclosure = network._hermitian_part(block, coupling, weights, turn)
    assert np.array_equal(enclosure.midpoint, enclosure.midpoint.T)
    assert abs(least_eigenvalue(precise(enclosure.midpoint)) - exact) <= enclosure.radius.sum(axis=1).max() < 1e-12


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_terms_are_those_of_the_ideal_currents_in_each_microgrids_frame(kind):
    model = random_limited_model(kind, np.random.default_rng(0))
    found = limited_network_of(model)
    count = len(model.microgrids)
    turns = np.array([mpmath.expj(-angle) for angle in model.angle_rad[:count]])
    terms = turns[:, None] * model.admittance[:count] * source_phasors(model, np.zeros(model.state_count))
    for index, term in np.ndenumerate(terms):
        assert abs(term.real - found.term_real.midpoint[index]) <= found.term_real.radius[index] < 1e-12
        assert abs(term.imag - found.term_imaginary.midpoint[index]) <= found.term_imaginary.radius[index] < 1e-12


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_with_one_solution_everywhere_the_whole_of_each_limit_is_safe(kind):
    model = random_limited_model(kind, np.random.default_rng(0))
    found = limited_network_of(model)
    assert np.isfinite(found.sensitivity)
    assert (found.safe_current_pu <= model.limiters.limit_pu).all()
    np.testing.assert_allclose(found.safe_current_pu, model.limiters.limit_pu, rtol=1e-12)
    assert found.is_unique_at_rest


def test_the_sensitivity_bounds_how_far_the_excess_moves_and_is_reached_within_its_factor_of_two():
    """Two microgrids face the grid alone. The first has the larger coupling and the weaker line, so it moves most."""
    model = random_model(Kind("aa", grid=True, voltage=True), np.random.default_rng(0))
    admittance = -1j * np.array([[0.01, 0, -0.01], [0, 20, -20], [-0.01, -20, 20.01]])
    model = replace(model, admittance=admittance, angle_rad=np.zeros(3), voltage_pu=np.ones(3))
    model = with_limiters(model, (1e-4, 4j), (1.0, 0.1j))
    states = np.array([[0, 0, 0.5, 0], [0, 0, 0.6, 0]])
    excesses = [solution.demands - solution.currents for solution in (solve_network(model, x) for x in states)]
    moved = mpmath.norm(excesses[1] - excesses[0])
    cause = mpmath.norm(ideal_currents(model, states[1]) - ideal_currents(model, states[0]))
    assert 0.49 < moved / cause / limited_network_of(model).sensitivity <= 0.5


def test_a_capacitive_island_has_a_second_solution_just_above_its_safe_current():
    """The ideal current is far below the limit, and still the limiter can hold a current at the limit."""
    ideal = abs(RESONANT)
    share = limited_network_of(one_microgrid(RESONANT, 1.0, 0.1j)).safe_current_pu[0]
    assert 0.1 < share < 0.13
    model = one_microgrid(RESONANT, 0.8 * ideal / share, 0.1j)
    found = limited_network_of(model)
    assert found.sensitivity == np.inf
    assert not found.is_unique_at_rest

    limit = model.limiters.limit_pu[0]
    assert abs(abs(solve_network(model, [0.0]).currents[0]) - ideal) < 1e-12
    assert abs(abs(solve_network(model, [0.0], first_demands=[5 * limit + 0j]).currents[0]) - limit) < 1e-12


@pytest.mark.parametrize("degrees", [95.5, -95.5, 130.2, -170.7, 179.95])
def test_the_safe_current_of_one_microgrid_is_just_below_the_least_at_which_it_has_another_solution(degrees):
    """At the limit, |I⁰| = |I_max + A|w||. Where A has a negative real part, that is least at I_max·|sin arg A|."""
    coupling = 0.05 + 0.2j
    model = one_microgrid(np.exp(1j * np.radians(degrees)) / coupling, 3.0, coupling)
    least = 3.0 * abs(np.sin(np.radians(degrees)))
    assert max(least - 3.0 * np.radians(1), 0) < limited_network_of(model).safe_current_pu[0] < least


def test_nothing_is_safe_in_a_lossless_resonance():
    found = limited_network_of(one_microgrid(1 / (0.1j - 0.5j), 3.0, 0.1j))
    assert (found.safe_current_pu[0], found.sensitivity) == (0, np.inf)


def test_a_microgrid_without_a_load_is_safe_below_its_limit_but_has_no_bounded_excess():
    found = limited_network_of(one_microgrid(0.0, 3.0, 0.1j))
    assert found.safe_current_pu[0] == pytest.approx(3.0)
    assert found.sensitivity == np.inf


def test_one_microgrid_without_a_load_does_not_make_a_resonant_one_safe():
    model = replace(random_model(Kind("aa", grid=False), np.random.default_rng(0)), admittance=np.diag([0, RESONANT]))
    assert limited_network_of(with_limiters(model, (3.0, 0.1j), (3.0, 0.1j))).safe_current_pu[1] < 0.4


def test_only_the_limited_microgrids_must_be_free_of_resonance():
    model = replace(random_model(Kind("aa", grid=False), np.random.default_rng(0)), admittance=np.diag([-1j, RESONANT]))
    assert np.isfinite(limited_network_of(with_limiters(model, (3.0, 0.1j), IDEAL)).sensitivity)
    of_second = limited_network_of(with_limiters(model, IDEAL, (3.0, 0.1j)))
    assert of_second.sensitivity == np.inf
    assert of_second.safe_current_pu[0] == np.inf
    assert 0.3 < of_second.safe_current_pu[1] < 0.4


def test_the_estimate_of_an_eigenvalue_only_steers(monkeypatch):
    monkeypatch.setattr(network, "_estimated_least_eigenvalue", lambda *_: -1.0)
    assert limited_network_of(one_microgrid(RESONANT, 1.0, 0.1j)).sensitivity == np.inf
    monkeypatch.setattr(network, "_estimated_least_eigenvalue", lambda *_: 1.0)
    assert limited_network_of(on_a_line(1.0)).sensitivity == np.inf  # its true eigenvalue is 0.25
    found = limited_network_of(one_microgrid(RESONANT, 1.0, 0.1j))
    assert found.sensitivity == np.inf
    assert 0.1 < found.safe_current_pu[0] < 0.13


@pytest.mark.parametrize("admittance", [-1.5e308j, -1e308j])
def test_numbers_that_overflow_prove_nothing(admittance):
    found = limited_network_of(one_microgrid(admittance, 1.0, 1.1j))
    assert (found.safe_current_pu[0], found.sensitivity) == (0, np.inf)


def test_a_later_change_to_the_model_does_not_reach_the_network():
    model = on_a_line(0.8)
    found = limited_network_of(model)
    model.limiters.limit_pu[0] = currents_at_rest(model)[0]
    model.admittance[0, 0] = 0
    assert (found.limiters.limit_pu[0], found.admittance[0, 0]) == (0.8, -1j)
