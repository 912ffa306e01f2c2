"""The loop of training a Lyapunov network, proving it, and training it again on the prover's counterexamples.

A network is trained for the region V < 1. The prover then finds the highest level d* up to which it can prove the
network, by branch and bound over *boxes* of states. If that level is well below 1, the states that held it back go to
the learner. Every certificate with a network rests on a *core*, a proved ellipsoid around the equilibrium.
"""

from collections.abc import Callable

import numpy as np

from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate
from screener.certificate.volume import added_volume
from screener.learn.effort import Effort
from screener.learn.network.training import LEVEL_CEILING, NetworkCandidate, NetworkProblem, NetworkTraining
from screener.prove.proved import Proved
from screener.prove.prover import BoxedKind, Prover

_GOOD_LEVEL = 0.92  # a network that is proved up to this d* is not trained again


def train_and_prove(
    prover: Prover,
    training: NetworkTraining,
    as_certificate: Callable[[NetworkCandidate], BoxedKind],
    effort: Effort,
    budget_boxes: int,
) -> list[Proved[BoxedKind]]:
    """Alternate training and proving, until the level is good or the effort is spent. Returns all that was proved.

    `as_certificate` turns a trained network into the claim that the prover is to check. `budget_boxes` is the most
    boxes for each proof. A proof that uses all of `effort.boxes` makes the learner smooth the network.
    """
    proofs = []
    for _ in range(1 + effort.retrainings):
        search = prover.prove_highest_level(as_certificate(training.next_candidate()), budget_boxes)
        if search.proved is not None:
            proofs.append(search.proved)
        if search.d_star >= _GOOD_LEVEL:
            break
        training.take_counterexamples(search.counterexamples, ran_out_of_boxes=search.boxes >= effort.boxes)
    return proofs


def prove_network(
    prover: Prover,
    core: SectorCertificate,
    problem: NetworkProblem,
    effort: Effort,
    rng: np.random.Generator,
    start: Certificate | None = None,
) -> Proved[BoxCertificate] | None:
    """Learn and prove a network on all of an island's states, from the function of `start` or from a random one.

    Of the versions that were proved, the one that holds most of the states `problem.targets` is returned, and among
    equals the largest. None is returned if no version was proved.
    """

    def as_certificate(network: NetworkCandidate) -> BoxCertificate:
        # `LEVEL_CEILING`, a little above 1, is the highest d* that the prover is to try.
        return BoxCertificate(network.function, LEVEL_CEILING, network.domain.lower, network.domain.upper, core)

    def targets_held_then_volume(proof: Proved[BoxCertificate]) -> tuple[int, float]:
        margins = proof.certificate.margin(problem.targets)
        return int(np.count_nonzero(margins > 0)), added_volume(proof.certificate)

    training = NetworkTraining(problem, effort, rng, start)
    proofs = train_and_prove(prover, training, as_certificate, effort, budget_boxes=effort.boxes)
    return max(proofs, key=targets_held_then_volume, default=None)
