"""`screener merge` of results that were made under older rules.

A merge is given no study, so it finds the files as `screener verify` does. It then carries on like a run that is asked
for no further contingency: `older_results` checks each result, and those that disagree are screened again.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from screener.batch.audit.inputs import find_inputs
from screener.batch.describe import describe_study
from screener.batch.older_results import review_older_results
from screener.batch.prover_choice import solver_for
from screener.batch.request import RunOptions, RunRequest
from screener.batch.run import finish_request
from screener.engines.local import local_engine
from screener.errors import InputError
from screener.results.provenance import Provenance
from screener.results.rules import RULES
from screener.results.store import Store
from screener.study.study import Study

_TIME_LIMIT_S = 3600.0  # for screening one contingency again, and for dReal to confirm one of its certificates


def _publish_by_todays_rules(store: Store, study: Study, provenance: Provenance) -> None:
    """Compare the store's older results with the study, screen again those that disagree, and publish the table."""

    ids = [contingency.id for contingency in study.contingencies]
    provenance = replace(provenance, ids=ids, atlas=describe_study(study), rules=RULES)
    store.restate(provenance)
    options = RunOptions(
        only=(),
        effort=provenance.effort,
        overwrite=False,
        prover=provenance.prover,
        proof_time_limit_s=_TIME_LIMIT_S,
        contingency_time_limit_s=_TIME_LIMIT_S,
    )
    with local_engine() as engine:
        rejected_ids = review_older_results(engine, store.results, study)
        wanted = [contingency for contingency in study.contingencies if contingency.id in rejected_ids]
        solver = solver_for(provenance.prover, _TIME_LIMIT_S) if wanted else None  # dReal need not be here otherwise
        finish_request(engine, store, RunRequest(study, wanted, options, solver, provenance))


def publish_with_older_results(store: Store, provenance: Provenance, inputs: Sequence[Path]) -> None:
    """Publish a store that holds results from older rules. `provenance` has the newest rules of any of its results."""

    found = find_inputs([store.path, *inputs], provenance)
    if found.study is not None:
        _publish_by_todays_rules(store, found.study, provenance)
        return

    # Without the study nothing can be checked, so the table keeps the older rules' number.
    problem = f"{found.missing_in_words}, so the results of an earlier release cannot be checked by today's rules"
    remedy = "merge them in the study's directory"
    if store.results.rules_held() - {provenance.rules}:
        raise InputError(f"{store.path}: {problem}, nor be joined with newer ones; {remedy}")
    logging.getLogger(__name__).warning("%s keeps rules %d: %s; %s", store.path, provenance.rules, problem, remedy)
    store.restate(provenance)
    store.publish()
