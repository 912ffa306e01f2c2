"""Samples of an island's states, with the condition that a Lyapunov network has to meet at each.

The network V is trained so that its region is V < 1. At each sample, V must either be above TRAINED_LEVEL, or fall
along the island's motion by a required amount. At a sample that is known not to return to the equilibrium, or that lies
on the boundary of the domain, the required amount is too large to meet. So there V can only be high.

Everything is in the network's scaled coordinates y, and in single precision. `sample_space` makes the samples.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from screener.learn.network.function import Network

TRAINED_LEVEL = 1.05  # the condition is trained up to this level, so that it holds with room to spare at 1
UNREACHABLE_DECREASE = 10.0  # the required decrease at a sample that the region must not hold


class Shortfall(NamedTuple):
    """By how much V falls too slowly at k samples. It is negative where V falls fast enough."""

    amount: Tensor  # (k,)
    by_gradient: Tensor  # (k, n): its derivative in ∇V


class Samples(NamedTuple):
    """k samples. V falls fast enough at one if ∇V·velocity + |schur_rows·(∇V, 1)|² + required_decrease < 0.

    The middle part is the *Schur term*. It exists only for a network on one microgrid of a large island, and bounds
    what the other microgrids can add to V̇.
    """

    points: Tensor  # (k, n): y
    velocity: Tensor  # (k, n): ẏ, scaled so that fast and slow samples count alike
    required_decrease: Tensor  # (k,)
    schur_rows: Tensor  # (k, rows, n + 1), with no rows if there is no Schur term

    @property
    def size(self) -> int:
        """The number of samples, k."""
        return len(self.points)

    @property
    def may_return(self) -> Tensor:
        """Which samples the region may hold: those inside the domain that no simulation has shown not to return."""
        return self.required_decrease < UNREACHABLE_DECREASE

    def take(self, index: Tensor | slice) -> "Samples":
        """The samples that an index, a mask or a slice selects."""
        return Samples(*(array[index] for array in self))

    def shortfall(self, gradient: Tensor) -> Shortfall:
        """How far a function with this gradient (k, n) is from falling fast enough at each sample."""
        amount = (gradient * self.velocity).sum(dim=1) + self.required_decrease
        has_schur_term = self.schur_rows.shape[1] > 0
        if not has_schur_term:
            return Shortfall(amount, self.velocity)
        on_gradient = self.schur_rows[:, :, :-1]
        constant = self.schur_rows[:, :, -1]
        schur_vector = (on_gradient * gradient[:, None]).sum(dim=2) + constant
        return Shortfall(
            amount=amount + schur_vector.square().sum(dim=1),
            by_gradient=self.velocity + 2 * (schur_vector[:, :, None] * on_gradient).sum(dim=1),
        )

    def violation(self, network: Network) -> Tensor:
        """A number for each sample that is positive if V is below the trained level there and falls too slowly."""
        value, gradient = network(self.points)
        return torch.minimum(self.shortfall(gradient).amount, TRAINED_LEVEL - value)


def concatenated(*parts: Samples) -> Samples:
    """Join several sets of samples into one, in the given order."""
    return Samples(*(torch.cat(arrays) for arrays in zip(*parts, strict=True)))
