"""Algorithms 1 to 3 of Huang, Gao and Xie: a network with two layers of tanh, valid on a ball."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import NoConvergence, newton_krylov
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.prove.smt import formulas
from screener.prove.smt.query import Query
from screener.prove.smt.solver import Solver, Status
from screener.prove.smt.terms import ZERO, dot, total, variable
from screener.study.method import Paper

_PROBES = 20_000
_FALSIFIER_SECONDS = 60.0
_SHRINK = 0.7
_REWEIGHT = 3.0


@dataclass(frozen=True, eq=False)
class TwoTanh:
    """V_θ(x) = tanh(inner(x) + at_rest). The outer tanh is monotone, so `inner` has the same level sets."""

    inner: Lyapunov
    at_rest: float

    def level(self, inner_level: float) -> float:
        """The paper's V_θ* = V_θ − V_θ(0) where `inner` has this value."""
        return float(np.tanh(inner_level + self.at_rest) - np.tanh(self.at_rest))

    def gradient(self, states: Floats) -> Floats:
        """That of `inner`."""
        function = self.inner
        return np.asarray(
            (1 - np.tanh(states @ function.weights.T + function.bias) ** 2) * function.output @ function.weights
        )


def _in_shell(rng: np.random.Generator, count: int, states: int, inner: float, outer: float) -> Floats:
    directions = rng.standard_normal((count, states))
    radii = rng.uniform(inner**states, outer**states, count) ** (1 / states)
    return np.asarray(directions * (radii / np.linalg.norm(directions, axis=1))[:, None])


class _Trainer:
    """θ, and Algorithm 1."""

    def __init__(self, states: int, paper: Paper, rng: np.random.Generator) -> None:
        units = paper.p or 2 * states
        shapes = (((units, states), states), ((units,), states), ((units,), units), ((), units))  # He et al.'s start
        self._theta = [
            torch.tensor(rng.normal(0, (2 / inputs) ** 0.5, shape), requires_grad=True) for shape, inputs in shapes
        ]
        self._paper, self._optimiser = (
            paper,
            (torch.optim.Adam if paper.adam else torch.optim.SGD)(self._theta, paper.eta),
        )

    def _risk(self, points: Tensor, rates: Tensor) -> Tensor:
        (w1, b1, w2, b2), paper = self._theta, self._paper
        hidden = torch.addmm(b1, points, w1.T).tanh()
        value = (hidden @ w2 + b2).tanh()
        rate = (1 - value * value) * (((1 - hidden * hidden) * (rates @ w1.T)) @ w2)
        risk = paper.alpha * (-value).relu().mean() + paper.beta * (rate + paper.tau).relu().mean()
        return risk + paper.gamma * (b1.tanh() @ w2 + b2).tanh() ** 2

    def minimise_risk(self, points: Floats, rates: Floats) -> TwoTanh:
        """Take r steps."""
        samples = (torch.from_numpy(points), torch.from_numpy(np.ascontiguousarray(rates)))
        for _ in range(self._paper.r):
            self._optimiser.zero_grad()
            self._risk(*samples).backward()  # type: ignore[no-untyped-call]
            self._optimiser.step()
        w1, b1, w2, b2 = (part.detach().numpy().copy() for part in self._theta)
        size = w1.shape[1]
        return TwoTanh(
            Lyapunov.of_network(np.zeros((size, size)), np.zeros(size), w1, b1, w2), float(np.tanh(b1) @ w2 + b2)
        )


class _Falsifier:
    """The search for V ≤ 0 or V̇ ≥ 0 between two radii: by dReal as published, or else among many samples."""

    def __init__(self, model: Model, paper: Paper, solver: Solver | None, rng: np.random.Generator) -> None:
        self._model, self._paper, self._solver = model, paper, solver
        self._probes = _in_shell(rng, _PROBES, model.states, paper.inner_radius, paper.u)
        self._rates = state_rates(model, self._probes)

    def violations(self, network: TwoTanh) -> tuple[Floats, Floats]:
        """How far each probe breaks the first and the second condition."""
        return -(network.inner(self._probes) + network.at_rest), (network.gradient(self._probes) * self._rates).sum(
            axis=1
        )

    def _ask(self, solver: Solver, network: TwoTanh) -> Floats | None:
        model, paper, x = self._model, self._paper, [variable(f"x{index}") for index in range(self._model.states)]
        square, box = total(each.under("square") for each in x), np.full(model.states, paper.u)
        negative = ZERO - formulas.value(network.inner, x) - network.at_rest
        for broken in (negative, dot(formulas.gradient(network.inner, x), formulas.rates(model, x))):
            query = Query("falsifier", (square - paper.inner_radius**2, paper.u**2 - square, broken), -box, box)
            answer = solver.solve(query, 1e-3, _FALSIFIER_SECONDS)
            if answer.status is Status.DELTA_SAT:
                return answer.point
        return None  # after a time-out too: only the final proof certifies

    def counterexample(self, network: TwoTanh) -> Floats | None:
        """One, if any is found. dReal is asked only when no sample is one, because it is far slower."""
        worst = np.maximum(*self.violations(network))
        if not worst.max() < 0:
            return np.asarray(self._probes[worst.argmax()])
        return None if self._solver is None else self._ask(self._solver, network)


def learn_function(model: Model, paper: Paper, solver: Solver | None, rng: np.random.Generator) -> TwoTanh | Paper:
    """Algorithm 2. On failure, the parameters with more weight on whichever condition is broken more often."""
    trainer, falsifier = _Trainer(model.states, paper, rng), _Falsifier(model, paper, solver, rng)
    points = _in_shell(rng, paper.q, model.states, 0.0, paper.u)
    for _ in range(paper.n_i // paper.r + 1):
        network = trainer.minimise_risk(points, state_rates(model, points))
        if (found := falsifier.counterexample(network)) is None:
            return network
        points = np.vstack([points, found])
    negative, rising = ((violation >= 0).sum() for violation in falsifier.violations(network))
    return (
        replace(paper, alpha=_REWEIGHT * paper.alpha)
        if negative > rising
        else replace(paper, beta=_REWEIGHT * paper.beta)
    )


def remedied(paper: Paper, reweighted: Paper, attempt: int) -> Paper:
    """The paper's remedies in turn. Every attempt has a new θ₀; odd ones reweight the risk, and even ones shrink u."""
    return reweighted if attempt % 2 else replace(paper, u=_SHRINK * paper.u, inner_radius=_SHRINK * paper.inner_radius)


def touching_point(network: TwoTanh, paper: Paper, rng: np.random.Generator) -> Floats | None:
    """Algorithm 3's SREst: the lowest of the critical points on the sphere that Newton-Krylov finds."""

    def conditions(unknowns: Floats) -> Floats:
        x, phi = unknowns[:-1], unknowns[-1]
        outer = 1 - np.tanh(network.inner(x) + network.at_rest) ** 2
        return np.append(2 * phi * x + outer * network.gradient(x), x @ x - paper.u**2)

    points = []
    for start in _in_shell(rng, paper.n_sr, len(network.inner.linear), paper.u, paper.u):
        with suppress(NoConvergence, ValueError), warnings.catch_warnings(action="ignore"):
            points.append(
                newton_krylov(conditions, np.append(start, rng.standard_normal()), f_tol=1e-9, maxiter=40)[:-1]
            )
    return min(points, key=lambda point: float(network.inner(point)), default=None)
