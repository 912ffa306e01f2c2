"""The Lyapunov network while it is trained: in single precision, and with its derivatives written out.

Training works in *scaled coordinates* y, in which the region of the quadratic that it starts from is the unit ball.
The island's state is x = basis·y. With n states and a number of hidden units, the function is

    V(y) = yᵀPy + q·y + w·[tanh(Wy + b) − tanh b].

P, W, b and w are trained. The linear term q = −(w·(1 − tanh² b))W follows from them, and makes ∇V(0) = 0.

Parameters, points and results are torch's tensors. The work on each point is done by numpy on the same memory, because
torch's tanh and its products of such narrow matrices are several times as slow on AMD's processors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov

# A new unit has weights of this length, a uniform bias within this range, and a normal output weight of this spread.
_START_WEIGHT_LENGTH = 1.0
_START_BIAS_RANGE = 1.5
_START_OUTPUT_SPREAD = 0.01


class Parameters(NamedTuple):
    """The parts of a network's vector of parameters, in their order."""

    quadratic: Tensor  # (n, n): P
    weights: Tensor  # (units, n): W
    bias: Tensor  # (units,): b
    output: Tensor  # (units,): w


class ValueAndGradient(NamedTuple):
    """V and ∇V at k points."""

    value: Tensor  # (k,)
    gradient: Tensor  # (k, n)


def _as_columns(rows: Tensor) -> Floats:
    """A copy (n, k) of k rows. With the points along the last axis, each loop of numpy's is a long one."""
    return np.ascontiguousarray(rows.numpy().T)


@dataclass(frozen=True, eq=False)
class Network:
    """The function V for one vector of parameters."""

    states: int  # n
    vector: Tensor  # P, W, b and w, flattened, one after the other

    @classmethod
    def _of_arrays(cls, quadratic: Floats, weights: Floats, bias: Floats, output: Floats) -> Self:
        vector = np.concatenate([quadratic.ravel(), weights.ravel(), bias, output])
        return cls(len(quadratic), torch.tensor(vector, dtype=torch.float32))

    @classmethod
    def random(cls, states: int, units: int, rng: np.random.Generator) -> Self:
        """The unit ball's quadratic, with random hidden units that hardly count yet."""
        weights = rng.normal(size=(units, states))
        weights *= _START_WEIGHT_LENGTH / np.linalg.norm(weights, axis=1, keepdims=True)
        bias = rng.uniform(-_START_BIAS_RANGE, _START_BIAS_RANGE, units)
        output = rng.normal(0, _START_OUTPUT_SPREAD, units)
        return cls._of_arrays(np.eye(states), weights, bias, output)

    @classmethod
    def of_function(cls, function: Lyapunov, level: float, basis: Floats) -> Self:
        """A stored function of x in scaled coordinates, divided by `level` so that its region is V < 1."""
        quadratic = basis.T @ function.quadratic @ basis / level
        return cls._of_arrays(quadratic, function.weights @ basis, function.bias, function.output / level)

    @cached_property
    def parameters(self) -> Parameters:
        """The vector, split into P, W, b and w."""
        states = self.states
        per_unit = states + 2  # a row of W, a bias and an output weight
        units = (len(self.vector) - states**2) // per_unit
        quadratic, weights, bias, output = torch.split(self.vector, [states**2, units * states, units, units])
        return Parameters(quadratic.view(states, states), weights.view(units, states), bias, output)

    def as_function(self, basis: Floats) -> Lyapunov:
        """This network as a function of x = basis·y, in double precision, as a certificate stores it."""
        quadratic, weights, bias, output = (part.numpy().astype(float) for part in self.parameters)
        inverse = np.linalg.inv(basis)
        quadratic = inverse.T @ quadratic @ inverse
        weights = weights @ inverse
        linear = -(output * (1 - np.tanh(bias) ** 2)) @ weights
        return Lyapunov.of_network(quadratic, linear, weights, bias, output)

    @np.errstate(all="ignore")  # a trial step may overflow, and is then rejected for its loss
    def __call__(self, points: Tensor) -> ValueAndGradient:
        """V and its gradient at `points` (k, n)."""
        quadratic, weights, bias, output = (part.numpy() for part in self.parameters)
        point = _as_columns(points)
        hidden_at_origin = np.tanh(bias)
        hidden = np.tanh(weights @ point + bias[:, None])  # (units, k)
        linear = (output * (hidden_at_origin * hidden_at_origin - 1)) @ weights  # q
        quadratic_gradient = (quadratic + quadratic.T) @ point
        polynomial = 0.5 * (quadratic_gradient * point).sum(axis=0) + linear @ point
        value = polynomial + output @ hidden - output @ hidden_at_origin
        # The units add (w·(1 − hidden²))W to the gradient. Its constant part is added first.
        constant_gradient = linear + output @ weights
        gradient = quadratic_gradient + constant_gradient[:, None] - (output * weights.T) @ (hidden * hidden)
        return ValueAndGradient(torch.from_numpy(value), torch.from_numpy(gradient.T))

    @np.errstate(all="ignore")
    def jacobian(self, points: Tensor, directions: Tensor, value_factors: Tensor) -> Tensor:
        """The derivatives (k, parameters) of s·V(y) + d·∇V(y), for k points y, directions d and factors s.

        Every residual of the training has this form. The derivatives include the parameters' effect through q.
        """
        weights = self.parameters.weights.numpy()
        bias = self.parameters.bias.numpy()[:, None]
        output = self.parameters.output.numpy()[:, None]
        point = _as_columns(points)
        direction = _as_columns(directions)
        factor = value_factors.numpy()  # s
        along_point = weights @ point  # Wy
        along_direction = weights @ direction  # Wd
        hidden = np.tanh(along_point + bias)
        hidden_at_origin = np.tanh(bias)
        slope = 1 - hidden * hidden  # of each tanh
        slope_at_origin = 1 - hidden_at_origin * hidden_at_origin
        net_slope = slope - slope_at_origin  # what q leaves of it
        slope_change = -2 * hidden * slope * along_direction  # of the slope, along d
        in_linear_term = factor * along_point + along_direction  # W(s·y + d), through which q enters

        by_argument = output * (factor * net_slope + slope_change)  # in each entry of Wy
        by_weights = by_argument[:, None] * point + (output * net_slope)[:, None] * direction  # (units, n, k)
        by_bias = by_argument + (2 * output * hidden_at_origin * slope_at_origin) * in_linear_term
        by_output = factor * (hidden - hidden_at_origin) + slope * along_direction - slope_at_origin * in_linear_term
        half_by_quadratic = point[:, None] * (0.5 * factor * point + direction)  # (n, n, k)
        by_quadratic = half_by_quadratic + half_by_quadratic.transpose(1, 0, 2)
        return torch.from_numpy(np.concatenate([*by_quadratic, *by_weights, by_bias, by_output]).T)

    def _unit_lengths(self) -> Tensor:
        """√(1 + ‖W‖²) for each unit's row of W."""
        return (1 + self.parameters.weights.square().sum(dim=1)).sqrt()

    def roughness(self) -> Tensor:
        """w·(1 + ‖W‖²)^1.5 of each unit. It measures V's third derivative, and so how small the prover's boxes get."""
        return self.parameters.output * self._unit_lengths() ** 3

    def roughness_jacobian(self) -> Tensor:
        """The derivatives (units, parameters) of each unit's roughness."""
        _, weights, _, output = self.parameters
        units = len(output)
        lengths = self._unit_lengths()
        by_quadratic = torch.zeros(units, self.states**2)
        by_weights = ((3 * output * lengths).diag()[:, :, None] * weights).flatten(1)
        by_bias = torch.zeros(units, units)
        by_output = (lengths**3).diag()
        return torch.cat([by_quadratic, by_weights, by_bias, by_output], dim=1)
