"""The learning steps of the published method, which a study can select for comparison with the default.

The source is Algorithms 1 to 3 of Huang, Gao and Xie, "Transient Stability Assessment of Networked Microgrids Using
Neural Lyapunov Methods". Their function has two layers of tanh,

    V_θ(x) = tanh(w₂·tanh(W₁x + b₁) + b₂),

and should have V > 0 and V̇ < 0 in the ball of radius u, apart from a small hole around the origin. `screening.paper`
runs the loop around these steps.

The parameters keep the paper's letters. There are p hidden units (0 asks for the default) and q training states at
first. A candidate takes r gradient steps at the learning rate eta. The risk has the weights α, β and γ, and asks V to
fall at the rate τ. The hole has the radius `inner_radius`.
"""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import NoConvergence, newton_krylov
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.study.method import PaperParameters

_TEST_STATES = 20_000  # random states among which counterexamples are sought
_UNITS_PER_STATE = 2  # unless the study gives p

# The paper names its remedies for a failed attempt, but not their sizes.
_RADIUS_FACTOR = 0.7
_WEIGHT_FACTOR = 3.0

_NEWTON_TOLERANCE = 1e-9
_NEWTON_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class PaperNetwork:
    """V_θ(x) = tanh(inner(x) + at_origin). The outer tanh is monotone, so `inner` has the same level sets as V_θ."""

    inner: Lyapunov  # zero at the origin, as a certificate stores it
    at_origin: float  # the outer tanh's argument at x = 0

    def level(self, inner_level: float) -> float:
        """The paper's V_θ* = V_θ − V_θ(0), where `inner` has this value."""
        return float(np.tanh(inner_level + self.at_origin) - np.tanh(self.at_origin))

    def inner_gradient(self, states: Floats) -> Floats:
        """The gradient of `inner` at states (..., n)."""
        inner = self.inner
        slopes = 1 - np.tanh(states @ inner.weights.T + inner.bias) ** 2
        return np.asarray((slopes * inner.output) @ inner.weights)


class _Theta(NamedTuple):
    """The paper's parameters θ."""

    weights: Tensor  # (units, n): W₁
    bias: Tensor  # (units,): b₁
    output: Tensor  # (units,): w₂
    output_bias: Tensor  # a scalar: b₂


class _Violations(NamedTuple):
    """A number for each test state and condition, which is negative only if the condition holds there."""

    positivity: Floats  # has the sign of −V
    decrease: Floats  # has the sign of V̇


def _states_in_shell(
    rng: np.random.Generator, count: int, states: int, inner_radius: float, outer_radius: float
) -> Floats:
    """Draw states uniformly from between two spheres around the origin."""
    directions = rng.standard_normal((count, states))
    radii = rng.uniform(inner_radius**states, outer_radius**states, count) ** (1 / states)
    return np.asarray(directions * (radii / np.linalg.norm(directions, axis=1))[:, None])


def _random_theta(states: int, units: int, rng: np.random.Generator) -> _Theta:
    """Draw θ₀ by He's initialisation: normal, with a variance of 2 over the number of the layer's inputs."""

    def draw(shape: tuple[int, ...], inputs: int) -> Tensor:
        return torch.tensor(rng.normal(0, (2 / inputs) ** 0.5, shape), requires_grad=True)

    return _Theta(
        weights=draw((units, states), inputs=states),
        bias=draw((units,), inputs=states),
        output=draw((units,), inputs=units),
        output_bias=draw((), inputs=units),
    )


class PaperTraining:
    """One attempt at learning V_θ, from a random θ₀ and q random training states."""

    def __init__(self, model: Model, paper: PaperParameters, rng: np.random.Generator) -> None:
        self._model = model
        self._paper = paper
        units = paper.p if paper.p > 0 else _UNITS_PER_STATE * model.state_count
        self._theta = _random_theta(model.state_count, units, rng)
        self._optimiser: torch.optim.Optimizer
        if paper.adam:
            self._optimiser = torch.optim.Adam(self._theta, lr=paper.eta)
        else:
            self._optimiser = torch.optim.SGD(self._theta, lr=paper.eta)
        self._test_states = _states_in_shell(rng, _TEST_STATES, model.state_count, paper.inner_radius, paper.u)
        self._test_rates = state_rates(model, self._test_states)
        self._training_states = _states_in_shell(
            rng, paper.q, model.state_count, inner_radius=0.0, outer_radius=paper.u
        )

    def _risk(self, states: Tensor, rates: Tensor) -> Tensor:
        """The paper's Lyapunov risk: α·mean(max(−V, 0)) + β·mean(max(V̇ + τ, 0)) + γ·V(0)²."""
        weights, bias, output, output_bias = self._theta
        paper = self._paper
        hidden = torch.addmm(bias, states, weights.T).tanh()
        value = (hidden @ output + output_bias).tanh()
        outer_slope = 1 - value * value
        hidden_rates = (1 - hidden * hidden) * (rates @ weights.T)
        value_rate = outer_slope * (hidden_rates @ output)
        of_positivity = paper.alpha * (-value).relu().mean()
        of_decrease = paper.beta * (value_rate + paper.tau).relu().mean()
        value_at_origin = (bias.tanh() @ output + output_bias).tanh()
        return of_positivity + of_decrease + paper.gamma * value_at_origin**2

    def next_candidate(self) -> PaperNetwork:
        """Algorithm 1: take r gradient steps on the risk, and return the network as it then is."""
        states = torch.from_numpy(self._training_states)
        rates = torch.from_numpy(np.ascontiguousarray(state_rates(self._model, self._training_states)))
        for _ in range(self._paper.r):
            self._optimiser.zero_grad()
            self._risk(states, rates).backward()  # type: ignore[no-untyped-call]
            self._optimiser.step()
        weights, bias, output, output_bias = (part.detach().numpy().copy() for part in self._theta)
        size = self._model.state_count
        inner = Lyapunov.of_network(
            quadratic=np.zeros((size, size)), linear=np.zeros(size), weights=weights, bias=bias, output=output
        )
        return PaperNetwork(inner, at_origin=float(np.tanh(bias) @ output + output_bias))

    def take_counterexample(self, state: Floats) -> None:
        """Add a state (n,) at which the last candidate broke a condition to the training states."""
        self._training_states = np.vstack([self._training_states, state])

    def _violations(self, network: PaperNetwork) -> _Violations:
        return _Violations(
            positivity=-(network.inner(self._test_states) + network.at_origin),
            decrease=(network.inner_gradient(self._test_states) * self._test_rates).sum(axis=1),
        )

    def sampled_counterexample(self, network: PaperNetwork) -> Floats | None:
        """The test state at which the network breaks a condition worst. None if it meets both at all of them."""
        violations = self._violations(network)
        worse = np.maximum(violations.positivity, violations.decrease)
        if worse.max() < 0:
            return None
        return np.asarray(self._test_states[worse.argmax()])

    def with_reweighted_risk(self, network: PaperNetwork) -> PaperParameters:
        """One of the paper's remedies: more weight on whichever condition this network breaks more often."""
        paper = self._paper
        violations = self._violations(network)
        if np.count_nonzero(violations.positivity >= 0) > np.count_nonzero(violations.decrease >= 0):
            return replace(paper, alpha=_WEIGHT_FACTOR * paper.alpha)
        return replace(paper, beta=_WEIGHT_FACTOR * paper.beta)


def with_smaller_ball(paper: PaperParameters) -> PaperParameters:
    """One of the paper's remedies: a smaller ball, with a hole that is smaller in proportion."""
    return replace(paper, u=_RADIUS_FACTOR * paper.u, inner_radius=_RADIUS_FACTOR * paper.inner_radius)


def touching_point(network: PaperNetwork, paper: PaperParameters, rng: np.random.Generator) -> Floats | None:
    """Algorithm 3's SREst: the point at which the largest level set of V_θ within the ball touches its sphere.

    It is taken to be the lowest of the critical points of V_θ on the sphere that Newton-Krylov finds from n_sr random
    starts. None if no start converges.
    """

    def lagrange_conditions(unknowns: Floats) -> Floats:
        state = unknowns[:-1]
        multiplier = unknowns[-1]
        outer_slope = 1 - np.tanh(network.inner(state) + network.at_origin) ** 2
        stationarity = 2 * multiplier * state + outer_slope * network.inner_gradient(state)
        return np.append(stationarity, state @ state - paper.u**2)

    states = len(network.inner.linear)
    critical_points = []
    for start in _states_in_shell(rng, paper.n_sr, states, inner_radius=paper.u, outer_radius=paper.u):
        guess = np.append(start, rng.standard_normal())
        try:
            with warnings.catch_warnings(action="ignore"):
                solution = newton_krylov(
                    lagrange_conditions, guess, f_tol=_NEWTON_TOLERANCE, maxiter=_NEWTON_ITERATIONS
                )
        except (NoConvergence, ValueError):
            continue
        critical_points.append(solution[:-1])
    return min(critical_points, key=lambda point: float(network.inner(point)), default=None)
