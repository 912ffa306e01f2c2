"""Every form of the droop equations agrees with the paper's."""

import numpy as np
import pytest
import torch
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, random_model

from screener.certificate.lyapunov import Lyapunov
from screener.dynamics.equations import jacobian, state_rates
from screener.learn.network import Network

KINDS = SMALL_KINDS + LARGE_KINDS


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_simulated_rates(kind):
    rng = np.random.default_rng(1)
    model = random_model(kind, rng)
    states = rng.normal(0, 0.5, (5, model.states))
    np.testing.assert_allclose(state_rates(model, states), [paper_rates(model, x) for x in states], atol=1e-12)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_jacobian(kind):
    model = random_model(kind, np.random.default_rng(2))
    columns = [np.array(paper_rates(model, 1e-20 * unit, exact=True), float) / 1e-20 for unit in np.eye(model.states)]
    np.testing.assert_allclose(jacobian(model), np.transpose(columns), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_states_and_measurements_are_inverse(kind):
    rng = np.random.default_rng(3)
    model = random_model(kind, rng)
    states = rng.normal(size=(4, model.states))
    np.testing.assert_allclose(model.deviation(model.measurement(states)), states, atol=1e-14)


def test_trained_network_is_the_stored_function():
    rng = np.random.default_rng(4)
    network = Network(3, torch.tensor(rng.normal(size=9 + 5 * 6), dtype=torch.float32))
    basis, points, directions = rng.normal(size=(3, 3)), rng.normal(size=(7, 3)), rng.normal(size=(7, 3))
    function = network.function(basis)
    assert isinstance(function, Lyapunov)
    value, gradient = network(torch.tensor(points).float())
    slope = (gradient.numpy() * directions).sum(axis=1)
    np.testing.assert_allclose(value, function(points @ basis.T), atol=1e-4)
    ahead, behind = (function((points + step * directions) @ basis.T) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, atol=1e-4)


def test_hand_written_derivatives_match_autograd():
    generator = torch.Generator().manual_seed(5)
    vector, points, directions, share = (torch.randn(s, generator=generator) for s in (39, (7, 3), (7, 3), 7))

    def combined(parameters):
        value, gradient = Network(3, parameters)(points)
        return share * value + (gradient * directions).sum(dim=1)

    automatic = torch.autograd.functional.jacobian
    torch.testing.assert_close(Network(3, vector).jacobian(points, directions, share), automatic(combined, vector))
    torch.testing.assert_close(
        Network(3, vector).roughness()[1], automatic(lambda p: Network(3, p).roughness()[0], vector)
    )
