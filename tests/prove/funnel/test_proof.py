"""A funnel's first set, its last check, and its proof beside an unstable equilibrium."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from small_fields import Coupling, ellipsoid, small_field
from systems import inverse, least_eigenvalue, precise

from screener.certificate.lyapunov import HEADROOM, FunnelCertificate, Lyapunov
from screener.prove.funnel import proof
from screener.prove.funnel.flow import StateSet
from screener.prove.funnel.proof import flow_problem, lies_in_core, prove_funnel, starting_set
from screener.prove.funnel.rounding import MAX_STATES
from screener.prove.outcome import Result

PENDULUM = small_field(0.0, Coupling(0, sine=-1.0))  # ẋ = −sin x returns from everywhere below π
CORE = ellipsoid(1.0, 0.25)


def funnel(matrix, centre, offset=0.0, core=CORE):
    centre = np.array(centre, float)
    function = Lyapunov.of_quadratic(np.atleast_2d(np.array(matrix, float)), centre, offset)
    return FunnelCertificate(function, 1.0, centre - 0.5, centre + 0.5, core)


def interval_funnel(low, high):
    return funnel(4 / (high - low) ** 2, [(low + high) / 2])


def spare_of_start(certificate):
    """The least eigenvalue by which the first set's matrix exceeds the funnel's own, over that one's least."""
    level = mpmath.mpf(certificate.d_star) * HEADROOM - certificate.function.offset
    needed = level * inverse(certificate.function.quadratic)
    return least_eigenvalue(precise(starting_set(certificate).shape[:-1, :-1]) - needed) / least_eigenvalue(needed)


@pytest.mark.parametrize("offset", [0.0, 0.99, 1 - 2.0**-20])
def test_the_first_set_holds_the_funnel_with_its_headroom_and_hardly_more(offset):
    """At the last offset, the headroom is half of the funnel."""
    certificate = funnel([[3, -1], [-1, 0.5]], [1, 2], offset)
    assert 0 <= spare_of_start(certificate) < 0.002
    assert starting_set(certificate).centre.tolist() == [1, 2, 0]


def test_a_first_set_that_does_not_hold_the_funnel_is_refused(monkeypatch):
    monkeypatch.setattr(proof, "_START_ENLARGEMENT", 0.999)
    assert starting_set(funnel(3.0, [1])).result is Result.UNDECIDED


def test_a_funnel_must_be_an_ellipsoid():
    assert prove_funnel(PENDULUM, funnel(-1.0, [0.1])).result is Result.REFUTED


@pytest.mark.parametrize("share_of_centre", [0.0, 0.4, 0.999])
def test_a_set_lies_in_the_core_only_if_its_farthest_state_does(share_of_centre):
    core = ellipsoid([[2, 1], [1, 3]], 7.0)
    on_rim = np.array([1.0, 1.0, 0.0])

    def segment_up_to(end):
        offset = (end - share_of_centre) * on_rim
        return StateSet(share_of_centre * on_rim, np.outer(offset, offset), np.zeros(3))

    assert lies_in_core(core, segment_up_to(1 - 1e-9))
    assert not lies_in_core(core, segment_up_to(1.0))


@pytest.mark.compiles
def test_a_funnel_is_proved_only_if_all_of_it_is_short_of_the_unstable_equilibrium():
    assert prove_funnel(PENDULUM, interval_funnel(np.pi - 0.0101, np.pi - 0.01)).proved
    assert not prove_funnel(PENDULUM, interval_funnel(np.pi - 0.0001, np.pi)).proved


@pytest.mark.compiles
def test_a_funnel_whose_centre_is_in_the_core_is_not_proved_for_that():
    assert not prove_funnel(PENDULUM, interval_funnel(-3.0, 3.2)).proved


@pytest.mark.compiles
def test_a_funnel_at_another_stable_equilibrium_runs_out_of_steps(monkeypatch):
    monkeypatch.setattr(proof, "MAX_STEPS", 100)
    outcome = prove_funnel(PENDULUM, interval_funnel(2 * np.pi - 0.01, 2 * np.pi + 0.01))
    assert outcome.result is Result.UNDECIDED
    assert "budget of steps" in outcome.detail


@pytest.mark.compiles
def test_a_funnels_domain_must_keep_its_voltages_positive():
    field = small_field(-1.0, nominal={0: 0.9})
    certificate = funnel(1e4, [-0.3])
    assert prove_funnel(field, certificate).proved
    assert "voltage" in prove_funnel(field, replace(certificate, lower=np.array([-0.9]))).detail


def test_a_model_beyond_the_allowances_for_rounding_is_not_followed():
    assert flow_problem(replace(PENDULUM, terminals=MAX_STATES)) is not None
    assert flow_problem(replace(PENDULUM, terminals=MAX_STATES + 1)) is None
    assert flow_problem(small_field(-(2.0**41))) is None
