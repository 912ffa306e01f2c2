"""The linearisation of a field with current limiters, against the network's solutions in 50 digits."""

import numpy as np
import pytest
from interpreted import interpreted
from limited_systems import (
    LIMITED_KINDS,
    kernel_field,
    limited_rates,
    on_a_line,
    random_limited_model,
    saturated_state,
    solve_network,
    source_phasors,
)
from systems import precise

from screener.dynamics.elimination import solve_in_place
from screener.prove.funnel import limited_linearisation
from screener.prove.funnel.limited_flow import fresh_memory
from screener.prove.funnel.limited_linearisation import linearise_limited


def linearised(model, point, memory=None, **replacements):
    field = kernel_field(model)
    memory = fresh_memory(field) if memory is None else memory
    return interpreted(linearise_limited, **replacements)(field, np.append(point, 0.0), memory)


def pairs(values):
    return np.array([[value.real, value.imag] for value in values]).ravel()


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_value_and_the_responses_are_those_of_the_limiters_equations(kind):
    rng = np.random.default_rng(1)
    model = random_limited_model(kind, rng)
    point = saturated_state(model, rng)
    found, limited = linearised(model, point)
    assert limited.state.excess.any()
    assert max(limited.residual, limited.misfit) < 1e-10

    def quantities(state):
        """The rates, then u, I and the effective voltage in the frames."""
        solution = solve_network(model, state)
        sources = source_phasors(model, state)[: len(model.microgrids)]
        effective = sources - model.limiters.coupling_pu * (solution.demands - solution.currents)
        in_frames = np.array([solution.demands, solution.currents, effective]) / limited.state.frames
        return np.concatenate([limited_rates(model, state), pairs(in_frames.ravel())])

    n = model.state_count
    at_point = quantities(point)
    np.testing.assert_allclose(found.value, np.append(at_point[:n].astype(float), 0), atol=1e-9)
    direction = rng.normal(size=n)
    slopes = ((quantities(precise(point) + 1e-15 * direction) - at_point) / 1e-15).astype(float)
    by_state = np.vstack([found.jacobian[:n], limited.responses_by_state])
    np.testing.assert_allclose(by_state[:, :n] @ direction, slopes, atol=1e-8)
    assert not by_state[:, n].any()
    assert not found.jacobian[n].any()


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_responses_meet_the_networks_equation_for_any_inputs(kind):
    """The changes of I and Ẽ follow from those of u, E and w by their definitions, and I = YẼ holds between them."""
    rng = np.random.default_rng(2)
    model = random_limited_model(kind, rng)
    _, limited = linearised(model, saturated_state(model, rng))
    state = limited.state
    count = len(model.microgrids)
    inputs = rng.normal(size=4 * count)
    demand, current, voltage = (limited.responses @ inputs).view(complex).reshape(3, count) * state.frames
    source = inputs[: 2 * count].view(complex) * state.source_frames[:count]
    excess = (state.slopes * pairs(demand / state.frames) + inputs[2 * count :]).view(complex) * state.frames
    np.testing.assert_allclose(current, demand - excess, atol=1e-12)
    np.testing.assert_allclose(voltage, source - model.limiters.coupling_pu * excess, atol=1e-12)
    np.testing.assert_allclose(current, model.admittance[:count, :count] @ voltage, atol=1e-12)


@pytest.mark.parametrize("error", [0.01, 0.01j], ids=["along", "across"])
def test_the_residual_measures_a_wrong_solution_of_the_network(error):
    model = on_a_line(9.0)
    current = complex(solve_network(model, [0.2]).currents[0])
    _, limited = linearised(model, [0.2], limited_currents=lambda *_: np.array([current * (1 + error)]))
    assert limited.residual == pytest.approx(0.01 * abs(current), rel=1e-3)


def test_the_misfit_measures_wrong_responses():
    def solve_badly(system):
        interpreted(solve_in_place)(system)
        system[1, -2:] += [0.01, -0.02]

    _, limited = linearised(on_a_line(9.0), [0.2], solve_in_place=solve_badly)
    assert limited.misfit == pytest.approx(0.03)


def test_a_row_that_is_not_a_number_is_not_passed_over():
    assert np.isnan(interpreted(limited_linearisation.largest_row_sum)(np.array([[1.0], [np.nan], [2.0]])))


@pytest.mark.parametrize("reach", [0.0, 1e-3, 0.05, 0.3, 10.0])
def test_the_slopes_lie_between_zero_and_one_whatever_the_last_reach(reach):
    model = on_a_line(0.8)
    for angle in np.linspace(0, 0.7, 8):
        memory = fresh_memory(kernel_field(model))._replace(reach=np.array([reach]))
        state = linearised(model, [angle], memory)[1].state
        assert ((state.slopes >= 0) & (state.slopes <= 1)).all()
        assert 0 <= state.excess[0] <= state.demand[0]


@pytest.mark.parametrize("current", [0, 3e-162 + 2e-162j, 0.3 + 0.4j])
def test_a_frame_has_the_length_one_however_small_the_demand(current):
    """The squares of the second current have only one or two bits."""
    _, limited = linearised(on_a_line(0.8), [-0.5], limited_currents=lambda *_: np.array([current], complex))
    assert abs(limited.state.frames[0]) == pytest.approx(1, abs=1e-15)
