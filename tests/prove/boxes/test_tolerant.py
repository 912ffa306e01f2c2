"""One proof for all the fields near a reference: which fields it covers, how far, and what its memory serves."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from limited_systems import on_a_line
from small_fields import Coupling, ellipsoid, exact_rates, network, small_field
from systems import SMALL_KINDS, Kind, paper_rates, random_model

from screener.certificate.lyapunov import BoxCertificate, FunnelCertificate, Lyapunov
from screener.dynamics.controls import Controls
from screener.dynamics.model import Model
from screener.learn.ellipsoid.candidates import no_targets
from screener.prove.boxes import tolerant
from screener.prove.boxes.proof import HighestLevel, highest_level, level_set_problem
from screener.prove.boxes.tolerant import difference_bound, tolerant_level
from screener.prove.builtin import check_certificate
from screener.prove.field import field_of
from screener.prove.proved import is_proved_for
from screener.prove.prover import Prover
from screener.screening.ellipsoids import enlarged_candidate, prove_best_ellipsoid

BUDGET = 1_000_000
NARROW, WIDE = 0.004, 0.016  # the tolerances of a rate whose amplitude is 1


@pytest.fixture(autouse=True)
def empty_memory(monkeypatch):
    monkeypatch.setattr(tolerant, "_proved_levels", {})


@pytest.fixture
def searches(monkeypatch):
    """The problems that were searched. No box is examined, and the k-th search gives the level k."""
    problems = []

    def search(problem, *_):
        problems.append(problem)
        return HighestLevel(float(len(problems)), np.empty((0, 0)), 0)

    monkeypatch.setattr(tolerant, "highest_level", search)
    return problems


def pendulum(linear=0.0, sine=-1.0, cosine=0.0, **settings):
    return small_field(linear, Coupling(0, sine, cosine), **settings)


def square(lower=-4.0, upper=4.0, level=15.0):
    """V = x², with the core |x| < 0.5."""
    return BoxCertificate(
        network(1, 1.0), level, np.array([lower]), np.array([upper]), ellipsoid(1.0, 0.25, [1.0, 1.0])
    )


def nearby(model, rng, share):
    """The model with each admittance and angle moved by about that share."""
    admittance = model.admittance * (1 + share * rng.normal(size=model.admittance.shape))
    return replace(model, admittance=admittance, angle_rad=model.angle_rad + share * rng.normal(size=len(admittance)))


def second_rate(linear=(0.0, 0.0), sines=(0.0, 0.0), cosine=0.0):
    """Two couplings drive the second of two states, and a third drives no state."""
    return small_field([[0, 0], linear], Coupling(1, sines[0], cosine), Coupling(1, sines[1]), Coupling(2, sines[0]))


@pytest.mark.parametrize(
    ("field", "reference", "state"),
    [
        pytest.param(second_rate(linear=(0.1, 0.7)), second_rate(linear=(0.3, 0.2)), [-4, 3], id="linear"),
        pytest.param(second_rate(sines=(0.1, 0.2)), second_rate(sines=(0.3, 0.7)), [np.pi / 2, 0], id="sines"),
        pytest.param(second_rate(cosine=0.1), second_rate(cosine=0.7), [np.pi, 0], id="cosine"),
    ],
)
def test_each_term_of_the_difference_is_needed_and_suffices(field, reference, state):
    true = np.abs(exact_rates(field, state) - exact_rates(reference, state))
    for pair in ((field, reference), (reference, field)):
        bound = difference_bound(*pair, np.array([4.0, 3.0]))
        assert bound[0] < 1e-100
        assert (1 - 1e-12) * bound[1] < true[1] <= bound[1]


def test_the_difference_covers_the_rounding_of_a_long_sum():
    gains = np.random.default_rng(0).uniform(1, 2, 128)
    field, reference = (small_field(0.0, *(Coupling(0, gain) for gain in each)) for each in (gains, 0 * gains))
    assert difference_bound(field, reference, np.array([4.0]))[0] >= sum(map(Fraction, gains))


@pytest.mark.parametrize(("term", "largest"), [("linear", 4), ("sine", 1), ("cosine", 2)])
def test_the_difference_covers_both_fields_intervals(term, largest):
    """The midpoints are the same, and the true coefficients may be a quarter above and below."""
    field = pendulum(**{"sine": 0.0, term: 1.0}, radius=0.25)
    assert difference_bound(field, field, np.array([4.0]))[0] >= Fraction(largest, 2)


@pytest.mark.parametrize("kind", SMALL_KINDS[:6], ids=str)
def test_the_difference_holds_between_islands(kind):
    rng = np.random.default_rng(2)
    reference = random_model(kind, rng)
    model = replace(random_model(kind, rng), omega_rad_s=reference.omega_rad_s)
    extent = rng.uniform(1, 4, model.state_count)
    bound = difference_bound(field_of(model), field_of(reference), extent)
    for state in extent * rng.uniform(-1, 1, (10, len(extent))):
        rates = [np.array(paper_rates(each, state, exact=True)) for each in (model, reference)]
        assert (np.abs(rates[0] - rates[1]) <= bound).all()


def driven(row=0, angles=(0, 1), states=2):
    return small_field(-np.eye(states), Coupling(row, -1.0, angles=angles))


UNLIKE = {
    "rows": (driven(), driven(row=1)),
    "angles": (driven(), driven(angles=(1, 0))),
    "states": (driven(), driven(states=3)),
    "couplings": (pendulum(), small_field(0.0, Coupling(0, -1.0), Coupling(0, -1.0))),
    "a magnitude": (pendulum(), small_field(0.0, Coupling(0, -1.0, voltages=(0, None)), nominal={0: 9.0})),
    "a limit": (field_of(on_a_line(0.8)), replace(field_of(on_a_line(0.8)), limited=None)),
}


@pytest.mark.parametrize("name", UNLIKE)
def test_fields_of_another_form_are_not_covered(name, searches):
    for field, reference in (UNLIKE[name], UNLIKE[name][::-1]):
        n = field.state_count
        certificate = BoxCertificate(network(n, np.eye(n)), 0.5, -np.ones(n), np.ones(n), ellipsoid(np.eye(n), 0.1))
        assert tolerant_level(field, reference, certificate, BUDGET) == 0
    assert not searches


@pytest.mark.parametrize("domain", [(-4.0, 1.0), (-1.0, 4.0)])
@pytest.mark.parametrize(
    ("difference", "tolerances"),
    [(0.999 * NARROW, [NARROW]), (1.001 * NARROW, [WIDE]), (0.999 * WIDE, [WIDE]), (1.001 * WIDE, []), (np.nan, [])],
)
def test_the_proof_is_for_the_reference_with_the_least_tolerance_that_covers(difference, tolerances, domain, searches):
    level = tolerant_level(pendulum(linear=difference / 4), pendulum(), square(*domain), BUDGET)
    assert level == len(tolerances)
    assert [problem.disturbance[0] for problem in searches] == pytest.approx(tolerances)
    assert not any(problem.field.linear.any() for problem in searches)


def test_every_rate_must_be_within_its_tolerance(searches):
    def pair(second_gain):
        return small_field(np.zeros((2, 2)), Coupling(0, -100.0), Coupling(1, second_gain, angles=(1, None)))

    certificate = BoxCertificate(network(2, np.eye(2)), 0.5, -np.ones(2), np.ones(2), ellipsoid(np.eye(2), 0.1))
    assert tolerant_level(pair(-0.99), pair(-1.0), certificate, BUDGET) == 1
    assert tolerant_level(pair(-0.98), pair(-1.0), certificate, BUDGET) == 0


def test_a_problem_that_is_too_large_has_no_level(searches):
    assert tolerant_level(pendulum(), pendulum(), replace(square(), function=network(1, 2.0**41)), BUDGET) == 0


def test_the_memory_serves_the_same_problem_and_no_other(searches):
    def with_unit(quadratic=1.0, linear=0.0, output=0.1, weight=1.0, bias=0.5):
        return replace(square(), function=network(1, quadratic, [linear], [(output, [weight], bias)]))

    base = with_unit()
    changes = ("quadratic", "linear", "output", "weight", "bias")
    certificates = [
        base,
        *(with_unit(**{name: 0.25}) for name in changes),
        with_unit(bias=-0.5),
        with_unit(quadratic=np.nextafter(1.0, 2.0)),
        replace(base, lower=np.array([-3.0])),
        replace(base, upper=np.array([3.0])),
        replace(base, core=ellipsoid(2.0, 0.25)),
        replace(base, core=ellipsoid(1.0, 0.2)),
        replace(base, d_star=14.0),
    ]
    references = [pendulum(sine=1.0), pendulum(sine=0.0, cosine=-1.0), pendulum(linear=1e-9), pendulum(radius=1e-4)]
    calls = [
        *((pendulum(), pendulum(), certificate, BUDGET) for certificate in certificates),
        *((reference, reference, base, BUDGET) for reference in references),
        (pendulum(sine=-0.99), pendulum(), base, BUDGET),
        (pendulum(), pendulum(), base, BUDGET + 1),
        (pendulum(), pendulum(), base, BUDGET, 0.97),
    ]
    for _ in range(2):
        assert [tolerant_level(*call) for call in calls] == list(range(1, len(calls) + 1))
    assert tolerant_level(pendulum(sine=-0.999), pendulum(), base, BUDGET) == 1


@pytest.mark.compiles
def test_a_level_that_holds_only_for_the_reference_is_not_granted():
    """ẋ = −sin x + c·(1 − cos x) has its unstable equilibrium at π − 2·atan c, and the reference has it at π."""
    cosine = 0.999 * WIDE / 2
    true_level = (np.pi - 2 * np.arctan(cosine)) ** 2
    assert highest_level(level_set_problem(pendulum(), square()), 15.0, BUDGET).d_star > true_level
    assert 0.99 * true_level < tolerant_level(pendulum(cosine=cosine), pendulum(), square(), BUDGET) < true_level


@pytest.mark.compiles
def test_a_region_within_a_tolerance_touches_no_face():
    assert 0.99 * 4 < tolerant_level(pendulum(), pendulum(), square(lower=-2.0), BUDGET) < 4


def on_a_grid(gain=10.0):
    """ẋ = −x − gain·sin x. With a gain of 10, it has an unstable equilibrium at 3.499 and a stable one at 5.679."""
    one = np.ones(1)
    controls = Controls(np.zeros(1, bool), one, gain * one, np.zeros(1, bool), one, one)
    return Model(("M",), controls, np.array([[-1j, 1j], [1j, -1j]]), np.zeros(2), np.ones(2), 0.0, 0.0)


@pytest.mark.compiles
def test_the_prover_grants_a_level_only_to_a_model_near_the_reference():
    model = on_a_grid(10.1)
    proved = Prover(model).prove_within_tolerance(square(), on_a_grid(), BUDGET)
    assert is_proved_for(model, proved)
    assert 3.45**2 < proved.certificate.d_star < 3.495**2
    assert Prover(on_a_grid(10.2)).prove_within_tolerance(square(), on_a_grid(), BUDGET) is None


@pytest.mark.compiles
def test_the_prover_gives_up_on_a_level_below_the_least_share():
    """The highest level is about 3.499², which is 82 % of the candidate's."""
    prover = Prover(on_a_grid())
    assert prover.prove_highest_level(square(), BUDGET).d_star > 12
    assert prover.prove_highest_level(square(), BUDGET, 0.97).d_star < 12
    assert prover.prove_within_tolerance(square(), on_a_grid(), BUDGET).certificate.d_star > 12
    given_up = prover.prove_within_tolerance(square(), on_a_grid(), BUDGET, 0.97)
    assert given_up is None or given_up.certificate.d_star < 11


@pytest.mark.compiles
@pytest.mark.parametrize("kind", [Kind("aa", True), Kind("aaa", False), Kind("f", True), Kind("ff", False)], ids=str)
def test_what_is_proved_within_a_tolerance_is_proved_again_on_its_own_model(kind):
    rng = np.random.default_rng(3)
    reference = random_model(kind, rng)
    core = prove_best_ellipsoid(Prover(reference), no_targets(reference), steps=5).certificate
    candidate = enlarged_candidate(reference, replace(core, d_star=core.d_star / 2), stretch=3.0)
    n = reference.state_count
    units = rng.normal(size=(2, n)), rng.normal(size=2), 1e-3 * core.d_star * rng.normal(size=2)
    candidate = replace(candidate, function=Lyapunov.of_network(core.function.quadratic, np.zeros(n), *units))
    for _ in range(3):
        model = nearby(reference, rng, 3e-4)
        proved = Prover(model).prove_within_tolerance(candidate, reference, BUDGET)
        assert proved.certificate.d_star > candidate.core.d_star
        assert check_certificate(model, proved.certificate).proved
    assert len(tolerant._proved_levels) == 1


@pytest.mark.compiles
def test_another_kind_of_certificate_is_refused():
    """This funnel surrounds the other stable equilibrium, so none of its states returns."""
    function = Lyapunov.of_quadratic(np.array([[100.0]]), centre=np.array([5.679]))
    funnel = FunnelCertificate(function, 1.0, np.array([5.5]), np.array([5.8]), square().core)
    prover = Prover(on_a_grid())
    assert prover.prove_within_tolerance(square(), on_a_grid(), BUDGET) is not None
    assert prover.prove_within_tolerance(funnel, on_a_grid(), BUDGET) is None


@pytest.mark.parametrize(
    "candidate",
    [
        pytest.param(replace(square(), lower=-np.ones(2), upper=np.ones(3)), id="form"),
        pytest.param(replace(square(), core=ellipsoid(1.0, 36.0, [1.0, 1.0])), id="core"),
        pytest.param(replace(square(), function=network(1, 1e9)), id="headroom"),
    ],
)
def test_a_level_within_a_tolerance_does_not_spare_the_other_checks(candidate, searches):
    assert Prover(on_a_grid()).prove_within_tolerance(candidate, on_a_grid(), BUDGET) is None


def test_a_core_counts_as_proved_only_with_the_numbers_and_the_model_of_its_proof(searches):
    def accepts(prover, core):
        return prover.prove_within_tolerance(replace(square(), core=core), prover.model, BUDGET) is not None

    prover = Prover(on_a_grid())
    core = square().core
    too_large = replace(core, d_star=36.0)
    assert prover.prove(core) is not None
    assert prover.prove(too_large) is None
    assert accepts(prover, core)
    assert not accepts(prover, too_large)
    assert not accepts(Prover(on_a_grid(-10.0)), core)
    core.function.quadratic[0, 0] = 0.25 / 36
    assert not accepts(prover, core)


def test_the_core_is_proved_on_the_model_and_not_on_the_reference(monkeypatch):
    monkeypatch.setattr("screener.prove.prover.tolerant_level", lambda *_: 1.0)
    assert Prover(on_a_grid()).prove_within_tolerance(square(), on_a_grid(-10.0), BUDGET) is not None
    assert Prover(on_a_grid(-10.0)).prove_within_tolerance(square(), on_a_grid(), BUDGET) is None
