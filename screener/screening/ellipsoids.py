"""Proved regions of a quadratic Lyapunov function V = xᵀPx, around an island's equilibrium.

A matrix inequality proves such an ellipsoid for any number of states. The first one of an island is its *core*, on
which its other certificates rest. The inequality is cautious, so with few states branch and bound can often prove the
same V up to a higher level.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, SectorCertificate
from screener.dynamics.model import Model
from screener.learn.domain import domain_within
from screener.learn.ellipsoid.candidates import learn_ellipsoids
from screener.prove.proved import Kind, Proved
from screener.prove.prover import Prover
from screener.screening.coefficients import channel_coefficients

_DOMAIN_OVER_REACH = 1.01  # so that the boundary of the box of states does not touch the enlarged ellipsoid
_NEARLY_ALL = 0.99  # a proof that reaches this share of a candidate's level counts as reaching all of it


def first_proved(prover: Prover, candidates: Iterable[Kind]) -> Proved[Kind] | None:
    """The first of the candidates that the prover accepts, if any. The later ones are not tried."""
    for candidate in candidates:
        proved = prover.prove(candidate)
        if proved is not None:
            return proved
    return None


def within_current_limits(prover: Prover, candidate: SectorCertificate) -> SectorCertificate:
    """The candidate, shrunk if need be until no current reaches its limit in it. An ellipsoid's proof needs that."""
    level = prover.level_below_limits(candidate.function.quadratic)
    if not 0 < level < candidate.d_star:
        return candidate
    shrinking = np.sqrt(level / candidate.d_star)
    return replace(candidate, d_star=level, lower=shrinking * candidate.lower, upper=shrinking * candidate.upper)


def prove_best_ellipsoid(prover: Prover, targets: Floats, steps: int) -> Proved[SectorCertificate] | None:
    """Learn and prove an ellipsoid that is aimed at the states `targets` (k, n) or, if k is 0, has the most volume.

    `steps` is the optimiser's budget. None is returned if no candidate is proved.
    """
    candidates = learn_ellipsoids(prover.model, channel_coefficients(prover.field), targets, steps)
    return first_proved(prover, (within_current_limits(prover, candidate) for candidate in candidates))


def enlarged_candidate(model: Model, core: SectorCertificate, stretch: float) -> BoxCertificate:
    """The core's ellipsoid with every axis `stretch` times as long, for branch and bound to prove as far as it can."""
    # The box reaches equally far on both sides of the equilibrium, but is cut off before a magnitude falls to zero.
    domain = domain_within(model, _DOMAIN_OVER_REACH * stretch * core.upper)
    # V is quadratic, so stretching the axes multiplies the level by the square of the stretch.
    return BoxCertificate(core.function, stretch**2 * core.d_star, domain.lower, domain.upper, core)


def falls_short(d_star: float, candidate: BoxCertificate) -> bool:
    """Whether a proved level is clearly below the candidate's own, so that the dynamics or the budget limited it."""
    return d_star < _NEARLY_ALL * candidate.d_star
