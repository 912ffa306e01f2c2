"""The elimination of all but one microgrid's states, against exact values where its inequalities are tight."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from box_problems import exact_findings, exact_value_and_rate
from released import released
from small_fields import Coupling, ellipsoid, exact_rates, network, small_field
from systems import inverse, least_eigenvalue, precise, rim_states, value_and_rate

from screener.certificate.lyapunov import HEADROOM, CriticalCertificate, RestQuadratic
from screener.prove.boxes import bounds, elimination
from screener.prove.boxes.elimination import critical_problem, forcing, prove_schur_factor, split_core
from screener.prove.field import field_of
from screener.prove.outcome import Result

CRITICAL = np.array([0])
P = 3.0


def rest(multipliers=(), decay=1.0, level=0.01):
    return RestQuadratic(CRITICAL, np.array([[P]]), np.array(multipliers, float), level, decay)


def excess(field, part, gradient, angle, y):
    """V̇ + εY − ∇N·f_c in 50 digits, for a critical angle and one other state y."""
    rates = exact_rates(field, [angle, y])
    own_rate = exact_rates(field, [angle, 0])[0]
    return gradient * (rates[0] - own_rate) + 2 * P * y * rates[1] + part.decay * P * y * y


def largest_share(field, part, gradient, angle):
    """The largest excess over y, as a share of its proved bound |Rψ|²."""
    factor = prove_schur_factor(field, part)
    psi = np.array([gradient, angle, mpmath.sin(angle), 1 - mpmath.cos(angle)])
    reach = (part.level / P) ** 0.5
    largest = max(excess(field, part, gradient, angle, y) for y in np.linspace(-reach, reach, 201))
    return largest / ((factor @ psi) ** 2).sum()


IDLE = Coupling(0)  # makes the critical state a coupled angle
TIGHT_CASES = {
    "y drives the critical state": (small_field([[-1, 2], [0, -4]], IDLE), rest(), 0.1, 0.0),
    "the critical state drives y": (small_field([[-1, 0], [2, -4]], IDLE), rest(), 0.0, 0.05),
    "its sine drives y": (small_field([[-1, 0], [0, -4]], Coupling(1, sine=0.1)), rest(), 0.0, 1.0),
    "its cosine drives y": (small_field([[-1, 0], [0, -4]], Coupling(1, cosine=0.1)), rest(), 0.0, 1.0),
    "both at once": (small_field([[-1, 2], [2, -4]], IDLE), rest(), 0.1, 0.03),
    # 2pq ≤ λp² + q²/λ is tight as the multiplier nears 21, which is all the decay that y has to spare.
    "a critical channel": (small_field([[-1, 0], [0, -4]], Coupling(0, 2.0, angles=(0, 1))), rest([20.9]), 0.1, 0.0),
}


@pytest.mark.parametrize("name", TIGHT_CASES)
def test_the_schur_term_bounds_what_the_other_states_add_and_no_more(name):
    assert 0.99 < largest_share(*TIGHT_CASES[name]) <= 1


def test_the_other_states_must_decay_at_the_stated_rate_on_their_whole_ellipsoid():
    """ẏ = −sin y makes Y = Py² decay at the rate 2·sin(y)/y, which is least at y = 1, on the rim."""
    field = small_field(np.zeros((2, 2)), IDLE, Coupling(1, sine=-1.0, angles=(1, None)))
    slowest = 2 * np.sin(1.0)
    assert isinstance(prove_schur_factor(field, rest([P, 1e-9], 0.999 * slowest, level=P)), np.ndarray)
    assert prove_schur_factor(field, rest([P, 1e-9], 1.001 * slowest, level=P)).result is Result.REFUTED


def test_a_factor_that_is_too_small_is_refused(monkeypatch):
    guess = elimination._guess_schur_factor
    monkeypatch.setattr(elimination, "_guess_schur_factor", lambda *arguments: 0.99 * guess(*arguments))
    field, part, _, _ = TIGHT_CASES["both at once"]
    assert prove_schur_factor(field, part).detail == "the other states cannot be eliminated"


def test_the_critical_states_must_be_an_angle_and_then_an_omega():
    field = small_field(-np.eye(3), Coupling(0, 1.0, angles=(0, 1)))
    for critical in ([2], [0, 1]):
        part = RestQuadratic(np.array(critical), np.eye(3 - len(critical)), np.ones(1), 1.0, 0.1)
        assert "a coupled angle, then any ω" in prove_schur_factor(field, part).detail


@pytest.mark.parametrize("angles", [(0, 1), (1, 0), (0, None)])
def test_the_forcing_gives_all_rates_while_the_other_states_rest(angles):
    couplings = [Coupling(0, 2, 3, angles), Coupling(1, 5, 7, angles), Coupling(1, 11, 13, (1, None))]
    field = small_field([[1, 2], [3, 4]], *couplings)
    phi = np.array([0.5, mpmath.sin(0.5), 1 - mpmath.cos(0.5)])
    assert abs(forcing(field, CRITICAL).midpoint @ phi - exact_rates(field, [0.5, 0])).max() < 1e-40


def certificate_with_core(correlation=0.9999, room=100.0):
    """With so strong a cross term, the core's quadratic is nearly twice the sum of its parts."""
    core = ellipsoid([[2.0, correlation * 10**0.5], [correlation * 10**0.5, 5.0]], 0.7)
    lower = np.array([-room, -1.0])
    upper = np.array([2 * room, 1.0])
    function = network(2, np.diag([1.0, P]))
    return CriticalCertificate(function, 0.3, lower, upper, core, CRITICAL, np.zeros(0), rest_level=0.1, rest_decay=1.5)


FIELD = TIGHT_CASES["both at once"][0]


def test_at_a_near_state_either_x_is_in_the_core_or_v_falls_and_both_are_nearly_tight():
    certificate = certificate_with_core()
    problem = critical_problem(FIELD, certificate)
    # V̇ ≤ rate − εY is negative above this Y. Up to it, every near state must be in the core.
    largest_y = mpmath.sqrt(mpmath.mpf(problem.core_rate) / certificate.rest_decay / P)
    largest_c = mpmath.sqrt(mpmath.mpf(problem.core_level) / problem.core_matrix[0, 0])
    corner = np.array([largest_c, largest_y])
    assert 0.98 < corner @ certificate.core.function.quadratic @ corner / certificate.core.d_star <= 1


def test_the_floor_keeps_the_other_states_within_their_level():
    certificate = certificate_with_core()
    needed = Fraction(certificate.d_star) * Fraction(HEADROOM) - Fraction(certificate.rest_level)
    assert 0 <= Fraction(critical_problem(FIELD, certificate).floor) - needed < 1e-14


@pytest.mark.parametrize("room", [1e-3, 100.0])
def test_the_split_bounds_the_core_and_its_ellipse_is_inside_the_domain(room):
    certificate = certificate_with_core(room=room)
    split = split_core(FIELD, certificate)
    bound = precise(np.diag([split.near_matrix[0, 0], split.kappa * P]))
    assert least_eigenvalue(bound - certificate.core.function.quadratic) > 0
    assert certificate.core.d_star / 2 * inverse(split.near_matrix)[0, 0] < room**2


def test_a_split_that_does_not_bound_the_core_is_refused(monkeypatch):
    monkeypatch.setattr(elimination, "_CROSS_TERM_FACTOR", 1.98)
    assert split_core(FIELD, certificate_with_core()) is None
    assert "not proved to lie in the core" in critical_problem(FIELD, certificate_with_core()).detail


@pytest.mark.parametrize("size", [1e-12, 0.01, 0.3])
def test_the_bound_in_two_dimensions_holds_for_a_whole_island(size):
    model, certificate = released(CriticalCertificate)
    rng = np.random.default_rng(1)
    critical = certificate.critical
    problem = critical_problem(field_of(model), certificate)
    for state in rim_states(certificate, rng, 6) * rng.uniform(0.3, 1, (6, 1)):
        radius = size * rng.random(len(critical))
        found = exact_findings(problem, state[critical] + 0.999 * radius * rng.choice([-1, 1], len(critical)), radius)
        value, rate = value_and_rate(model, certificate.function, state)
        y = precise(np.delete(state, critical))
        rest_value = y @ certificate.rest.quadratic @ y
        assert found[bounds.VALUE_LOW] < value - rest_value < found[bounds.VALUE_HIGH]
        assert rate + certificate.rest_decay * rest_value < found[bounds.RATE_HIGH]


def test_the_rate_in_the_boxes_bounds_the_whole_systems_where_the_rest_adds_most():
    certificate = certificate_with_core()
    angle = 0.05
    found = exact_findings(critical_problem(FIELD, certificate), [angle], [1e-12])
    rates = []
    for y in np.linspace(0, 0.05, 501):
        _, rate = exact_value_and_rate(FIELD, certificate.function, precise([angle, y]))
        rates.append(rate + certificate.rest_decay * P * y * y)
    assert 0 <= found[bounds.RATE_HIGH] - max(rates) < 0.01 * abs(max(rates))
