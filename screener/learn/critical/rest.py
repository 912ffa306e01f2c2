"""Learning the quadratic on the *rest* of a large island's states, beside a network on one *critical* microgrid.

The certificate's function is V = N(c) + yᵀPy. The network N covers the critical microgrid's states c, its angle δ and
any ω, and y is the rest. The prover eliminates y by a Schur complement (see `prove.boxes.elimination`). That leaves a
*Schur term*, a quadratic form in ψ = (∇N/2, c, sin δ, 1 − cos δ) that bounds what y can add to V̇. N has to fall
faster than that. (The prover's ψ has ∇N in place of ∇N/2, which only scales the form's matrix.)

P is learned first, while N is still unknown, so a quadratic stands in for N. P should make the Schur term small, and
should also be low at the *targets*, the states that the region is to hold.
"""

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats
from screener.certificate.lyapunov import RestQuadratic
from screener.dynamics.equations import eigenvalues, jacobian
from screener.dynamics.model import Model
from screener.learn.coefficients import CriticalCoefficients
from screener.learn.critical.microgrid import CriticalMicrogrid
from screener.learn.ellipsoid.barrier import Barrier, Ellipsoid
from screener.learn.ellipsoid.candidates import reach_caps
from screener.learn.ellipsoid.descent import BARRIER_WEIGHTS, descend
from screener.learn.ellipsoid.goals import Goal, aimed_loss, log_highest_level
from screener.learn.ellipsoid.inequality import Inequality
from screener.learn.ellipsoid.start import feasible_start, linear_shape
from screener.learn.network.training import LEVEL_CEILING

_REST_LEVEL = 1.02 * LEVEL_CEILING  # the inequality holds up to this yᵀPy, a little above any level of V
_DECAY_SHARE = 0.05  # the inequality asks yᵀPy to decay at this share of the rate of the island's slowest mode
_RIM_POINTS = 24  # over which the Schur term is averaged

# The *critical channels* are the terms through which y acts on the critical angle's couplings. At their full strength
# no start may be found, so they begin weak and are raised in stages.
_FIRST_CRITICAL_SHARE = 0.02
_MOST_STAGES = 8
_RAISES = (1.0, 0.5, 0.25, 0.1, 0.0)  # shares of what is missing to full strength; a stage takes the first that fits
_STAGE_BARRIER_WEIGHT = 2.0  # high, which moves the ellipsoid away from the barrier and makes room for the next raise
_STAGE_STEPS_DIVISOR = 12  # a stage gets the budget of steps divided by this


def _rim_moments(microgrid: CriticalMicrogrid) -> Floats:
    """The mean of ψψᵀ on the rim of the quadratic that stands in for N, divided by that quadratic's decay rate.

    A second mean is added, with sin δ and 1 − cos δ linearised, because the Schur term must be small near the
    equilibrium too.
    """
    shape = microgrid.shape  # X: the stand-in is cᵀX⁻¹c, and its rim is where that is 1
    turns_rad = np.linspace(0, 2 * np.pi, _RIM_POINTS, endpoint=False)
    directions = np.column_stack([np.cos(turns_rad), np.sin(turns_rad)])[:, : len(shape)]
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    rim = directions @ np.linalg.cholesky(shape).T
    half_gradient = rim @ np.linalg.inv(shape)
    angle_rad = rim[:, 0]
    exact = np.column_stack([half_gradient, rim, np.sin(angle_rad), 1 - np.cos(angle_rad)])
    linearised = np.column_stack([half_gradient, rim, angle_rad, np.zeros_like(angle_rad)])
    psi = np.vstack([exact, linearised])
    return np.asarray(psi.T @ psi / (_RIM_POINTS * 2 * microgrid.decay_per_s))


def _goal(microgrid: CriticalMicrogrid, inequality: Inequality, forcing: Floats, targets: Floats) -> Goal:
    """The loss of P: the mean Schur term as a share of the microgrid's own decay, plus yᵀPy at the farthest target.

    `forcing` (n, len(c) + 2) gives all the rates at y = 0 from (c, sin δ, 1 − cos δ). The goal takes the Cholesky
    factor of P⁻¹, and the matrix (n, n) whose block for y the inequality needs to be positive definite.
    """
    critical = microgrid.states  # the positions of c among the states
    rest = inequality.rest  # the positions of y
    rest_forcing = torch.tensor(forcing)[rest]
    rest_targets = torch.tensor(targets)[:, rest]
    moments = torch.tensor(_rim_moments(microgrid))
    gradient_moments = moments[: len(critical), : len(critical)]

    def goal(root: Tensor, decay_matrix: Tensor) -> Tensor:
        coupling = torch.cat([-decay_matrix[rest][:, critical], rest_forcing], dim=1)  # between y and ψ
        through_rest = coupling.T @ torch.linalg.solve(inequality.rest_block(decay_matrix), coupling)
        mean_through_rest = (through_rest * moments).sum()
        schur_term = mean_through_rest - (decay_matrix[critical][:, critical] * gradient_moments).sum()
        target_level = log_highest_level(root, rest_targets).exp()
        return aimed_loss(root, (schur_term + target_level).log())

    return goal


def _raise_critical_share(barrier: Barrier, ellipsoid: Ellipsoid) -> None:
    """Make the barrier's critical channels as strong as this ellipsoid can bear."""
    inequality = barrier.inequality
    before = inequality.critical_share
    for share_of_missing in _RAISES:
        inequality.critical_share = before + share_of_missing * (1 - before)
        if barrier.is_feasible(ellipsoid):
            return


def _with_full_critical_channels(barrier: Barrier, ellipsoid: Ellipsoid, steps: int) -> Ellipsoid | None:
    """Raise the critical channels to full strength, reshaping the ellipsoid between stages. None if that stalls."""
    inequality = barrier.inequality
    for _ in range(_MOST_STAGES):
        before = inequality.critical_share
        _raise_critical_share(barrier, ellipsoid)
        if inequality.critical_share == 1:
            return ellipsoid
        if inequality.critical_share == before:
            return None
        ellipsoid = descend(barrier, ellipsoid, _STAGE_BARRIER_WEIGHT, steps // _STAGE_STEPS_DIVISOR)
    return None


def learn_rest_quadratic(
    model: Model, microgrid: CriticalMicrogrid, coefficients: CriticalCoefficients, targets: Floats, steps: int
) -> RestQuadratic | None:
    """A candidate for P, aimed at the `targets` (k, n). None if the microgrid is tied too strongly to the others."""
    decay_per_s = -_DECAY_SHARE * eigenvalues(model)[0].real
    inequality = Inequality(coefficients.channels, microgrid.states.tolist(), decay_per_s)
    inequality.critical_share = _FIRST_CRITICAL_SHARE
    rest = inequality.rest.numpy()
    goal = _goal(microgrid, inequality, coefficients.forcing, targets)
    barrier = Barrier(inequality, reach_caps(model, targets)[rest], goal)

    rest_jacobian = jacobian(model)[np.ix_(rest, rest)]
    start = feasible_start(barrier, rest_jacobian, linear_shape(rest_jacobian))
    if start is None:
        return None
    ellipsoid = _with_full_critical_channels(barrier, start, steps)
    if ellipsoid is None:
        return None
    for weight in BARRIER_WEIGHTS:
        ellipsoid = descend(barrier, ellipsoid, weight, steps // len(BARRIER_WEIGHTS))
    # The ellipsoid was optimised with its rim at the level 1.
    return RestQuadratic(
        critical=microgrid.states,
        quadratic=_REST_LEVEL * ellipsoid.quadratic,
        multipliers=_REST_LEVEL * ellipsoid.multipliers.numpy(),
        level=_REST_LEVEL,
        decay=decay_per_s,
    )
