"""No way to a verdict of `proved` takes an ideal model's certificate for a model with current limits."""

from dataclasses import replace

import numpy as np
import pytest
from limited_systems import currents_at_rest, limited_rates, on_a_line, one_microgrid, with_limiters
from released import KINDS, released
from small_fields import ellipsoid

from screener.certificate.lyapunov import (
    BoxCertificate,
    CriticalCertificate,
    FunnelCertificate,
    Lyapunov,
    SectorCertificate,
)
from screener.errors import ScreenerError
from screener.prove.builtin import check_certificate
from screener.prove.field import field_of
from screener.prove.funnel import proof
from screener.prove.limited.network import NO_UNIQUE_SOLUTION
from screener.prove.plan import plan
from screener.prove.proved import is_proved_for
from screener.prove.prover import Prover
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Solver

DREAL = Solver("never started")
LINE = on_a_line(0.8)  # its limiter acts from 0.323 rad on
CORE = ellipsoid(1.0, 0.2**2, multipliers=[1.0, 1.0])


def without_limits(model):
    return replace(model, limiters=None)


def funnel_at(angle):
    centre = np.array([angle])
    return FunnelCertificate(Lyapunov.of_quadratic(np.array([[1e6]]), centre), 1.0, centre - 0.01, centre + 0.01, CORE)


def outcomes(model, certificate):
    """The plans' outcomes are those before any piece is done, so a refusal cannot be left to dReal."""
    plans = [plan(model, certificate, solver) for solver in (None, DREAL)]
    return [check_certificate(model, certificate), *(each.progress.outcome for each in plans)]


def assert_proved_in_every_way(model, certificate):
    assert all(outcome.proved for outcome in outcomes(model, certificate))
    assert Prover(model).prove(certificate) is not None


def assert_refused_in_every_way(model, certificate, words):
    for outcome in outcomes(model, certificate):
        assert not outcome.proved
        assert words in outcome.detail
    assert Prover(model).prove(certificate) is None


def limited(model, over_rest_pu):
    """The model with each limit so far above its current at rest. Each coupling has the angle of its own admittance."""
    couplings = 0.1 / np.diag(model.admittance)[: len(model.microgrids)]
    return with_limiters(model, *zip(currents_at_rest(model) + over_rest_pu, couplings, strict=True))


def test_an_ellipsoid_below_the_limit_is_proved():
    assert_proved_in_every_way(LINE, CORE)


@pytest.mark.parametrize(
    ("model", "certificate"),
    [
        pytest.param(on_a_line(0.68), CORE, id="a lowered limit"),
        pytest.param(on_a_line(0.4), CORE, id="an equilibrium at the limit"),
        pytest.param(LINE, replace(CORE, d_star=0.324**2), id="a raised level, in the same domain"),
    ],
)
def test_an_ellipsoid_of_the_ideal_model_is_refused_if_a_current_reaches_its_limit_in_it(model, certificate):
    assert check_certificate(without_limits(model), certificate).proved
    assert_refused_in_every_way(model, certificate, "may reach its limit")


def test_an_ellipsoid_below_the_limit_must_still_be_a_region_of_attraction():
    assert_refused_in_every_way(on_a_line(9.0, angle=3.0), CORE, "the matrix inequality")


def test_the_level_below_the_limits_is_one_that_is_proved():
    level = Prover(LINE).level_below_limits(np.eye(1))
    assert CORE.d_star < level < 0.323**2
    assert_proved_in_every_way(LINE, replace(CORE, d_star=level))
    assert Prover(without_limits(LINE)).level_below_limits(np.eye(1)) == np.inf


def test_a_released_ellipsoid_holds_only_under_limits_that_it_does_not_reach():
    model, certificate = released(SectorCertificate)
    assert_proved_in_every_way(limited(model, 1e6), certificate)
    assert_refused_in_every_way(limited(model, 1e-3), certificate, "may reach its limit")


@pytest.mark.parametrize("kind", [BoxCertificate, CriticalCertificate])
def test_a_network_of_the_ideal_model_is_refused_though_its_core_is_proved(kind):
    model, certificate = released(kind)
    model = limited(model, 1e6)
    assert check_certificate(model, certificate.core).proved
    assert_refused_in_every_way(model, certificate, "about ideal sources")
    assert Prover(model).prove_highest_level(certificate, 4_000_000).proved is None


@pytest.mark.parametrize("kind", KINDS)
def test_exported_obligations_say_what_they_leave_out(kind):
    model, certificate = released(kind)
    without = obligations_of(model, certificate).unchecked
    unchecked = obligations_of(limited(model, 1.0), certificate).unchecked
    assert without in unchecked
    assert ("all of it" if kind is FunnelCertificate else "no current reaches its limit") in unchecked
    assert "current" not in without


def test_a_proof_is_for_its_own_limits_alone():
    of_ideal = Prover(without_limits(LINE)).prove(CORE)
    of_limited = Prover(LINE).prove(CORE)
    assert is_proved_for(on_a_line(0.8), of_limited)
    assert not is_proved_for(LINE, of_ideal)
    for other in (without_limits(LINE), on_a_line(0.79), on_a_line(0.8, coupling=0.4j)):
        assert not is_proved_for(other, of_limited)


def test_a_model_with_a_damaged_limiter_proves_nothing():
    damaged = on_a_line(np.nan)
    for outcome in outcomes(damaged, CORE):
        assert not outcome.proved
        assert "current limits" in outcome.detail
    with pytest.raises(ScreenerError, match="current limits"):
        Prover(damaged)


@pytest.mark.compiles
def test_a_funnel_needs_one_solution_of_the_network_only_along_its_flow():
    """The island is capacitive. Its limit is so high that its current is always a safe one."""
    model = one_microgrid(1 / (0.05 - 0.4j), 100.0, 0.1j)
    core = replace(CORE, multipliers=np.zeros(0))
    assert_proved_in_every_way(model, core)
    assert field_of(model).limited.sensitivity == np.inf
    assert_proved_in_every_way(model, replace(funnel_at(0.5), core=core))


def test_a_funnel_is_not_followed_where_no_current_is_safe():
    field = field_of(LINE)
    for safe_current_pu in (0.0, np.nan):
        network = replace(field.limited, sensitivity=np.inf, safe_current_pu=np.array([safe_current_pu]))
        assert proof.prove_funnel(replace(field, limited=network), funnel_at(0.1)).detail == NO_UNIQUE_SOLUTION


def test_stored_effective_voltages_change_no_verdict():
    assert_proved_in_every_way(replace(LINE, limited_voltage_pu=np.array([9j, -3])), CORE)
    without_current = np.ones(2, complex)
    assert_refused_in_every_way(
        replace(on_a_line(0.4), limited_voltage_pu=without_current), CORE, "may reach its limit"
    )


def test_a_funnel_is_not_followed_in_a_model_beyond_the_allowances_for_rounding():
    assert "too large" in proof.prove_funnel(field_of(on_a_line(0.8, coupling=2.0**-41 * 1j)), funnel_at(0.1)).detail


def test_a_funnel_needs_a_core_below_the_limits():
    assert_refused_in_every_way(on_a_line(0.68), funnel_at(0.1), "its core: a current may reach its limit")


@pytest.mark.compiles
def test_a_funnel_is_proved_through_saturation_only_short_of_the_limited_models_unstable_equilibrium(monkeypatch):
    monkeypatch.setattr(proof, "MAX_STEPS", 8000)
    assert limited_rates(LINE, [1.55])[0] < 0 < limited_rates(LINE, [1.6])[0]
    assert_proved_in_every_way(LINE, funnel_at(1.5))
    assert check_certificate(without_limits(LINE), funnel_at(1.6)).proved
    assert_refused_in_every_way(LINE, funnel_at(1.6), "its flow")


@pytest.mark.compiles
def test_a_funnel_is_refused_once_the_limit_is_lowered_or_its_level_raised(monkeypatch):
    monkeypatch.setattr(proof, "MAX_STEPS", 8000)
    lowered = on_a_line(0.75)
    assert check_certificate(lowered, CORE).proved
    assert limited_rates(lowered, [1.52])[0] > 0
    assert check_certificate(LINE, funnel_at(1.52)).proved
    assert_refused_in_every_way(lowered, funnel_at(1.52), "its flow")
    assert_refused_in_every_way(LINE, replace(funnel_at(1.52), d_star=80.0**2), "its flow")
