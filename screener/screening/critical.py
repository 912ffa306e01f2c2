"""A proved region for an island with too many states for a network on all of them.

The network goes on the *critical* microgrid, which the event drives farthest, and a quadratic on the *rest* of the
states. The quadratic is learned first. The prover turns it into a *Schur factor*, a bound of what the rest can add to
V̇. The network is then trained to fall by more than that, on the critical microgrid's angle and any ω.
"""

from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import CriticalCertificate, SectorCertificate
from screener.learn.critical.microgrid import choose_critical_microgrid, critical_candidate, network_problem
from screener.learn.critical.rest import learn_rest_quadratic
from screener.learn.effort import Effort
from screener.learn.network.training import NetworkCandidate, NetworkTraining
from screener.prove.proved import Proved
from screener.prove.prover import Prover
from screener.screening.coefficients import critical_coefficients, schur_factor
from screener.screening.networks import train_and_prove

# A network on so few states gets the effort's budgets divided by these.
_RETRAININGS_DIVISOR = 2
_BOXES_DIVISOR = 4


def prove_critical_network(
    prover: Prover, core: SectorCertificate, targets: Floats, effort: Effort, rng: np.random.Generator
) -> Proved[CriticalCertificate] | None:
    """Learn and prove a region that holds as many of the states `targets` (k, n) as it can. None if a step fails.

    The targets are ordered outwards from the equilibrium. `core` is the island's ellipsoid around the equilibrium.
    """
    microgrid = choose_critical_microgrid(prover.model, targets)
    if microgrid is None:
        return None
    coefficients = critical_coefficients(prover.field, microgrid.states)
    rest = learn_rest_quadratic(prover.model, microgrid, coefficients, targets, effort.ellipsoid_steps)
    if rest is None:
        return None
    factor = schur_factor(prover.field, rest)
    if factor is None:
        return None

    def as_certificate(network: NetworkCandidate) -> CriticalCertificate:
        return critical_candidate(network, rest, core)

    def targets_held_then_margin(proof: Proved[CriticalCertificate]) -> tuple[int, float]:
        margins = proof.certificate.margin(targets)
        return int(np.count_nonzero(margins > 0)), float(margins.mean())

    effort = replace(effort, retrainings=effort.retrainings // _RETRAININGS_DIVISOR)
    training = NetworkTraining(network_problem(microgrid, targets, factor), effort, rng)
    proofs = train_and_prove(prover, training, as_certificate, effort, budget_boxes=effort.boxes // _BOXES_DIVISOR)
    return max(proofs, key=targets_held_then_margin, default=None)
