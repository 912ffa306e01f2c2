"""The rates and the steady state with current limiters, against the limiter's equations in 50 digits."""

import numpy as np
import pytest
from interpreted import interpreted
from limited_systems import (
    LIMITED_KINDS,
    limited_rates,
    on_a_line,
    random_limited_model,
    saturated_state,
    solve_network,
    source_phasors,
)

from screener.dynamics.elimination import solve_in_place
from screener.dynamics.equations import state_rates
from screener.dynamics.limited_power_flow import solve_limited_flow
from screener.dynamics.limiter import apply_limiters, limited_currents
from screener.grid.powerflow import TerminalEquation, TerminalVoltages


def test_elimination_solves_a_system_whose_first_pivot_is_zero():
    matrix = np.array([[0, 2, 1j], [1, 1, 0], [3j, 0, 1]])
    system = np.column_stack([matrix, [1, 2, 3]])
    interpreted(solve_in_place)(system)
    np.testing.assert_allclose(matrix @ system[:, 3], [1, 2, 3], atol=1e-14)


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_effective_voltages_give_the_limited_currents_and_powers(kind):
    rng = np.random.default_rng(0)
    model = random_limited_model(kind, rng)
    state = saturated_state(model, rng)
    count = len(model.microgrids)
    phasors = source_phasors(model, state).astype(complex)
    interpreted(apply_limiters)(model.admittance, model.limiters, phasors)
    currents = model.admittance[:count] @ phasors
    solution = solve_network(model, state)
    np.testing.assert_allclose(currents, solution.currents.astype(complex), atol=1e-10)
    np.testing.assert_allclose(phasors[:count] * currents.conj(), solution.powers.astype(complex), atol=1e-10)


def test_a_search_that_finds_no_solution_gives_no_currents():
    model = on_a_line(0.8)
    phasors = np.array([np.exp(1.5j), 1])
    stuck = interpreted(limited_currents, _newton_step=lambda *_: None, _sweep=lambda *_: None, _ROUNDS=1)
    assert np.isnan(stuck(model.admittance, model.limiters, phasors, np.zeros(1))).all()


@pytest.mark.compiles
@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_rates_are_those_of_the_limiters_equations(kind):
    rng = np.random.default_rng(1)
    model = random_limited_model(kind, rng)
    states = np.array([np.zeros(model.state_count), *(saturated_state(model, rng) for _ in range(2))])
    exact = np.array([limited_rates(model, state) for state in states]).astype(float)
    np.testing.assert_allclose(state_rates(model, states), exact, atol=1e-9)


@pytest.mark.compiles
def test_a_steady_state_at_the_limit_is_found_and_none_beyond_the_most_power():
    """At the limit the power is 0.8·cos(δ/2). It is greatest, at 0.733 pu, where the limiter begins to act."""

    def flow_for(power_pu):
        held = [TerminalEquation(value, 1, 0, 0) for value in (0, 1, 1)]  # the grid's angle, and both magnitudes
        start = TerminalVoltages(np.array([1.5, 0]), np.ones(2))
        return solve_limited_flow(
            on_a_line(0.8).plant, [TerminalEquation(power_pu, 0, 1, 0), *held], start, drifts=False
        )

    assert flow_for(0.6).angle_rad[0] == pytest.approx(2 * np.arccos(0.6 / 0.8))
    assert flow_for(0.75) is None
