"""The Lyapunov network in torch, in coordinates y in which a proved quadratic's region is the unit ball."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov

_SLOPE = 1.0  # of a new unit, per radius of the ball


@dataclass(frozen=True, eq=False)
class Network:
    """V(y) = yᵀPy + q·y + w·[tanh(Wy + b) − tanh b], with the q that makes ∇V(0) = 0."""

    states: int
    vector: Tensor  # P, W, b and w, one after the other

    @classmethod
    def _of_parts(cls, *parts: Floats) -> "Network":
        return cls(len(parts[0]), torch.tensor(np.concatenate([part.ravel() for part in parts]), dtype=torch.float32))

    @classmethod
    def fresh(cls, states: int, units: int, rng: np.random.Generator) -> "Network":
        """The unit ball's quadratic, with random units that hardly count yet."""
        directions = rng.normal(size=(units, states))
        directions *= _SLOPE / np.linalg.norm(directions, axis=1, keepdims=True)
        return cls._of_parts(np.eye(states), directions, rng.uniform(-1.5, 1.5, units), rng.normal(0, 0.01, units))

    @classmethod
    def of(cls, function: Lyapunov, level: float, basis: Floats) -> "Network":
        """`function` divided by `level`, where x = basis·y."""
        quadratic = basis.T @ function.quadratic @ basis / level
        return cls._of_parts(quadratic, function.weights @ basis, function.bias, function.output / level)

    @cached_property
    def parts(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """P (n, n), W (units, n), b and w."""
        size = self.states
        units = (len(self.vector) - size**2) // (size + 2)
        quadratic, weights, bias, output = torch.split(self.vector, [size**2, units * size, units, units])
        return quadratic.view(size, size), weights.view(units, size), bias, output

    def function(self, basis: Floats) -> Lyapunov:
        """The same function of x = basis·y, in double precision."""
        quadratic, weights, bias, output = (part.numpy().astype(float) for part in self.parts)
        inverse = np.linalg.inv(basis)
        quadratic, weights = inverse.T @ quadratic @ inverse, weights @ inverse
        linear = -(output * (1 - np.tanh(bias) ** 2)) @ weights
        return Lyapunov.of_network(quadratic, linear, weights, bias, output)

    def __call__(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """V and its gradient at `points` (k, n)."""
        quadratic, weights, bias, output = self.parts
        at_rest = bias.tanh()
        hidden = torch.addmm(bias, points, weights.T).tanh()
        linear = (output * (at_rest * at_rest - 1)) @ weights
        gradient = points @ (quadratic + quadratic.T)
        value = ((0.5 * gradient + linear) * points).sum(dim=1) + hidden @ output - at_rest @ output
        gradient = torch.addmm(gradient + (linear + output @ weights), hidden * hidden, -output[:, None] * weights)
        return value, gradient

    def jacobian(self, points: Tensor, directions: Tensor, of_value: Tensor) -> Tensor:
        """The derivatives (k, parameters) of `of_value`·V plus the slope along `directions`, row by row."""
        _, weights, bias, output = self.parts
        at_rest, inner, speed = bias.tanh(), points @ weights.T, directions @ weights.T
        hidden, share = (inner + bias).tanh(), of_value[:, None]
        steep_at_rest = 1 - at_rest * at_rest
        steep = 1 - hidden * hidden
        gain, bend, moved = steep - steep_at_rest, -2 * hidden * steep * speed, share * inner + speed
        by_inner = output * (share * gain + bend)
        by_weights = by_inner[:, :, None] * points[:, None, :] + (output * gain)[:, :, None] * directions[:, None, :]
        by_bias = by_inner + (2 * output * at_rest * steep_at_rest) * moved
        by_output = share * (hidden - at_rest) + steep * speed - steep_at_rest * moved
        mixed = points[:, :, None] * (0.5 * share * points + directions)[:, None, :]
        return torch.cat([(mixed + mixed.transpose(1, 2)).flatten(1), by_weights.flatten(1), by_bias, by_output], dim=1)

    def roughness(self) -> tuple[Tensor, Tensor]:
        """w·(1 + ‖W‖²)^1.5 of each unit, which sets the size of the prover's boxes, and its derivatives."""
        _, weights, _, output = self.parts
        length = (1 + weights.square().sum(dim=1)).sqrt()
        by_weights = ((3 * output * length).diag()[:, :, None] * weights).flatten(1)
        nothing = torch.zeros(len(output), len(output))
        return output * length**3, torch.cat(
            [torch.zeros(len(output), self.states**2), by_weights, nothing, (length**3).diag()], dim=1
        )
