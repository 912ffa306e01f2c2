"""Choosing the multipliers of an ellipsoid's matrix inequality, for a given shape.

The ellipsoid is xᵀX⁻¹x ≤ 1. Each *channel*, a nonlinear term with an input c, a column b and a slope of radius r,
takes r·(λ·XccᵀX + bbᵀ/λ) from the matrix D that has to stay positive definite (see `inequality`). A *dual* matrix G
says how much the objective suffers from a loss in each direction of D. Against G, the channel costs

    r·(λ·cᵀXGXc + bᵀGb/λ),

which is least for the multiplier λ that makes its two parts equal.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from screener.learn.ellipsoid.barrier import Barrier, Ellipsoid
from screener.learn.ellipsoid.inequality import Inequality

# These limits keep a multiplier finite and positive when a channel's input or output counts for nothing.
_LEAST_FORM = 1e-200
_LEAST_MULTIPLIER = 1e-30
_GREATEST_MULTIPLIER = 1e30

_STEP_SHARES = (1.0, 0.5, 0.2)  # of the way to the best multipliers, in their logarithms; tried in turn


class Balance(NamedTuple):
    """A multiplier for each channel, with the objective's curvature in it."""

    multipliers: Tensor
    curvature: Tensor  # in the multiplier's logarithm, at its best value; this equals the channel's least cost


def best_multipliers(inequality: Inequality, shape: Tensor, dual: Tensor) -> Balance:
    """The multipliers that cost least against the dual matrix G (n, n)."""
    shape = inequality.in_all_states(shape)
    inputs = inequality.input_products.forms(shape @ dual @ shape).clamp(min=_LEAST_FORM)  # cᵀXGXc
    outputs = inequality.output_products.forms(dual).clamp(min=_LEAST_FORM)  # bᵀGb
    multipliers = (outputs / inputs).sqrt().clamp(_LEAST_MULTIPLIER, _GREATEST_MULTIPLIER)
    cost_of_each_part = (inputs * outputs).sqrt() * inequality.slopes(shape).radius
    return Balance(multipliers, curvature=2 * cost_of_each_part)


def improved_multipliers(barrier: Barrier, ellipsoid: Ellipsoid, weight: float) -> Balance:
    """Move a feasible ellipsoid's multipliers towards their best values, as far as that lowers the objective."""
    shape, multipliers = ellipsoid
    decay_matrix = barrier.inequality.decay_matrix(shape, multipliers).requires_grad_()
    value = barrier.value_of_matrices(shape, decay_matrix, weight)
    assert value is not None
    dual = -torch.autograd.grad(value, decay_matrix)[0]
    best = best_multipliers(barrier.inequality, shape, (dual + dual.T) / 2)
    # G itself changes with the multipliers, so the whole step can overshoot.
    for share in _STEP_SHARES:
        trial = multipliers * (best.multipliers / multipliers) ** share
        if barrier.value(Ellipsoid(shape, trial), weight) < value.item():
            return Balance(trial, best.curvature)
    return Balance(multipliers, best.curvature)
