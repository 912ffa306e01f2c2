"""Training samples: a crowd that fills the present region, and the worst counterexamples found so far."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.dynamics.basin import Basin
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.learn.network import Network

GUARD_LEVEL = 1.05  # the conditions are trained up to this, so that they hold with room to spare at 1

_CROWD_LEVEL = 1.5  # the crowd is uniform where V is below this
_LOST = 10.0  # a demand that no slope can meet: the only way out is a higher V
_GENERATIONS = 6
_CLIMBERS = 192
_KEPT = 1500
_NEAREST = 0.1
_CAUTION = 0.04  # the slope demanded, as a share of the quadratic's usual one


class Samples(NamedTuple):
    """Points y, at which V must exceed GUARD_LEVEL or else fall along `directions` faster than `demand`."""

    points: Tensor
    directions: Tensor
    demand: Tensor
    burden: Tensor  # (k, m, n + 1): the slope must also make up for |burden·(∇V, 1)|²

    def take(self, index: Tensor | slice) -> "Samples":
        """Some of them."""
        return Samples(*(array[index] for array in self))

    @property
    def winnable(self) -> Tensor:
        """Which of them a region could hold."""
        return self.demand < _LOST

    def rise(self, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """By how much the slope misses the demand, and the derivative of that in ∇V."""
        rise = (gradient * self.directions).sum(dim=1) + self.demand
        if not self.burden.shape[1]:
            return rise, self.directions
        gains = self.burden[:, :, :-1]
        strain = (gains * gradient[:, None]).sum(dim=2) + self.burden[:, :, -1]
        return rise + strain.square().sum(dim=1), self.directions + 2 * (strain[:, :, None] * gains).sum(dim=1)

    def violation(self, network: Network) -> Tensor:
        """Positive where the conditions fail."""
        value, gradient = network(self.points)
        return torch.minimum(self.rise(gradient)[0], GUARD_LEVEL - value)


def joined(*parts: Samples) -> Samples:
    """All the samples together."""
    return Samples(*(torch.cat(arrays) for arrays in zip(*parts, strict=True)))


class Sampler:
    """Keeps the samples up to date as the network changes."""

    def __init__(
        self,
        model: Model,
        basis: Floats,
        lower: Floats,
        upper: Floats,
        crowd: int,
        rng: np.random.Generator,
        burden: Floats | None,
    ) -> None:
        self._model, self._basis, self._inverse = model, basis, np.linalg.inv(basis)
        self._lower, self._upper, self._rng = lower, upper, rng
        self._burden = burden
        # Under a burden the unit ball is only a guess, so a sample has to come well inside it.
        self._basin = Basin(model, self._inverse.T @ self._inverse * (1 if burden is None else 9), lower, upper)
        ball = rng.normal(size=(crowd, model.states))
        ball *= (rng.random(crowd) ** (1 / model.states) / np.linalg.norm(ball, axis=1))[:, None]
        states = np.clip(ball @ basis.T, 0.999 * lower, 0.999 * upper)
        flow = state_rates(model, states) @ self._inverse.T
        speed = np.linalg.norm(flow, axis=1)
        self._crawl = 0.3 * float(np.median(speed))
        self._demand = _CAUTION * float(np.median(np.abs(2 * (ball * flow).sum(axis=1)) / (speed + self._crawl)))
        self.crowd = self._at(states)
        # The crowd is mostly near the rim. These keep V in shape further in.
        self.inner = self._at(states[: crowd // 8] * rng.uniform(0.1, 1, (crowd // 8, 1)))
        self.hard = self._tried = self.crowd.take(slice(0))
        far = self.labelled(rng.uniform(lower, upper, (crowd // 5, model.states)))
        self.far = far.take(~far.winnable)

    def _at(self, states: Floats) -> Samples:
        """Samples at these states; one outside the domain is moved onto its boundary."""
        inside = ((self._lower < states) & (states < self._upper)).all(axis=1)
        states = np.clip(states, self._lower, self._upper)
        points, flow = states @ self._inverse.T, state_rates(self._model, states) @ self._inverse.T
        pace = 1 / (np.sqrt(np.einsum("ij,ij->i", flow, flow)) + self._crawl)
        near = np.minimum(np.einsum("ij,ij->i", points, points), 1.0)
        if self._burden is not None:  # no large core excuses the origin, so a violation there must count in full
            pace, near = pace / np.maximum(near, _NEAREST**2), near / np.maximum(near, _NEAREST**2)
        arrays = (
            points,
            flow * pace[:, None],
            np.where(inside, self._demand * near, _LOST),
            self._burden_at(states, pace),
        )
        return Samples(*(torch.from_numpy(array.astype(np.float32)) for array in arrays))

    def _burden_at(self, states: Floats, pace: Floats) -> Floats:
        """R of `prove.problem.Setting` at these states of one microgrid, whose angle comes first."""
        count, size = states.shape
        if self._burden is None:
            return np.zeros((count, 0, size + 1))
        fixed = np.column_stack([states, np.sin(states[:, 0]), 1 - np.cos(states[:, 0])]) @ self._burden[:, size:].T
        gains = np.tile(self._burden[:, :size] @ self._inverse.T, (count, 1, 1))
        return np.asarray(np.concatenate([gains, fixed[:, :, None]], axis=2) * np.sqrt(pace)[:, None, None])

    def _simulated(self, samples: Samples) -> Samples:
        """The samples, with those that do not return marked as lost."""
        returns = torch.from_numpy(self._basin.holds(samples.points.numpy() @ self._basis.T))
        return samples._replace(demand=samples.demand.where(returns, _LOST))

    def labelled(self, states: Floats) -> Samples:
        """Simulated samples at these states (k, n)."""
        return self._simulated(self._at(states))

    def _jittered(self, points: Tensor, spread: Floats | float) -> Floats:
        return np.asarray((points.numpy() + spread * self._rng.standard_normal(points.shape)) @ self._basis.T)

    def move_crowd(self, network: Network) -> None:
        """Take Metropolis steps towards a uniform crowd."""
        count, states = self.crowd.points.shape
        crowd, tried = self.crowd, []
        level = network(crowd.points)[0].clamp(min=_CROWD_LEVEL)
        for _ in range(2):
            proposed = self._jittered(crowd.points, 0.8 / states**0.5)
            anywhere = self._rng.random(count) < 0.3
            proposed[anywhere] = self._rng.uniform(self._lower, self._upper, (anywhere.sum(), states))
            tried.append(self._at(proposed))
            moves = (network(tried[-1].points)[0] < level) & tried[-1].winnable
            crowd = joined(crowd, tried[-1]).take(torch.arange(count) + count * moves)
        self.crowd = self._simulated(crowd)
        self._tried = joined(*tried)

    def hunt(self, network: Network) -> None:
        """Climb from the worst of the known samples to new counterexamples, and keep them."""

        def threat(samples: Samples) -> Tensor:
            # Near the origin the violation tends to zero, and is no threat.
            return samples.violation(network) - (0.25 - samples.points.square().sum(dim=1)).relu()

        size, count = self._model.states, _CLIMBERS
        faces = self._rng.uniform(self._lower, self._upper, (4 * count, size))
        faces[np.arange(len(faces)), self._rng.integers(size, size=len(faces))] *= 1e9
        known = joined(self._tried, self.crowd, self.hard, self._at(faces))
        # The worst sample in each of many directions, or else all would crowd into one pocket.
        directions = torch.nn.functional.normalize(
            torch.from_numpy(self._rng.standard_normal((count, size), np.float32))
        )
        score = threat(known)
        order = score.topk(min(len(score), 16 * count)).indices
        cell = (known.points[order] @ directions.T).argmax(dim=1)
        climbers = known.take(order[np.unique(cell.numpy(), return_index=True)[1]])
        count = len(climbers.demand)
        for generation in range(_GENERATIONS):
            spread = 0.25 * 0.65**generation
            family = joined(climbers, self._at(self._jittered(climbers.points.repeat(6, 1), spread)))
            climbers = family.take(threat(family).view(7, count).argmax(dim=0) * count + torch.arange(count))
        kept = self.hard.take(threat(self.hard).topk(min(len(self.hard.demand), _KEPT)).indices)
        self.hard = joined(kept, self._simulated(climbers.take(threat(climbers) > -0.02)))

    def add_counterexamples(self, states: Floats) -> None:
        """Take in states at which the prover found the conditions broken. Those on a face must stay on it."""
        self.hard = joined(self.hard, self.labelled(states * (1 + 1e-9)))

    def fitted_domain(self, network: Network) -> tuple[Floats, Floats]:
        """The domain, less the parts that the region does not come near."""
        known = joined(self.crowd, self.hard)
        near = known.points[network(known.points)[0] < 1.2].numpy() @ self._basis.T
        least = 0.1 * np.linalg.norm(self._basis, axis=1)
        lower, upper = np.vstack([near, -least]).min(axis=0), np.vstack([near, least]).max(axis=0)
        return np.maximum(self._lower, 1.3 * lower), np.minimum(self._upper, 1.3 * upper)
