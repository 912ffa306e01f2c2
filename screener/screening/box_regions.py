"""The large regions of an island with few states and ideal sources, which branch and bound proves.

First the quadratic of the *core*, the island's proved ellipsoid, is raised to the highest level that boxes of states
prove. Then one network on all the states is grown beyond it. What a similar island lends is tried before anything is
sought anew, if possible by the one proof that covers every model near the lender's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate, Certificate, SectorCertificate
from screener.certificate.volume import adds_share_of_volume
from screener.learn.effort import Effort
from screener.learn.ellipsoid.candidates import no_targets
from screener.learn.network.training import NetworkProblem
from screener.prove.proved import Proved
from screener.prove.prover import Prover
from screener.screening.ellipsoids import enlarged_candidate, falls_short
from screener.screening.networks import prove_network
from screener.screening.offers import LEAST_BORROWED_SHARE, Loan, Offers, first_of_kind

_CORE_STRETCH = 3.0  # branch and bound tries to make the core's axes this many times as long
_CORE_BOXES_DIVISOR = 4  # its budget for that is the effort's boxes divided by this
_LEAST_LEVEL_GAIN = 1.01  # the raised level is kept only if it exceeds the core's d* by this factor
_LEAST_VOLUME_GAIN = 0.05  # the share of volume that a network must add to the quadratics' to be kept

# A proof for all models near the lender's must keep this share of the lender's d*. Otherwise the island has its own.
_LEAST_TOLERANT_SHARE = 0.97


class BoxRegions(NamedTuple):
    """What is proved beyond an island's core."""

    proofs: Sequence[Proved[BoxCertificate]]
    # The P of the largest proved region xᵀPx < 1, if a network on all states could enlarge it. Otherwise None.
    quadratic_to_grow: Floats | None


def _prove_near_lender(
    prover: Prover, core: SectorCertificate, loan: Loan, budget_boxes: int, *, with_units: bool
) -> Proved[BoxCertificate] | None:
    """Prove the lender's network, or its raised quadratic, for all models near its own. None if that loses too much."""
    borrowed = first_of_kind(BoxCertificate, loan.certificates, with_units=with_units)
    if borrowed is None or loan.lender is None:
        return None
    # Such a proof is shared only by islands with the lender's core.
    if not np.array_equal(core.function.quadratic, borrowed.core.function.quadratic):
        return None
    proved = prover.prove_within_tolerance(
        replace(borrowed, core=core), loan.lender, budget_boxes, _LEAST_TOLERANT_SHARE
    )
    if proved is not None and proved.certificate.d_star >= _LEAST_TOLERANT_SHARE * borrowed.d_star:
        return proved
    return None


def _networks(
    prover: Prover,
    core: SectorCertificate,
    problem: NetworkProblem,
    offers: Offers,
    effort: Effort,
    rng: np.random.Generator,
) -> Iterator[Proved[BoxCertificate] | None]:
    """Yield the result of each way to a network, the cheapest first: offered ones, a retrained one, and new ones."""
    yield _prove_near_lender(prover, core, offers.loan, effort.boxes, with_units=True)
    offered = offers.of_kind(BoxCertificate, with_units=True)
    for network in offered:
        proved = prover.prove_highest_level(replace(network, core=core), effort.boxes, LEAST_BORROWED_SHARE).proved
        if proved is not None and proved.certificate.d_star >= LEAST_BORROWED_SHARE * network.d_star:
            yield proved
    if offered:
        yield prove_network(prover, core, problem, effort, rng, start=offered[-1])
    for _ in range(effort.seeds):
        yield prove_network(prover, core, problem, effort, rng)


def prove_box_regions(
    prover: Prover, core: SectorCertificate, offers: Offers, effort: Effort, rng: np.random.Generator
) -> BoxRegions:
    """Raise the core's level, and add the first network that adds enough volume."""
    candidate = enlarged_candidate(prover.model, core, _CORE_STRETCH)
    budget_boxes = effort.boxes // _CORE_BOXES_DIVISOR
    raised = _prove_near_lender(prover, core, offers.loan, budget_boxes, with_units=False)
    if raised is None:
        raised = prover.prove_highest_level(candidate, budget_boxes).proved
    proofs = []
    largest: Certificate = core
    if raised is not None and raised.certificate.d_star > _LEAST_LEVEL_GAIN * core.d_star:
        proofs.append(raised)
        largest = raised.certificate

    # If nothing but the candidate's own size stops the quadratic, a network could only win by a larger domain.
    if prover.model.state_count > effort.network_states or not falls_short(largest.d_star, candidate):
        return BoxRegions(proofs, None)
    problem = NetworkProblem(prover.model, largest.function.quadratic / largest.d_star, no_targets(prover.model))
    for network in _networks(prover, core, problem, offers, effort, rng):
        if network is not None and adds_share_of_volume(network.certificate, largest, _LEAST_VOLUME_GAIN):
            proofs.append(network)
            break
    return BoxRegions(proofs, problem.quadratic)
