"""Turning an island's states into training samples for a Lyapunov network.

A *state* x is a deviation from the equilibrium. The network works on *points* y, with x = basis·y, in which the region
of the quadratic that training starts from is the unit ball. A sample is a point with the island's velocity there, and
with the decrease of V that training requires along it (see `samples`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.dynamics.basin import Basin
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.learn.coefficients import SchurFactor
from screener.learn.domain import Domain
from screener.learn.network.samples import UNREACHABLE_DECREASE, Samples

_INSIDE_DOMAIN = 0.999  # shrinks the domain's bounds, so that a state that is clipped to them is not on the boundary
_SPEED_OFFSET_SHARE = 0.3  # of the median speed; is added to each speed, so that a slow sample is not scaled up much
_DECREASE_SHARE = 0.04  # the decrease that is required, as a share of the starting quadratic's median one
_LEAST_RADIUS = 0.1  # with a Schur term, a sample is scaled up for its nearness to the origin, down to this radius
_SCHUR_ARRIVAL_DIVISOR = 3  # with a Schur term, a simulation has returned once it is within 1/3 of the ball's radius


@dataclass(frozen=True, eq=False)
class SampleSpace:
    """The states on which one network is trained, and the scaled coordinates in which it sees them."""

    model: Model
    basis: Floats  # (n, n): x = basis·y
    domain: Domain
    # For a network on one microgrid of a large island: the bound of what the other microgrids can add to V̇.
    schur_factor: SchurFactor | None

    @cached_property
    def inverse_basis(self) -> Floats:
        """The matrix that gives y from x."""
        return np.asarray(np.linalg.inv(self.basis))

    def states_at(self, points: Floats) -> Floats:
        """The states x (k, n) at these points y."""
        return points @ self.basis.T

    def states_inside_domain(self, points: Floats) -> Floats:
        """The states at these points, with those beyond the domain moved to just inside it."""
        lower, upper = self.domain
        return np.clip(self.states_at(points), _INSIDE_DOMAIN * lower, _INSIDE_DOMAIN * upper)

    def velocity_at(self, states: Floats) -> Floats:
        """ẏ at these states x (k, n)."""
        return state_rates(self.model, states) @ self.inverse_basis.T

    def uniform_states(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw states uniformly from the domain."""
        return rng.uniform(self.domain.lower, self.domain.upper, (count, self.model.state_count))

    def states_near(self, points: Tensor, spread: float, rng: np.random.Generator) -> Floats:
        """Draw one state near each point, with a normal offset that has this standard deviation in y."""
        return self.states_at(points.numpy() + spread * rng.standard_normal(points.shape))


class SampleMaker:
    """Makes the samples of one training. `ball_points` (k, n) fill the unit ball, and show what speeds are usual."""

    def __init__(self, space: SampleSpace, ball_points: Floats) -> None:
        self.space = space
        arrival_matrix = space.inverse_basis.T @ space.inverse_basis
        if space.schur_factor is not None:
            # The unit ball is then only a guess, and not a proved region. So a simulation has to come well inside it.
            arrival_matrix = arrival_matrix * _SCHUR_ARRIVAL_DIVISOR**2
        self._basin = Basin(space.model, arrival_matrix, space.domain.lower, space.domain.upper)

        velocity = space.velocity_at(space.states_inside_domain(ball_points))
        speed = np.linalg.norm(velocity, axis=1)
        self._speed_offset = _SPEED_OFFSET_SHARE * float(np.median(speed))
        quadratic_rate = np.abs(2 * (ball_points * velocity).sum(axis=1))  # of the starting V = |y|²
        self._usual_decrease = _DECREASE_SHARE * float(np.median(quadratic_rate / (speed + self._speed_offset)))

    def at(self, states: Floats) -> Samples:
        """Samples at these states (k, n), without simulating them. One beyond the domain moves onto its boundary."""
        space = self.space
        lower, upper = space.domain
        is_inside = ((lower < states) & (states < upper)).all(axis=1)
        states = np.clip(states, lower, upper)
        points = states @ space.inverse_basis.T
        velocity = space.velocity_at(states)
        speed = np.sqrt(np.einsum("ij,ij->i", velocity, velocity))
        time_scale = 1 / (speed + self._speed_offset)
        # V̇ vanishes at the origin like |y|², and so must the decrease that is required.
        decrease_share = np.minimum(np.einsum("ij,ij->i", points, points), 1.0)
        if space.schur_factor is not None:
            # No large proved ellipsoid covers the origin in this case, so a violation near it must count in full.
            squared_radius = np.maximum(decrease_share, _LEAST_RADIUS**2)
            time_scale = time_scale / squared_radius
            decrease_share = decrease_share / squared_radius
        # A decrease that is too large to meet marks a sample that the region must not hold.
        required_decrease = np.where(is_inside, self._usual_decrease * decrease_share, UNREACHABLE_DECREASE)
        return Samples(
            points=_single_precision(points),
            velocity=_single_precision(velocity * time_scale[:, None]),
            required_decrease=_single_precision(required_decrease),
            schur_rows=_single_precision(self._schur_rows(states, time_scale)),
        )

    def _schur_rows(self, states: Floats, time_scale: Floats) -> Floats:
        """The Schur factor at each state, as a matrix that acts on (∇V, 1), and scaled like the sample's velocity.

        The factor itself acts on the gradient in x, followed by (x, sin δ, 1 − cos δ). The angle δ is the first state.
        """
        count, size = states.shape
        if self.space.schur_factor is None:
            return np.zeros((count, 0, size + 1))
        factor = self.space.schur_factor.matrix
        angle_rad = states[:, 0]
        constant = np.column_stack([states, np.sin(angle_rad), 1 - np.cos(angle_rad)]) @ factor[:, size:].T
        on_gradient = np.tile(factor[:, :size] @ self.space.inverse_basis.T, (count, 1, 1))
        rows = np.concatenate([on_gradient, constant[:, :, None]], axis=2)
        return np.asarray(rows * np.sqrt(time_scale)[:, None, None])

    def simulated(self, samples: Samples) -> Samples:
        """Simulate the samples, and mark those that do not return as ones that the region must not hold."""
        returns = torch.from_numpy(self._basin.returns(self.space.states_at(samples.points.numpy())))
        return samples._replace(required_decrease=samples.required_decrease.where(returns, UNREACHABLE_DECREASE))

    def simulated_at(self, states: Floats) -> Samples:
        """Samples at these states (k, n), each marked by whether its simulation returns."""
        return self.simulated(self.at(states))


def _single_precision(array: Floats) -> Tensor:
    return torch.from_numpy(array.astype(np.float32))
