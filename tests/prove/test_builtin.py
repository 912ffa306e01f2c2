"""Every way to a verdict of `proved` makes every check: at once, as a plan for `verify`, and as a search for d*."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from released import KINDS, released
from spoilers import SPOILERS
from systems import all_converge

from screener.certificate.lyapunov import (
    HEADROOM,
    BoxCertificate,
    Certificate,
    CriticalCertificate,
    FunnelCertificate,
    Lyapunov,
    SectorCertificate,
)
from screener.prove.builtin import check_certificate
from screener.prove.outcome import Outcome, Result
from screener.prove.pieces import BoxPiece, Progress
from screener.prove.plan import plan
from screener.prove.prover import Prover
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Solver

WITH_CORE = [BoxCertificate, CriticalCertificate, FunnelCertificate]
DREAL = Solver("never started")


def finish(progress):
    """The first outcome that is not `proved`, of a piece and of all that it leaves."""
    for piece in progress.left:
        outcome = finish(piece.work())
        if not outcome.proved:
            return outcome
    return progress.outcome


def outcomes(model, certificate):
    return [check_certificate(model, certificate), finish(plan(model, certificate, None).progress)]


def assert_refused_in_every_way(model, certificate, words=""):
    for outcome in outcomes(model, certificate):
        assert not outcome.proved
        assert words in outcome.detail
    assert Prover(model).prove(certificate) is None


@pytest.mark.parametrize("kind", KINDS)
def test_released_certificates_are_proved(kind):
    model, certificate = released(kind)
    assert all(outcome.proved for outcome in outcomes(model, certificate))
    assert Prover(model).prove(certificate).certificate is certificate


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("kind", KINDS)
def test_spoiled_certificates_are_refused(kind, spoiler):
    model, certificate = released(kind)
    assert_refused_in_every_way(model, SPOILERS[spoiler](certificate))


def beyond_the_headroom(certificate):
    """The same claim, in a form whose V no reader could compute well enough."""
    function = certificate.function
    if isinstance(certificate, SectorCertificate | FunnelCertificate):
        return replace(certificate, upper=certificate.upper + 1e6)
    # Two units that cancel. They are small enough to leave the allowances of branch and bound small.
    cancelling = replace(
        function,
        weights=np.pad(function.weights, ((0, 2), (0, 0))),
        bias=np.append(function.bias, [1e3, 1e3]),
        output=np.append(function.output, np.array([1e3, -1e3]) * certificate.d_star),
    )
    return replace(certificate, function=cancelling)


@pytest.mark.parametrize("kind", KINDS)
def test_the_headroom_is_checked(kind):
    model, certificate = released(kind)
    bad = beyond_the_headroom(certificate)
    assert_refused_in_every_way(model, bad, "headroom")
    assert "headroom" in plan(model, bad, DREAL).progress.outcome.detail


@pytest.mark.parametrize("kind", WITH_CORE)
def test_the_core_is_proved(kind):
    model, certificate = released(kind)
    core = replace(certificate.core, multipliers=1e6 * certificate.core.multipliers)
    assert_refused_in_every_way(model, replace(certificate, core=core), "its core: the matrix inequality")


@pytest.mark.parametrize("kind", [BoxCertificate, CriticalCertificate])
def test_a_search_for_the_level_makes_the_same_checks(kind):
    model, certificate = released(kind)
    prover = Prover(model)
    found = prover.prove_highest_level(replace(certificate, d_star=1.001 * certificate.d_star), 4_000_000)
    assert found.proved.certificate.d_star == found.d_star > 0.9 * certificate.d_star
    assert check_certificate(model, found.proved.certificate).proved

    bad_core = replace(certificate.core, multipliers=1e6 * certificate.core.multipliers)
    for bad in (replace(certificate, core=bad_core), beyond_the_headroom(certificate)):
        search = prover.prove_highest_level(bad, 4_000_000)
        assert search.d_star > 0
        assert search.proved is None
    assert prover.prove_highest_level(SPOILERS["the domain is too short"](certificate), 1000).proved is None


def test_a_search_proves_no_level_of_a_kind_that_boxes_do_not_prove():
    model, certificate = released(FunnelCertificate)
    assert Prover(model).prove_highest_level(certificate, 1000).proved is None


def test_a_certificate_of_no_kind_is_refused():
    model, core = released(SectorCertificate)
    assert_refused_in_every_way(model, Certificate(core.function, core.d_star, core.lower, core.upper))


def test_a_model_that_is_not_at_rest_proves_nothing():
    model, certificate = released(SectorCertificate)
    moving = replace(model, omega_rad_s=5.0)
    assert {outcome.result for outcome in outcomes(moving, certificate)} == {Result.REFUTED}


def test_what_dreal_is_not_given_is_proved_beside_it():
    model, critical = released(CriticalCertificate)
    funnel_model, funnel = released(FunnelCertificate)
    assert model.state_count > 4
    for island, good, bad in (
        (model, critical.core, replace(critical.core, multipliers=1e6 * critical.core.multipliers)),
        (model, critical, replace(critical, rest_decay=100.0)),
        (funnel_model, funnel, SPOILERS["d* raised"](funnel)),
    ):
        assert plan(island, good, DREAL).progress.outcome.proved
        assert not plan(island, bad, DREAL).progress.outcome.proved


def test_the_form_is_checked_beside_dreal():
    """dReal's V ignores an offset, so nothing else would notice one."""
    model, certificate = released(BoxCertificate)
    lowered = replace(certificate, function=replace(certificate.function, offset=-0.1))
    assert "offset" in plan(model, lowered, DREAL).progress.outcome.detail


def test_each_part_of_a_critical_certificate_is_checked():
    model, good = released(CriticalCertificate)
    for bad in (
        replace(good, rest_level=good.d_star / 2),
        replace(good, rest_level=100.0),
        replace(good, rest_decay=100.0),
        replace(good, multipliers=good.multipliers * 100),
        replace(good, critical=good.critical[::-1]),
        replace(good, upper=good.upper / 2),
    ):
        assert_refused_in_every_way(model, bad)


def test_a_funnel_moved_past_the_critical_time_is_refused():
    model, good = released(FunnelCertificate)
    step = 2 * good.function.centre
    function = Lyapunov.of_quadratic(good.function.quadratic, good.function.centre + step, good.function.offset)
    moved = replace(good, function=function, lower=good.lower + step, upper=good.upper + step)
    assert not all_converge(model, function.centre[None])
    assert_refused_in_every_way(model, moved)


def test_a_plan_holds_every_query_and_the_level_with_its_headroom(monkeypatch):
    model, certificate = released(BoxCertificate)
    names = {piece.query.name for piece in plan(model, certificate, DREAL).progress.left}
    assert names == {query.name for query in obligations_of(model, certificate).queries}
    monkeypatch.setattr(BoxPiece, "work", lambda piece: Progress(Outcome(Result.PROVED), 0.0, (piece,)))
    (piece,) = plan(model, certificate, None).progress.left
    assert Fraction(piece.level) >= Fraction(certificate.d_star) * Fraction(HEADROOM)
