"""Each part of the limited field's remainder, against 50-digit values where one term is all that there is."""

import itertools

import mpmath
import numpy as np
import pytest
from interpreted import interpreted
from limited_systems import (
    LIMITED_KINDS,
    kernel_field,
    limited_rates,
    on_a_line,
    precise_complex,
    random_limited_model,
    sat,
    saturated_state,
    solve_network,
)
from systems import precise

from screener.dynamics.elimination import solve_in_place
from screener.dynamics.limiter import limited_currents
from screener.prove.arithmetic.interval import UNIT_ROUNDOFF
from screener.prove.funnel import limited_remainder as remainders
from screener.prove.funnel.limited_flow import fresh_memory
from screener.prove.funnel.limited_linearisation import CURRENT, VOLTAGE, linearise_limited
from screener.prove.funnel.limited_remainder import InputBox, Sizes, enclose_limited_remainder
from screener.prove.funnel.linearisation import Tube

# Its states are an angle and a magnitude, and its limiter acts from 0.32 rad on.
LINE = on_a_line(0.8, voltage_droop=True)
NO_SIZES = Sizes(0.0, 0.0, 0.0)
# Any guess that is confirmed is sound. These settings find the least one, so that no margin hides a missing term.
LEAST_GUESS = {"_GUESS_MARGIN": 1 + 1e-4, "_GUESSES": 200}


def linearised(model, point, **replacements):
    field = kernel_field(model)
    return field, *interpreted(linearise_limited, **replacements)(field, np.append(point, 0.0), fresh_memory(field))


def tube_around(offset, part="stray"):
    """A tube that reaches `offset` by only one of its parts."""
    offset = np.append(offset, 0.0)
    size = len(offset)
    nothing = Tube(*np.zeros((2, size)), np.zeros((size, size)), *np.zeros((2, size)))
    if part == "ellipsoid":
        return nothing._replace(shape=np.outer(offset, offset), half_width=np.abs(offset))
    if part == "stray":
        return nothing._replace(stray=np.abs(offset))
    return nothing._replace(**{part: offset})


def corners(offset):
    return [np.array(signs) * offset for signs in itertools.product([-1, 1], repeat=len(offset))]


@pytest.mark.parametrize(
    ("offset", "entry"),
    [
        pytest.param([0.01, 0], 0, id="E theta^2"),
        pytest.param([0.01, 1.0], 0, id="nu theta^2"),
        pytest.param([0.01, 0], 1, id="E theta^3"),
        pytest.param([0.01, 0.1], 1, id="nu theta"),
    ],
)
def test_each_term_of_a_sources_remainder_is_needed_and_suffices(offset, entry):
    field, _, limited = linearised(LINE, [0.2, 0.5])
    box = interpreted(remainders.source_remainders)(field, limited.state, np.append(offset, 0.0))
    shares = []
    for angle, change in [(0, 0), *map(precise, corners(offset))]:
        left_out = (1.5 + change) * mpmath.expj(angle) - mpmath.mpc(1.5 + change, 1.5 * angle)
        shares.append(abs([left_out.real, left_out.imag][entry] - box.middle[entry]) / box.radius[entry])
    assert max(shares) <= 1
    assert max(shares[1:]) > 0.99


@pytest.mark.parametrize("part", ["start", "end", "ellipsoid", "stray"])
def test_each_part_of_the_tube_is_needed_and_suffices(part):
    rows = np.array([[2.0, -3.0, 0.0], [-2.0, 3.0, 0.0]])
    reach = interpreted(remainders.linear_reach)(rows, tube_around([0.25, -0.5], part))
    assert ((reach >= 2) & (reach < 2 + 1e-9)).all()


def test_a_reach_that_is_lost_in_rounding_the_ellipsoids_sum_is_covered():
    shape = np.pad([[1, 1 + 2.0**-52], [1 + 2.0**-52, 1 + 3 * 2.0**-52]], (0, 1))
    tube = tube_around([1.1, 1.1], "ellipsoid")._replace(shape=shape)
    for size in np.random.default_rng(0).uniform(0.5, 1, 20):
        row = np.array([size, -size, 0])
        assert interpreted(remainders.linear_reach)(row[None], tube)[0] ** 2 >= precise(row) @ precise(shape) @ row


def test_rows_times_a_box_reach_its_corners():
    box = InputBox(middle=np.array([1.0, -2.0]), radius=np.array([0.5, 0.25]))
    found = interpreted(remainders._times_box)(np.array([[2.0, -4.0]]), box)
    assert (found.middle[0], found.radius[0]) == (10, 2)


def true_limiter_remainders(limit, demand, excess, slopes, reach):
    """e along the demand and across it, at the box's corners, on its axes and at the kink."""
    along = [-reach[0], 0, reach[0], *([limit - demand] if abs(limit - demand) < reach[0] else [])]
    found = []
    for t, b in map(precise, itertools.product(along, [-reach[1], 0, reach[1]])):
        u = mpmath.mpc(demand + t, b)
        w = u - sat(u, limit)
        found.append([w.real - excess - slopes[0] * t, w.imag - slopes[1] * b])
    return np.array(found).T


def enclosed_limiter_remainder(limit, demand, excess, slopes, reach):
    """The middle and the radius of e that go into the box."""
    field, _, limited = linearised(LINE, [0, 0])
    field = field._replace(limiters=field.limiters._replace(limit_pu=np.array([limit])))
    state = limited.state._replace(demand=np.array([demand]), excess=np.array([excess]), slopes=np.array(slopes, float))
    box = InputBox(np.zeros(4), np.zeros(4))
    interpreted(remainders._write_limiter_remainders)(field, state, np.array(reach, float), box)
    return box.middle[2:], box.radius[2:]


@pytest.mark.parametrize(
    ("demand", "excess", "slopes", "reach", "entry"),
    [
        pytest.param(1.9, 0.0, [0, 0], [0.3, 0], 0, id="the far end passes the limit"),
        pytest.param(2.1, 0.1, [1, 0], [0.3, 0], 0, id="the near end falls below the limit"),
        pytest.param(2.1, 0.1, [0.6, 0], [0.3, 0], 0, id="the kink, from above"),
        pytest.param(1.9, 0.0, [0.4, 0], [0.3, 0], 0, id="the kink, from below"),
        pytest.param(1.0, 0.0, [0.5, 0], [0.3, 0], 0, id="a slope below the limit"),
        pytest.param(3.0, 0.9, [0.5, 0], [0.3, 0], 0, id="a slope and a wrong excess above the limit"),
        pytest.param(4.0, 2.0, [1, 0.5], [1.0, 0.03], 0, id="the bend, above the limit"),
        pytest.param(2.0 - 1e-9, 0.0, [0, 0], [0, 0.03], 0, id="the bend, where only b passes the limit"),
        pytest.param(4.0, 2.0, [1, 0.5], [1.0, 1e-3], 1, id="across, where the share falls"),
        pytest.param(4.0, 2.0, [1, 0.1], [1.0, 1e-3], 1, id="across, where the share grows"),
        pytest.param(1.5, 0.0, [0, 0], [0, 2.0], 1, id="across, where only b passes the limit"),
    ],
)
def test_each_term_of_a_limiters_remainder_is_needed_and_suffices(demand, excess, slopes, reach, entry):
    middle, radius = enclosed_limiter_remainder(2.0, demand, excess, slopes, reach)
    shares = (true_limiter_remainders(2.0, demand, excess, slopes, reach) - middle[:, None]) / radius[:, None]
    assert np.abs(shares).max() <= 1
    assert shares[entry].min() < -0.99 < 0.99 < shares[entry].max()


def test_a_limiters_remainder_holds_in_large_boxes_or_is_not_finite():
    rng = np.random.default_rng(0)
    bounded = 0
    for _ in range(200):
        demand = rng.uniform(0, 3)
        case = (1.0, demand, rng.uniform(0, demand), rng.random(2), 3 * rng.random(2) ** 2)
        lowest, highest, across = interpreted(remainders.limiter_remainder)(*case)
        if highest == np.inf:
            continue
        true_along, true_across = true_limiter_remainders(*case)
        assert lowest - 1e-14 <= true_along.min() <= true_along.max() <= highest + 1e-14
        assert np.abs(true_across).max() <= across + 1e-14
        bounded += 1
    assert 100 < bounded < 200


def test_a_box_that_reaches_the_limit_on_the_far_side_of_zero_is_not_bounded():
    """There the excess points against the demand at m, and the convex function is no lower bound of it."""
    case = (1.0, 0.5, 0.0, np.zeros(2), np.array([2.0, 0.0]))
    assert true_limiter_remainders(*case)[0].min() == -0.5
    assert interpreted(remainders.limiter_remainder)(*case)[1] == np.inf


@pytest.mark.parametrize(("demand", "reach"), [(1.7, [0, 0]), (1.7e9, [0, 1.0])], ids=["along", "across"])
def test_rounding_in_a_limiters_remainder_is_covered(demand, reach):
    case = (0.3, demand, demand - 0.3, [1, 1 - 0.3 / demand], reach)
    middle, radius = enclosed_limiter_remainder(*case)
    errors = np.abs(true_limiter_remainders(*case) - middle[:, None]).max(axis=1)
    assert errors.max() > 0
    assert (errors <= radius).all()


@pytest.mark.parametrize(
    "large", ["angle", "magnitude's change", "middle", "radius", "demand", "solution", "magnitude", "coupling"]
)
def test_the_sizes_bound_the_terms_whichever_is_large(large):
    def size(name, usual=1.0):
        return 1000.0 if name == large else usual

    field, _, limited = linearised(LINE, [0, 0])
    field = field._replace(largest_coupling_pu=size("coupling", 0.0))
    magnitudes = np.array([30.0, size("magnitude")])
    state = limited.state._replace(magnitudes=magnitudes, demand=np.array([size("demand")]))
    offsets = np.array([size("angle", 0.0), size("magnitude's change"), 0])
    box = InputBox(np.array([0, 0, -size("middle"), 0]), np.array([0, 0, size("radius"), 0]))
    solution_size = size("solution", 0.0)
    sizes = interpreted(remainders.sizes_in_tube)(field, state, solution_size, offsets, box)

    inputs = max(30 * offsets[0], offsets[1], size("middle") + size("radius"))
    excess = size("demand") + solution_size * inputs + inputs  # ŵ + Dd + e
    assert sizes.inputs >= inputs
    assert sizes.current_pu >= size("demand") + solution_size * inputs + excess
    assert sizes.voltage_pu >= magnitudes.max() + 2**0.5 * (inputs + field.largest_coupling_pu * excess)


def test_the_residuals_length_counts_every_row_and_the_misfit_of_every_input():
    field, _, limited = linearised(LINE, [0.2, 0])
    length = interpreted(remainders.equation_residual)(
        field, limited._replace(residual=1.0, misfit=0.5), Sizes(4.0, 0.0, 0.0)
    )
    assert length == pytest.approx(np.hypot(3, 3), rel=1e-15)


@pytest.mark.parametrize(
    ("model", "angle"),
    [
        pytest.param(on_a_line(0.8), -0.5 + 1e-8, id="a current whose terms cancel"),
        pytest.param(on_a_line(0.8, coupling=1e-9j), 0.7, id="a demand that is nearly all excess"),
    ],
)
def test_rounding_in_the_networks_equation_is_covered(model, angle):
    """The computed residual is taken away. The true one is of the size of the rounding in its largest term."""
    field, _, limited = linearised(model, [angle])
    state = limited.state
    frame = precise_complex(state.frames)[0] / abs(precise_complex(state.frames)[0])
    effective = mpmath.expj(mpmath.mpf(0.5) + angle) - frame * state.excess[0] * model.limiters.coupling_pu[0]
    true = abs(frame * (mpmath.mpf(state.demand[0]) - state.excess[0]) + 1j * (effective - 1))
    nothing = InputBox(np.zeros(4), np.zeros(4))
    sizes = interpreted(remainders.sizes_in_tube)(field, state, 0.0, np.zeros(2), nothing)
    assert 0 < true <= interpreted(remainders.equation_residual)(field, limited._replace(residual=0.0), sizes)


def is_below(limits, demands, reach, residual, **replacements):
    field, _, limited = linearised(LINE, [0, 0])
    field = field._replace(limiters=field.limiters._replace(limit_pu=np.array(limits)))
    limited = limited._replace(state=limited.state._replace(demand=np.array(demands)))
    kernel = interpreted(remainders.stays_below_limits, equation_residual=lambda *_: residual, **replacements)
    return kernel(field, limited, np.array(reach), NO_SIZES)


def test_each_term_of_the_largest_ideal_current_is_needed_and_suffices():
    """The box's farthest corner is (1 + 2, 4), at a distance of 5."""
    case = ([1.0], [2.0, 4.0], 0.5)
    assert is_below([5.5 + 1e-7], *case)
    assert not is_below([5.5], *case)
    assert not is_below([5.5], *case, ROUND_UP=1.0)  # the network is proved unique only strictly below the bound


def test_rounding_in_the_largest_ideal_current_is_covered():
    limit = np.nextafter(1.0, 2.0)
    assert mpmath.hypot(1 + mpmath.mpf(1e-16), 1e-8) + 1e-16 > limit
    assert not is_below([limit], [1.0], [1e-16, 1e-8], 1e-16)


def test_every_current_must_be_below_its_own_limit_and_an_ideal_source_has_none():
    assert is_below([np.inf, 2.0], [9.0, 1.0], [5.0, 5.0, 0.5, 0.5], 0.0)
    assert not is_below([np.inf, 1.5], [9.0, 1.0], [5.0, 5.0, 0.5, 0.5], 0.0)


@pytest.mark.parametrize("unknown", [np.nan, np.inf])
@pytest.mark.parametrize("position", range(4))
def test_a_current_that_is_not_bounded_is_below_no_limit(position, unknown):
    demand, along, across, residual = np.where(np.arange(4) == position, unknown, 0.0)
    assert not is_below([np.inf], [demand], [along, across], residual)


@pytest.mark.parametrize(
    ("voltage", "current", "admittance", "sensitivity"),
    [
        pytest.param(1.0, 0.0, 0.0, 0.0, id="the residual is a current"),
        pytest.param(1.0, 0.0, 1e3, 1.0, id="the moved excess drives a current"),
        pytest.param(0.0, 1.0, 0.0, 1.0, id="the moved excess is a voltage"),
        pytest.param(0.0, 0.0, 0.0, 1.0, id="both have moved"),
    ],
)
def test_each_term_of_the_powers_error_is_needed_and_suffices(voltage, current, admittance, sensitivity):
    """At worst all these phasors are in line. `current` bounds each part of I, so twice that bounds its size."""
    field = kernel_field(LINE)._replace(admittance_sum=admittance, sensitivity=30 * sensitivity)
    residual = mpmath.mpf(1e-3)
    moved_voltage = 0.5 * field.sensitivity * residual
    true = (voltage + moved_voltage) * (2 * current + residual + admittance * moved_voltage) - voltage * 2 * current
    bound = interpreted(remainders.power_error)(field, float(residual), Sizes(0.0, current, voltage))
    assert bound == pytest.approx(float(true), rel=1e-12)


def test_rounding_in_a_power_is_covered():
    bound = interpreted(remainders.power_error)(kernel_field(LINE), 0.0, Sizes(0.0, 0.3, 1.1))
    assert 0 < abs(mpmath.mpf(0.3) * 1.1 - 0.3 * 1.1) <= bound


def rates_for(from_states, box=None, sizes=NO_SIZES, field_changes=None, **changes):
    """The remainder in P and Q, without `power_error`, where only the given responses are not zero."""
    field, _, limited = linearised(LINE, [0.2, 0])
    exact_setpoints = {"setpoint_pu": np.zeros((2, 1)), "setpoint_error_pu": np.zeros((2, 1))}
    field = field._replace(**exact_setpoints | (field_changes or {}), gains=np.array([[4.0, 0], [-2.0, 0]]))
    limited = limited._replace(**{"responses": np.zeros((6, 4)), "power_responses": np.zeros((2, 4))} | changes)
    box = InputBox(np.zeros(4), np.zeros(4)) if box is None else box
    kernel = interpreted(remainders.rate_remainder, power_error=lambda *_: 0.0)
    found = kernel(field, limited, box, np.array(from_states, float), sizes)
    return found.middle[:2] / [-4, 2], found.radius[:2] / [4, 2]


def test_the_product_of_the_changes_of_voltage_and_current_reaches_its_bound():
    _, radius = rates_for([0, 0, 2, 3, 5, 7])
    products = [complex(*signs[:2]) * complex(*signs[2:]).conjugate() for signs in corners([5, 7, 2, 3])]
    largest = np.array([max(power.real for power in products), max(power.imag for power in products)])
    assert ((largest <= radius) & (radius < largest + 1e-6)).all()


def test_the_box_enters_the_power_and_the_product():
    box = InputBox(np.array([0, 0, -3.0, 0]), np.array([0, 0, 1.0, 0]))
    middle, radius = rates_for(np.zeros(6), box, power_responses=np.outer([2, 5], [0, 0, 1.0, 0]))
    np.testing.assert_allclose([middle, radius], [[-6, -15], [2, 5]], rtol=1e-8)
    responses = np.zeros((6, 4))
    responses[[2 * CURRENT, 2 * VOLTAGE], 2] = 1
    np.testing.assert_allclose(rates_for(np.zeros(6), box, responses=responses)[1], [16, 0], rtol=1e-8)


@pytest.mark.parametrize(
    ("from_states", "sizes"),
    [([0, 0, 0, 0, 1, 0], Sizes(0.0, 1.0, 0.0)), ([0, 0, 1, 0, 0, 0], Sizes(0.0, 0.0, 1.0))],
    ids=["current", "voltage"],
)
def test_a_change_that_is_lost_among_terms_that_cancel_enters_the_product(from_states, sizes):
    assert (rates_for(from_states, sizes=sizes)[1] >= UNIT_ROUNDOFF).all()


def test_a_setpoints_error_and_the_rounding_of_its_gain_are_covered():
    assert (rates_for(np.zeros(6), field_changes={"setpoint_error_pu": np.array([[2.0], [3.0]])})[1] >= [2, 3]).all()
    assert (rates_for(np.zeros(6), field_changes={"setpoint_pu": -np.ones((2, 1))})[1] >= UNIT_ROUNDOFF).all()


def enclosed(model, point, tube, **replacements):
    """The linearisation, its remainder in the tube, and how far the demands can move along their own directions."""
    field, linearisation, limited = linearised(model, point, **replacements)
    memory = fresh_memory(field)
    with np.errstate(invalid="ignore"):
        remainder = interpreted(enclose_limited_remainder, **LEAST_GUESS | replacements)(field, limited, tube, memory)
    return linearisation, remainder, memory.reach


def shares_of_radius(model, point, offsets, **replacements):
    """The most, for each rate, that the true remainder at these offsets takes of the radius in their box."""
    linearisation, remainder, _ = enclosed(model, point, tube_around(np.abs(offsets).max(axis=0)), **replacements)
    assert np.isfinite(remainder.radius).all()
    shares = []
    for offset in map(precise, offsets):
        linear = linearisation.value[:-1] + linearisation.jacobian[:-1, :-1] @ offset
        true = limited_rates(model, point + offset) - linear
        shares.append(np.abs(true - remainder.middle[:-1]).astype(float) / (remainder.radius[:-1] + 1e-14))
    return np.max(shares, axis=0)


@pytest.mark.parametrize("angle", [0.0, 0.315, 0.33, 1.5], ids=["below", "just below", "just above", "far above"])
def test_the_remainder_holds_on_each_side_of_the_limit_and_across_it(angle):
    model = on_a_line(0.8, coupling=0.8j, voltage_droop=True)
    shares = shares_of_radius(model, np.array([angle, 0.0]), [np.zeros(2), *corners([0.02, 0.01])])
    assert 0.3 < shares.max() <= 1


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_remainder_holds_at_corners_of_tubes_in_saturation(kind):
    rng = np.random.default_rng(4)
    model = random_limited_model(kind, rng)
    offsets = 0.01 * rng.choice([-1, 1], (6, model.state_count))
    assert 0.05 < shares_of_radius(model, saturated_state(model, rng), offsets).max() <= 1


def test_the_remainder_holds_however_badly_the_network_was_solved():
    def wrong_currents(*arguments):
        return interpreted(limited_currents)(*arguments) * (1 + 0.01j)

    def solve_badly(system):
        interpreted(solve_in_place)(system)
        system *= 1.1

    point = np.array([0.7, 0.0])
    assert 1e-3 < shares_of_radius(LINE, point, np.zeros((1, 2)), limited_currents=wrong_currents).max() <= 1
    bad_responses = {"solve_in_place": solve_badly, "limited_currents": interpreted(limited_currents)}
    assert 1e-3 < shares_of_radius(LINE, point, corners([1e-5, 0]), **bad_responses).max() <= 1


@pytest.mark.parametrize(
    ("model", "point", "offset"),
    [
        pytest.param(LINE, [0.0, 0], [0.01, 0], id="by the states"),
        pytest.param(on_a_line(9.0, voltage_droop=True), [-0.5, -0.5], [0.01, 0], id="by a source's remainder"),
        pytest.param(on_a_line(0.8, 0.1j, voltage_droop=True), [0.323, 0], [2e-3, 0], id="by the limiter's remainder"),
    ],
)
def test_each_term_of_a_demands_reach_is_needed_and_suffices(model, point, offset):
    *_, reach = enclosed(model, point, tube_around(offset))
    at_point = solve_network(model, point).demands[0]
    moves = [(solve_network(model, point + each).demands[0] - at_point) / at_point for each in corners(offset)]
    assert 0.9 < max(abs(move.real) for move in moves) * abs(at_point) / reach[0] <= 1


def test_a_demands_reach_covers_the_rounding_of_its_terms():
    """Without the limiters' own remainders, nothing else would."""
    *_, reach = enclosed(LINE, [0.7, 0], tube_around([0, 0]), _write_limiter_remainders=lambda *_: None)
    assert reach[0] >= UNIT_ROUNDOFF


@pytest.mark.parametrize("last_reach", [0.0, 1.0, np.inf, np.nan], ids="slopes from a reach of {}".format)
def test_a_tube_that_must_stay_below_the_limit_is_bounded_only_there_whatever_the_slopes(last_reach):
    """The current reaches its limit at 0.323 rad."""
    free = kernel_field(LINE)
    confined = free._replace(must_stay_below_limits=True, sensitivity=0.0)
    memory = fresh_memory(free)
    memory.reach[:] = last_reach
    linearisation, limited = interpreted(linearise_limited)(confined, np.array([0.3, 0, 0]), memory)
    assert (limited.state.slopes[0] > 0) == (last_reach > 0)

    def remainder_in(field, angle):
        return interpreted(enclose_limited_remainder)(field, limited, tube_around([angle, 0]), memory)

    assert np.isfinite(remainder_in(free, 0.024).radius).all()
    assert (remainder_in(confined, 0.024).radius == np.inf).all()
    remainder = remainder_in(confined, 0.005)
    assert np.isfinite(remainder.radius).all()
    for angle in (-0.005, 0.005):
        linear = linearisation.value + linearisation.jacobian[:, 0] * angle + remainder.middle
        assert (np.abs(limited_rates(LINE, [0.3 + angle, 0]) - linear[:2]) <= remainder.radius[:2]).all()


def test_a_box_that_is_never_confirmed_bounds_nothing():
    """The demand passes the limit in the tube, so the second round needs a larger box than the first."""
    _, remainder, _ = enclosed(LINE, [0.32, 0], tube_around([0.02, 0]), _GUESSES=2)
    assert (remainder.radius == np.inf).all()


def test_a_box_is_confirmed_only_if_it_holds_every_demand():
    """Each microgrid faces the grid alone. The second is below its limit, so its own box is confirmed first."""
    model = random_limited_model(LIMITED_KINDS[0], np.random.default_rng(0))
    model.admittance[:] = 1j * np.array([[-1, 0, 1], [0, -1, 1], [1, 1, -2]])
    model.angle_rad[:] = [0.5, 0, 0]
    model.voltage_pu[:] = 1
    model.limiters.limit_pu[:] = 0.8
    model.limiters.coupling_pu[:] = 0.1j
    *_, reach = enclosed(model, [0.323, 0.1], tube_around([2e-3, 2e-3]))
    assert reach[0] >= abs(solve_network(model, [0.325, 0.1]).demands[0]) - 0.8


@pytest.mark.parametrize(
    ("point", "offset"),
    [([0.7, 0], [3.0, 0]), ([0.7, 0], [np.nan, 0]), ([0.7, 0], [0, np.inf])],
    ids=["around zero", "NaN", "infinite"],
)
def test_a_tube_that_cannot_be_bounded_has_no_finite_remainder(point, offset):
    assert not np.isfinite(enclosed(LINE, point, tube_around(offset))[1].radius[:2]).any()


def test_numbers_that_could_overflow_bound_nothing():
    _, remainder, _ = enclosed(on_a_line(1e300, voltage_droop=True), [0, 2.0**41], tube_around([1e-9, 0]))
    assert (remainder.radius == np.inf).all()


@pytest.mark.compiles
@pytest.mark.parametrize(
    "damaged", ["residual", "misfit", "responses", "responses_by_state", "power_responses", "tube"]
)
def test_the_compiled_kernel_swallows_no_nan(damaged):
    field = kernel_field(LINE)
    _, limited = linearise_limited(field, np.array([0.7, 0, 0]), fresh_memory(field))
    tube = tube_around([1e-3, 1e-3])
    assert np.isfinite(enclose_limited_remainder(field, limited, tube, fresh_memory(field)).radius).all()
    if damaged == "tube":
        tube.end[1] = np.nan
    elif damaged in ("residual", "misfit"):
        limited = limited._replace(**{damaged: np.nan})
    else:
        getattr(limited, damaged)[1, 1] = np.nan
    assert not np.isfinite(enclose_limited_remainder(field, limited, tube, fresh_memory(field)).radius).all()
