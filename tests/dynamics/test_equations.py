"""The simulated droop equations and their Jacobian, against the equations written out again from the paper."""

import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, random_model

from screener.dynamics.equations import jacobian, state_rates

KINDS = SMALL_KINDS + LARGE_KINDS


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_simulated_rates(kind):
    rng = np.random.default_rng(1)
    model = random_model(kind, rng)
    states = rng.normal(0, 0.5, (5, model.state_count))
    expected = [paper_rates(model, state) for state in states]
    np.testing.assert_allclose(state_rates(model, states), expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_jacobian(kind):
    model = random_model(kind, np.random.default_rng(2))
    step = 1e-20  # with 50 digits, a difference quotient over this step is exact to double precision
    columns = [
        np.array(paper_rates(model, step * unit, exact=True), float) / step for unit in np.eye(model.state_count)
    ]
    np.testing.assert_allclose(jacobian(model), np.transpose(columns), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_states_and_measurements_are_inverse(kind):
    rng = np.random.default_rng(3)
    model = random_model(kind, rng)
    states = rng.normal(size=(4, model.state_count))
    np.testing.assert_allclose(model.deviation(model.measurement_at(states)), states, atol=1e-14)
