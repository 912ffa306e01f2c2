"""A record accepts only what the prover has proved, and only a verdict that those proofs support."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from released import released

from screener.certificate.lyapunov import SectorCertificate
from screener.dynamics.controls import Limiters
from screener.prove.prover import Prover
from screener.results.journal.line import encode_record
from screener.results.record import IslandRecord, Record, Row, Verdict


@pytest.fixture
def island():
    model, certificate = released(SectorCertificate)
    proof = Prover(model).prove(copy.deepcopy(certificate))
    return IslandRecord(model.microgrids, Verdict.SECURE, "", model, np.zeros(model.state_count), (proof,))


def test_a_proved_island_is_stored_with_its_margin(island):
    stored = island.as_stored()
    assert (stored.verdict, stored.margin, stored.certificates) == ("secure", 1.0, island.certificates)


def test_a_candidate_is_refused_whatever_the_verdict(island):
    with pytest.raises(TypeError, match="only certificates that the prover has proved"):
        replace(island, verdict=Verdict.UNPROVEN, proofs=(*island.proofs, *island.certificates))


def test_a_proof_for_another_model_is_refused(island):
    with pytest.raises(TypeError, match="for the island's model"):
        replace(island, model=replace(island.model, angle_rad=island.model.angle_rad + 1e-12))


@pytest.mark.parametrize("verdict", [Verdict.SECURE, Verdict.VIOLATION])
def test_a_proved_verdict_needs_a_region_that_holds_the_state(island, verdict):
    for unsupported in ({"proofs": ()}, {"initial_state": island.certificates[0].upper}, {"initial_state": None}):
        with pytest.raises(ValueError, match="no proved region"):
            replace(island, verdict=verdict, **unsupported)
        assert replace(island, verdict=Verdict.UNPROVEN, **unsupported).as_stored().verdict == "unproven"


def test_a_contingency_is_no_better_than_its_worst_island(island):
    with pytest.raises(ValueError, match="cannot be violation"):
        Record(Row("base", "base", Verdict.VIOLATION, islands=2), (island, replace(island, verdict=Verdict.UNPROVEN)))


def test_a_contingency_cannot_leave_an_island_out_or_raise_its_margin(island):
    with pytest.raises(ValueError, match="of 2 islands"):
        Record(Row("base", "base", Verdict.SECURE, islands=2), (island,))
    with pytest.raises(ValueError, match="more margin"):
        Record(Row("base", "base", Verdict.SECURE, margin=1.1, islands=1), (island,))
    without_proof = replace(island, verdict=Verdict.UNPROVEN, proofs=())
    with pytest.raises(ValueError, match="more margin"):
        Record(Row("base", "base", Verdict.UNPROVEN, margin=0.5, islands=1), (without_proof,))


def test_an_island_from_a_file_is_no_new_result(island):
    with pytest.raises(TypeError, match="just been screened"):
        Record(Row("base", "base", Verdict.SECURE, islands=1), (island.as_stored(),))


def test_numbers_that_changed_after_the_proof_are_not_written(island):
    record = Record(Row("base", "base", Verdict.SECURE, islands=1), (island,))
    assert encode_record(record)
    island.certificates[0].upper[0] *= 2
    with pytest.raises(TypeError, match="only certificates that the prover has proved"):
        encode_record(record)


def test_only_a_violation_at_a_current_limit_needs_no_region(island):
    count = len(island.microgrids)
    limiters = Limiters(limit_pu=np.full(count, 1e-3), coupling_pu=np.full(count, 0.01j))
    at_limit = replace(island.model, limiters=limiters)
    assert replace(island, verdict=Verdict.VIOLATION, model=at_limit, proofs=()).as_stored().verdict == "violation"
    with pytest.raises(ValueError, match="no proved region"):
        replace(island, model=at_limit, proofs=())
