"""Proved *funnels*, for the states that no large region holds.

A funnel is a small ellipsoid, far from the equilibrium, all of whose states are proved to flow into the *core*, the
island's ellipsoid around the equilibrium. `learn.funnels` proposes them, and the functions here have them proved.
"""

from screener.arrays import Floats
from screener.certificate.lyapunov import FunnelCertificate, SectorCertificate
from screener.learn.funnels import FunnelChain, balls_around
from screener.prove.proved import Proved
from screener.prove.prover import Prover
from screener.screening.coefficients import state_scale
from screener.screening.ellipsoids import first_proved
from screener.screening.warmup import warm_up_funnels

# A current limiter puts kinks in the dynamics, which only much smaller funnels get through. So more of them are tried,
# and one may cover just a part of the interval between two examined clearing times.
_SUBDIVISIONS_WITH_LIMITS = 8
_ATTEMPTS_FACTOR_WITH_LIMITS = 7


def prove_funnel_at(prover: Prover, core: SectorCertificate, state: Floats) -> Proved[FunnelCertificate] | None:
    """The largest of a few balls around one state (n,) that can be proved, if any."""
    warm_up_funnels(prover.model)
    return first_proved(prover, balls_around(state, state_scale(prover.field), core))


def prove_funnels_along(
    prover: Prover, core: SectorCertificate, path: Floats, attempts: int
) -> list[Proved[FunnelCertificate]]:
    """Overlapping funnels that cover a path (k, n) from its start, as far as `attempts` proofs can reach.

    A model with current limits gets a multiple of those attempts.
    """
    warm_up_funnels(prover.model)
    # The chain offers a funnel around one piece of the path at a time. It offers None once the path has ended, or its
    # shortest piece has been refused.
    subdivisions = 1
    if prover.model.limiters is not None:
        subdivisions = _SUBDIVISIONS_WITH_LIMITS
        attempts *= _ATTEMPTS_FACTOR_WITH_LIMITS
    chain = FunnelChain(path, state_scale(prover.field), core, subdivisions)
    funnels = []
    for _ in range(attempts):
        candidate = chain.next_candidate()
        if candidate is None:
            break
        proved = prover.prove(candidate)
        if proved is None:
            chain.shorten()
        else:
            funnels.append(proved)
            chain.advance()
    return funnels
