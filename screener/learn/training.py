"""Growing a network's region while its counterexamples hold it back, by Levenberg-Marquardt steps."""

import torch
from torch import Tensor

from screener.learn.network import Network
from screener.learn.samples import GUARD_LEVEL, Sampler, Samples, joined

_WON_LEVEL = 0.85  # a sample that returns pulls V down to this
_LOST_LEVEL = 2.5  # one that does not pushes V up to this, which spares the prover boxes
_GIVE_UP = 0.3  # the pull weakens beyond this excess, or else hopeless samples would dominate
_LOST_WORTH = 0.03
_FAR_WORTH = 0.15
_TARGET_WORTH = 1.0


class Loss:
    """A sum of squares: of V's excess over what each sample wants, of the violations, and of the roughness."""

    def __init__(self, sampler: Sampler, targets: Samples, penalty: float, roughness: float) -> None:
        count = len(sampler.crowd.demand)
        worth = [
            torch.where(sampler.crowd.winnable, 1.0, _LOST_WORTH) / count,
            torch.full_like(sampler.far.demand, 5 * _FAR_WORTH / count),
            targets.winnable * _TARGET_WORTH / max(len(targets.demand), 1),
            torch.zeros(len(sampler.inner.demand) + len(sampler.hard.demand)),
        ]
        self._samples = joined(sampler.crowd, sampler.far, targets, sampler.inner, sampler.hard)
        self._worth, self._penalty, self._roughness = torch.cat(worth), penalty / count, roughness
        self._scale = torch.where(self._samples.winnable, 1.0, -1.0) / _GIVE_UP
        self._aim = torch.where(self._samples.winnable, _WON_LEVEL, _LOST_LEVEL)

    def _terms(self, network: Network) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        value, gradient = network(self._samples.points)
        (rise, directions), room = self._samples.rise(gradient), GUARD_LEVEL - value
        return ((value - self._aim) * self._scale).relu(), torch.minimum(rise, room).relu(), rise < room, directions

    def __call__(self, network: Network) -> float:
        excess, violation, _, _ = self._terms(network)
        rough = network.roughness()[0]
        return float(
            self._worth @ excess.square().log1p()
            + self._penalty * violation @ violation
            + self._roughness * rough @ rough
        )

    def normal_equations(self, network: Network) -> tuple[Tensor, Tensor]:
        """JᵀJ and Jᵀr."""
        excess, violation, by_slope, directions = self._terms(network)
        wanted, broken = (excess * self._worth).nonzero()[:, 0], violation.nonzero()[:, 0]
        pull, push = (self._worth / (1 + excess.square()))[wanted].sqrt(), self._penalty**0.5
        by_slope = by_slope[broken]
        directions = directions[broken] * (push * by_slope)[:, None]
        rough, by_rough = network.roughness()
        rows = network.jacobian(
            self._samples.points[torch.cat([wanted, broken])],
            torch.cat([torch.zeros(len(wanted), network.states), directions]),
            torch.cat([pull * self._scale[wanted], -push * ~by_slope]),
        )
        residuals = torch.cat([pull * excess[wanted], push * violation[broken]])
        return (
            rows.T @ rows + self._roughness * by_rough.T @ by_rough,
            residuals @ rows + self._roughness * rough @ by_rough,
        )


def descend(network: Network, loss: Loss, steps: int, damping: float) -> tuple[Network, float]:
    """Take so many steps. Returns the network, and the damping to go on with."""
    current, identity = loss(network), torch.eye(len(network.vector), dtype=torch.float64)
    for _ in range(steps):
        matrix, gradient = (part.double() for part in loss.normal_equations(network))
        for _ in range(8):
            root, failed = torch.linalg.cholesky_ex(matrix + damping * identity)
            trial = Network(
                network.states, network.vector - torch.cholesky_solve(gradient[:, None], root)[:, 0].float()
            )
            if not failed and (value := loss(trial)) < current:
                network, current, damping = trial, value, max(damping / 3, 1e-6)
                break
            damping = min(damping * 4, 1e4)
    return network, damping
