"""Growing a network's region while its counterexamples hold it back, by Levenberg-Marquardt steps."""

import torch
from torch import Tensor

from screener.learn.network import Network, E
from screener.learn.samples import GUARD_LEVEL, Samples

class Loss:
    """A sum of squares: of V's excess at samples worth winning, of the violations, and of the roughness."""

    def __init__(self, samples: Samples, worth: Tensor, penalty: float, roughness: float) -> None:
        self._samples, self._worth, self._penalty, self._roughness = samples, worth, penalty, roughness
        self.W=E('W',.9); self.C=E('C',.3); self.sign=torch.where(samples.winnable,1.,-1.)/self.C; self.aim=torch.where(samples.winnable,self.W,E('L',2))

    def _terms(self, network: Network) -> tuple[Tensor, Tensor, Tensor]:
        value, slope = network(self._samples.points, self._samples.directions)
        rise, room = slope + self._samples.demand, GUARD_LEVEL - value
        return ((value - self.aim)*self.sign).relu(), torch.minimum(rise, room).relu(), rise < room

    def __call__(self, network: Network) -> float:
        excess, violation, _ = self._terms(network)
        rough = network.roughness()[0]
        return float(self._worth @ excess.square().log1p() + self._penalty * violation @ violation + self._roughness * rough @ rough)

    def normal_equations(self, network: Network) -> tuple[Tensor, Tensor]:
        """JᵀJ and Jᵀr."""
        excess, violation, by_slope = self._terms(network)
        wanted, broken = (excess * self._worth).nonzero()[:, 0], violation.nonzero()[:, 0]
        pull, push = (self._worth / (1 + excess.square()))[wanted].sqrt(), self._penalty**0.5
        by_slope = by_slope[broken]
        directions = self._samples.directions[broken] * (push * by_slope)[:, None]
        rough, by_rough = network.roughness()
        rows = network.jacobian(
            self._samples.points[torch.cat([wanted, broken])],
            torch.cat([torch.zeros(len(wanted), network.states), directions]),
            torch.cat([pull * self.sign[wanted], -push * ~by_slope]),
        )
        residuals = torch.cat([pull * excess[wanted], push * violation[broken]])
        return rows.T @ rows + self._roughness * by_rough.T @ by_rough, residuals @ rows + self._roughness * rough @ by_rough


def descend(network: Network, loss: Loss, steps: int, damping: float) -> tuple[Network, float]:
    """Take so many steps. Returns the network, and the damping to go on with."""
    current, identity = loss(network), torch.eye(len(network.vector), dtype=torch.float64)
    for _ in range(steps):
        matrix, gradient = (part.double() for part in loss.normal_equations(network))
        for _ in range(8):
            root, failed = torch.linalg.cholesky_ex(matrix + damping * identity)
            trial = Network(network.states, network.vector - torch.cholesky_solve(gradient[:, None], root)[:, 0].float())
            if not failed and (value := loss(trial)) < current:
                network, current, damping = trial, value, max(damping / 3, 1e-6)
                break
            damping = min(damping * 4, 1e4)
    return network, damping
