"""The network that is trained agrees with the function that is stored, and with autograd's derivatives."""

import numpy as np
import torch
from torch.autograd.functional import jacobian as autograd_jacobian

from screener.certificate.lyapunov import Lyapunov
from screener.learn.network.function import Network

STATES = 3
UNITS = 6
PARAMETERS = STATES**2 + UNITS * (STATES + 2)  # the quadratic, and each unit's weights, bias and output weight
POINTS = 7


def test_trained_network_is_the_stored_function():
    rng = np.random.default_rng(4)
    network = Network(STATES, torch.tensor(rng.normal(size=PARAMETERS), dtype=torch.float32))
    basis = rng.normal(size=(STATES, STATES))
    points = rng.normal(size=(POINTS, STATES))
    directions = rng.normal(size=(POINTS, STATES))
    function = network.as_function(basis)
    assert isinstance(function, Lyapunov)

    value, gradient = network(torch.tensor(points).float())
    np.testing.assert_allclose(value, function(points @ basis.T), atol=1e-4)

    step = 1e-6
    ahead = function((points + step * directions) @ basis.T)
    behind = function((points - step * directions) @ basis.T)
    slope = (gradient.numpy() * directions).sum(axis=1)
    np.testing.assert_allclose(slope, (ahead - behind) / (2 * step), atol=1e-4)


def test_hand_written_derivatives_match_autograd():
    generator = torch.Generator().manual_seed(5)
    vector = torch.randn(PARAMETERS, generator=generator)
    points = torch.randn((POINTS, STATES), generator=generator)
    directions = torch.randn((POINTS, STATES), generator=generator)
    value_factors = torch.randn(POINTS, generator=generator)
    network = Network(STATES, vector)

    def residuals(parameters):
        quadratic, weights, bias, output = Network(STATES, parameters).parameters
        y = points.clone().requires_grad_()
        linear = -(output * (1 - bias.tanh() ** 2)) @ weights
        value = ((y @ quadratic) * y).sum(dim=1) + y @ linear + ((y @ weights.T + bias).tanh() - bias.tanh()) @ output
        (gradient,) = torch.autograd.grad(value.sum(), y, create_graph=True)
        return value_factors * value + (gradient * directions).sum(dim=1)

    def roughness(parameters):
        return Network(STATES, parameters).roughness()

    by_hand = network.jacobian(points, directions, value_factors)
    torch.testing.assert_close(by_hand, autograd_jacobian(residuals, vector))
    torch.testing.assert_close(network.roughness_jacobian(), autograd_jacobian(roughness, vector))
