"""The loss on which a Lyapunov network is trained, and the Levenberg-Marquardt steps that lower it.

The network's region is V < 1. The loss has three parts:

    Σ weight·log(1 + excess²)  +  penalty·Σ violation²  +  roughness weight·Σ roughness²

- A sample's *excess* is how far V is on the wrong side of the level that the sample wants: low if its simulation
  returns, and high if it does not. This part grows the region. The logarithm keeps hopeless samples from dominating.
- A sample's *violation* is positive if V is low there and does not fall fast enough. This part keeps the region
  provable.
- A hidden unit's *roughness* measures its third derivative. This part keeps the proof cheap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from screener.learn.network.function import Network
from screener.learn.network.samples import TRAINED_LEVEL, Samples, concatenated
from screener.learn.network.training_set import UNIFORM_PER_DOMAIN_SAMPLE, TrainingSet

_RETURNING_LEVEL = 0.85  # a sample that returns pulls V down to this
_NON_RETURNING_LEVEL = 2.5  # a sample that does not return pushes V up to this
_EXCESS_UNIT = 0.3  # the difference of V that is an excess of 1; beyond it, a sample's pull weakens

# The weights of the excess, each for a whole group of samples. The uniform samples that return have the weight 1.
_UNIFORM_NON_RETURNING_WEIGHT = 0.03
_DOMAIN_NON_RETURNING_WEIGHT = 0.15
_TARGET_WEIGHT = 1.0

# Levenberg-Marquardt's damping falls after a step that lowers the loss, and rises after one that does not.
_DAMPING_DIVISOR = 3
_DAMPING_FACTOR = 4
_LEAST_DAMPING = 1e-6
_GREATEST_DAMPING = 1e4
_TRIALS_PER_STEP = 8


class _Residuals(NamedTuple):
    """What the loss needs to know of each of its k samples."""

    excess: Tensor  # (k,)
    violation: Tensor  # (k,): the lesser of V's shortfall in falling, and its distance below the trained level
    is_shortfall: Tensor  # (k,): whether the violation is the first of those two
    shortfall_by_gradient: Tensor  # (k, n): the shortfall's derivative in ∇V


class NormalEquations(NamedTuple):
    """The Gauss-Newton model of the loss, from its weighted residuals r and their Jacobian J in the parameters."""

    matrix: Tensor  # JᵀJ
    gradient: Tensor  # Jᵀr


class Loss:
    """The loss on the present samples of a training set, and on `targets`, which the region should hold above all."""

    def __init__(self, samples: TrainingSet, targets: Samples, penalty: float, roughness_weight: float) -> None:
        # `uniform` fills the region and a shell around it. `non_returning` holds what does not return among draws from
        # the whole domain, which number count / UNIFORM_PER_DOMAIN_SAMPLE. `inner` lies near the equilibrium.
        count = samples.uniform.size
        domain_weight = UNIFORM_PER_DOMAIN_SAMPLE * _DOMAIN_NON_RETURNING_WEIGHT / count
        self._samples = concatenated(
            samples.uniform, samples.non_returning, targets, samples.inner, samples.counterexamples
        )
        weights_by_group = [
            torch.where(samples.uniform.may_return, 1.0, _UNIFORM_NON_RETURNING_WEIGHT) / count,
            torch.full((samples.non_returning.size,), domain_weight),
            torch.where(targets.may_return, _TARGET_WEIGHT, 0.0) / max(targets.size, 1),
            torch.zeros(samples.inner.size + samples.counterexamples.size),  # these count only by their violations
        ]
        self._excess_weights = torch.cat(weights_by_group)
        self._penalty = penalty / count
        self._roughness_weight = roughness_weight
        may_return = self._samples.may_return  # a mask: inside the domain, and not known to fail to return
        self._wanted_level = torch.where(may_return, _RETURNING_LEVEL, _NON_RETURNING_LEVEL)
        self._excess_by_value = torch.where(may_return, 1.0, -1.0) / _EXCESS_UNIT
        self._latest: tuple[Network, _Residuals] | None = None

    def _residuals(self, network: Network) -> _Residuals:
        """The residuals of a network. The latest are kept, since a step starts from the trial that was accepted."""
        if self._latest is None or self._latest[0] is not network:
            self._latest = (network, self._new_residuals(network))
        return self._latest[1]

    def _new_residuals(self, network: Network) -> _Residuals:
        value, gradient = network(self._samples.points)
        shortfall = self._samples.shortfall(gradient)
        below_level = TRAINED_LEVEL - value
        return _Residuals(
            excess=((value - self._wanted_level) * self._excess_by_value).relu(),
            violation=torch.minimum(shortfall.amount, below_level).relu(),
            is_shortfall=shortfall.amount < below_level,
            shortfall_by_gradient=shortfall.by_gradient,
        )

    def __call__(self, network: Network) -> float:
        """The loss of a network."""
        residuals = self._residuals(network)
        roughness = network.roughness()
        of_excess = self._excess_weights @ residuals.excess.square().log1p()
        of_violations = (self._penalty * residuals.violation) @ residuals.violation
        of_roughness = (self._roughness_weight * roughness) @ roughness
        return float(of_excess + of_violations + of_roughness)

    def normal_equations(self, network: Network) -> NormalEquations:
        """Linearise the loss at a network. Only the samples with an excess or a violation have a residual."""
        excess, violation, is_shortfall, shortfall_by_gradient = self._residuals(network)

        # Near the present excess e₀, log(1 + e²) changes like e²/(1 + e₀²).
        exceeding = (excess * self._excess_weights).nonzero()[:, 0]
        excess_scale = (self._excess_weights / (1 + excess.square()))[exceeding].sqrt()
        excess_by_value = excess_scale * self._excess_by_value[exceeding]
        excess_by_gradient = torch.zeros(len(exceeding), network.states)

        # A violation depends either on ∇V alone or on V alone.
        violating = violation.nonzero()[:, 0]
        violation_scale = self._penalty**0.5
        on_gradient = is_shortfall[violating]
        violation_by_value = torch.where(on_gradient, 0.0, -violation_scale)
        gradient_scale = torch.where(on_gradient, violation_scale, 0.0)
        violation_by_gradient = shortfall_by_gradient[violating] * gradient_scale[:, None]

        residuals = torch.cat([excess_scale * excess[exceeding], violation_scale * violation[violating]])
        jacobian = network.jacobian(
            points=self._samples.points[torch.cat([exceeding, violating])],
            directions=torch.cat([excess_by_gradient, violation_by_gradient]),
            value_factors=torch.cat([excess_by_value, violation_by_value]),
        )
        roughness_jacobian = network.roughness_jacobian()
        rows = jacobian.numpy()
        of_samples = torch.from_numpy(rows.T @ rows)  # numpy works out only one half of this symmetric matrix
        return NormalEquations(
            matrix=of_samples + (self._roughness_weight * roughness_jacobian.T) @ roughness_jacobian,
            gradient=residuals @ jacobian + (self._roughness_weight * network.roughness()) @ roughness_jacobian,
        )


class Descent(NamedTuple):
    """The result of some Levenberg-Marquardt steps."""

    network: Network
    damping: float  # to go on with


def descend(network: Network, loss: Loss, steps: int, damping: float) -> Descent:
    """Lower the loss by so many Levenberg-Marquardt steps. Their equations are solved in double precision."""
    lowest_loss = loss(network)
    identity = torch.eye(len(network.vector), dtype=torch.float64)
    for _ in range(steps):
        equations = loss.normal_equations(network)
        matrix = equations.matrix.double()
        gradient = equations.gradient.double()
        for _ in range(_TRIALS_PER_STEP):
            root, failed = torch.linalg.cholesky_ex(matrix + damping * identity)
            if not failed:
                step = torch.cholesky_solve(gradient[:, None], root)[:, 0].float()
                trial = Network(network.states, network.vector - step)
                trial_loss = loss(trial)
                if trial_loss < lowest_loss:
                    network = trial
                    lowest_loss = trial_loss
                    damping = max(damping / _DAMPING_DIVISOR, _LEAST_DAMPING)
                    break
            damping = min(damping * _DAMPING_FACTOR, _GREATEST_DAMPING)
    return Descent(network, damping)
