"""`verify` calls a certificate proved only when every piece of its proof, and its core, has been proved."""

from dataclasses import replace

import pytest

from screener.batch.check import CertificateCheck
from screener.batch.proof_pieces import PieceResult, StartedProof, finish_proofs
from screener.engines.task import Failure
from screener.prove.outcome import Outcome, Result

STARTED = CertificateCheck("c", 0, 0, "boxes", 2, 0, Result.PROVED)


def reply(result, *remaining):
    return PieceResult(Outcome(Result(result), result), 1.0, remaining)


REPLIES = {
    b"good": reply("proved"),
    b"bad": reply("refuted"),
    b"doubtful": reply("undecided"),
    b"leaves good ones": reply("proved", b"good", b"good"),
    b"leaves a bad one": reply("proved", b"good", b"bad", b"good"),
    b"endless": reply("proved", b"endless"),
    b"lost": Failure("the rank went away"),
}


class ScriptedEngine:
    """Answers each piece from REPLIES. Like a real engine, it has two pieces under way at a time."""

    def map(self, function, shared, items):
        while items:
            under_way = [items.popleft() for _ in range(min(2, len(items)))]
            for queued in under_way:
                yield queued, REPLIES[queued.piece]


def results(*proofs):
    return [check.result for check in finish_proofs(ScriptedEngine(), proofs, time_limit_s=10.0)]


@pytest.mark.parametrize(
    ("pieces", "result"),
    [
        ([b"good", b"leaves good ones"], "proved"),
        ([b"good", b"good", b"bad"], "refuted"),
        ([b"bad", b"good"], "refuted"),
        ([b"doubtful", b"good"], "undecided"),
        ([b"leaves a bad one"], "refuted"),
        ([b"good", b"lost"], "undecided"),
        ([b"endless"], "undecided"),
    ],
)
def test_a_proof_is_as_good_as_its_worst_piece(pieces, result):
    assert results(StartedProof(STARTED, tuple(pieces))) == [result]


def test_one_proofs_failure_drops_no_piece_of_another():
    assert results(StartedProof(STARTED, (b"bad",) * 3), StartedProof(STARTED, (b"bad",))) == ["refuted", "refuted"]


def test_a_certificate_is_no_better_than_the_core_of_its_own_island():
    on_its_core = StartedProof(replace(STARTED, certificate=1), (b"good",), core=0)
    proofs = [StartedProof(STARTED, (b"good",)), on_its_core, StartedProof(STARTED, (b"bad",)), on_its_core]
    assert results(*proofs) == ["proved", "proved", "refuted", "refuted"]
