"""Screening one contingency. Workers call `screen` once for each, and store the record that it returns.

`aftermath` states the islands that the event leaves. For each that has a microgrid and an equilibrium, `island` tries
to prove that it gets there. The record depends only on the arguments, apart from the time that it took.
"""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TypeAlias

import numpy as np

from screener.certificate.lyapunov import Certificate, LocalCertificate
from screener.dynamics.model import Model
from screener.grid.contingencies import Contingency
from screener.learn.effort import Effort
from screener.prove.smt.solver import Solver
from screener.results.record import IslandRecord, Record, Verdict
from screener.screening.aftermath import aftermath_of
from screener.screening.baselines import certifier_for
from screener.screening.explaining import explanation_of
from screener.screening.families import NOTHING_TO_REUSE, Family, ReusableCertificates, offered_to
from screener.screening.island import screen_island
from screener.screening.local_networks import first_candidate, trains_every_island, trains_quickly
from screener.screening.offers import Loan, Offers
from screener.screening.planning_numbers import with_planning_numbers
from screener.screening.row import summary_row
from screener.screening.verdict import NO_STEADY_STATE, PostEventIsland, slips_in_words
from screener.screening.warmup import working_time_s
from screener.study.study import Study

# What an earlier table holds for a contingency, by the names of each island's states.
EarlierCertificates: TypeAlias = Mapping[tuple[str, ...], Sequence[Certificate]]
NO_EARLIER_TABLE: EarlierCertificates = MappingProxyType({})

# Most contingencies borrow the intact system's network, so that one is worth so many times the rounds of training.
_INTACT_ROUNDS_FACTOR = 1.5


def _generator_for(event: Contingency) -> np.random.Generator:
    """Random numbers that depend only on the contingency's id, and so not on which worker screens it, or when."""
    return np.random.default_rng(list(hashlib.sha256(event.id.encode()).digest()))


def _may_train(
    study: Study, event: Contingency, island: PostEventIsland, of_family: Loan | None, effort: Effort
) -> bool:
    """Whether an island trains local networks if it cannot borrow any. `of_family` is None for a family's first."""
    is_affordable = trains_every_island(island.model, len(study.contingencies), effort)
    if event.kind == "base":
        return True
    if of_family is None:
        return is_affordable or (not island.violations and trains_quickly(island.model))
    # Training that has failed for the family's first would fail again.
    return is_affordable and any(isinstance(certificate, LocalCertificate) for certificate in of_family.certificates)


def screen(
    study: Study,
    event: Contingency,
    effort: Effort,
    borrowed: ReusableCertificates = NOTHING_TO_REUSE,
    solver: Solver | None = None,
    refused: Collection[str] = (),
    earlier: EarlierCertificates = NO_EARLIER_TABLE,
) -> Record:
    """Screen every island that the event leaves. The contingency takes its worst island's verdict.

    `borrowed` offers certificates of similar islands, each of which is proved anew before it is used. `solver` is
    dReal, with which the published method looks for counterexamples. `refused` holds the digests of certificates that
    dReal did not confirm in an earlier screening of this event, and that must be left out. `earlier` is offered
    like `borrowed`.
    """
    started_s = working_time_s()
    point = study.points[event.scenario]
    aftermath = aftermath_of(study, event)
    rng = _generator_for(event)  # the islands draw from it in turn
    if event.kind == "base":
        effort = replace(effort, rounds=round(_INTACT_ROUNDS_FACTOR * effort.rounds))
    records = []
    for island in aftermath.microgrid_islands:
        if island.dynamics is None:
            assert island.transient is not None
            detail = "; ".join([NO_STEADY_STATE, *slips_in_words(island.transient.slipping)])
            records.append(IslandRecord(island.microgrids, Verdict.NO_EQUILIBRIUM, detail))
        else:
            certifier = certifier_for(study.method, island.dynamics.model, effort, rng, solver)
            may_train = _may_train(study, event, island.dynamics, borrowed.get(island.family), effort)
            offers = Offers(
                loan=offered_to(island.family, borrowed, point),
                from_earlier_table=earlier.get(island.dynamics.model.state_names, ()),
                may_train_local_networks=may_train,
            )
            records.append(screen_island(island.dynamics, certifier, offers, refused))
    row = with_planning_numbers(summary_row(aftermath, records), point, aftermath)
    explanation = explanation_of(point, aftermath)
    return Record(replace(row, seconds=working_time_s() - started_s), tuple(records), explanation)


def first_local_networks(
    study: Study, event: Contingency, family: Family, effort: Effort, earlier: EarlierCertificates = NO_EARLIER_TABLE
) -> tuple[Model, LocalCertificate] | None:
    """The model of one of the event's islands, and its earlier or newly trained local networks. None if it gets none.

    They are not yet proved.
    """
    if study.method.name in ("paper", "quadratic"):
        return None
    for island in aftermath_of(study, event).microgrid_islands:
        dynamics = island.dynamics
        if island.family == family and dynamics is not None and dynamics.can_be_proved:
            for certificate in earlier.get(dynamics.model.state_names, ()):
                if isinstance(certificate, LocalCertificate):
                    return dynamics.model, certificate
            candidate = first_candidate(dynamics.model, effort, _generator_for(event))
            return None if candidate is None else (dynamics.model, candidate)
    return None
