"""The allowances for rounding, against a count of what the kernels really do.

The kernels are run on numbers that carry their own majorant, and count their roundings and their values of sin, cos and
tanh. So a change to a kernel that outgrows a constant of the allowance fails here.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from box_problems import box_problem, exact_findings, exact_value_and_rate, storage
from interpreted import converted, interpreted
from small_fields import Coupling, network, small_field
from systems import Kind, precise, random_model, value_and_gradient

from screener.certificate.lyapunov import Lyapunov
from screener.prove.boxes import bounds
from screener.prove.boxes.rounding import relative_error, roundings_per_term
from screener.prove.boxes.storage import Box
from screener.prove.field import field_of

U = 2.0**-53


@dataclass(frozen=True)
class Counted:
    """A number, with the sum of its terms' sizes, and the most roundings and function values in any one term."""

    value: float
    majorant: float
    roundings: int = 0
    function_values: int = 0

    @staticmethod
    def of(number):
        return number if isinstance(number, Counted) else Counted(number, abs(number))

    def __add__(self, other):
        other = Counted.of(other)
        roundings = max(self.roundings, other.roundings) + 1
        function_values = max(self.function_values, other.function_values)
        return Counted(self.value + other.value, self.majorant + other.majorant, roundings, function_values)

    def __mul__(self, other):
        other = Counted.of(other)
        roundings = self.roundings + other.roundings + 1
        function_values = self.function_values + other.function_values
        return Counted(self.value * other.value, self.majorant * other.majorant, roundings, function_values)

    def with_value(self, value):
        return Counted(value, self.majorant, self.roundings, self.function_values)

    def __neg__(self):
        return self.with_value(-self.value)

    def __abs__(self):
        return self.with_value(abs(self.value))

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def counted_choice(a, b, then, otherwise):
    """A choice between two numbers is a min or a max, which errs as much as either. A far branch is not taken."""
    a, b, then, otherwise = map(Counted.of, (a, b, then, otherwise))
    if not a.value < b.value and otherwise.value == 1:  # a unit's reach is above 1, and its slope is bounded by 1
        return otherwise
    return Counted(
        then.value if a.value < b.value else otherwise.value,
        max(then.majorant, otherwise.majorant),
        max(then.roundings, otherwise.roundings),
        max(then.function_values, otherwise.function_values),
    )


def counted_function(function, argument):
    return Counted(function(argument.value), 1.0, 0, 1)


COUNTING = {
    "if_less": counted_choice,
    "maximum": lambda a, b: counted_choice(b, a, a, b),
    "sin_cos": lambda z: (counted_function(math.sin, z), counted_function(math.cos, z)),
    "tanh": lambda z: counted_function(math.tanh, z),
}


def counted_bounds(problem, function, centre, radius):
    """For V and for the rate: the kernels' lower bound, and the allowance that they add to it."""
    counted = converted(problem, Counted.of)
    constant = Counted(problem.function.constant, np.abs(function.output).sum())
    counted = counted._replace(function=counted.function._replace(constant=constant))
    box = Box([Counted.of(c) for c in (*centre, 0.0)], [Counted.of(r) for r in (*radius, 0.0)])
    found = []
    for model in interpreted(bounds.taylor_models, **COUNTING)(counted, box, *storage()):
        found.append((interpreted(bounds._lower_bound, **COUNTING)(len(centre), model), model.allowance.value))
    return found


def assert_allowances_cover(field, function, centre, radius, schur_factor=None, disturbance=None):
    """Returns the share of each allowance that the counted majorant needs."""
    extent = float(np.max(np.abs(centre) + radius))
    problem = box_problem(field, function, extent, schur_factor=schur_factor, disturbance=disturbance)
    share = relative_error(field, function, np.full(field.state_count, extent))
    argument = max([2 * extent, *(np.abs(function.bias) + extent * np.abs(function.weights).sum(axis=1))])
    error_of_a_function_value = (128 + 4 * argument + 2 * (field.state_count + 1) * argument) * U
    needed = []
    for bound, allowance in counted_bounds(problem, function, centre, radius):
        assert bound.roundings <= roundings_per_term(field, function)
        assert 2 * (bound.roundings * U + bound.function_values * error_of_a_function_value) <= share
        needed.append(share * bound.majorant / allowance)
    assert max(needed) <= 1 + 1e-9
    return needed


def test_a_unit_nearly_needs_its_whole_allowances():
    """The unit's argument has a radius of just under 1, and f is almost constant on the box."""
    steep = network(1, units=[(1.0, [999.0], 0.0)])
    of_value, of_rate = assert_allowances_cover(small_field(1.0), steep, [1.0], [1e-3])
    assert of_value > 0.9
    assert of_rate > 0.95


@pytest.mark.parametrize("function", [network(1, quadratic=3.0), network(1, linear=[3.0])])
def test_a_polynomial_needs_its_whole_allowances(function):
    assert min(assert_allowances_cover(small_field(1.0), function, [2.0], [1e-3])) > 0.99


def test_a_coupling_needs_most_of_its_allowance():
    field = small_field(np.zeros((2, 2)), Coupling(0, cosine=1.0, voltages=(1, 1)), nominal={1: 1e-3})
    _, of_rate = assert_allowances_cover(field, network(2, linear=[1, 0]), [0.0, 1.0], [1.0, 0.0])
    assert of_rate > 0.5


@pytest.mark.parametrize("row", np.eye(4), ids=["gradient", "state", "sine", "cosine"])
def test_each_entry_of_a_schur_factor_is_allowed_for(row):
    field = small_field(0.0, Coupling(0))
    _, of_rate = assert_allowances_cover(field, network(1, quadratic=1.0), [0.0], [1.0], schur_factor=row[None])
    assert of_rate > 0.3


@pytest.mark.parametrize(
    ("function", "centre", "radius", "least_share"),
    [
        pytest.param(network(1, linear=[3.0]), 2.0, 1e-3, 0.99, id="linear"),
        pytest.param(network(1, quadratic=3.0), 1.0, 1.0, 0.99, id="quadratic"),
        pytest.param(network(1, units=[(1.0, [999.0], 0.0)]), 1.0, 1e-3, 0.18, id="unit"),  # 7 of GRADIENT_TERMS
        pytest.param(network(1, units=[(1.0, [100.0], 0.0)]), 0.0, 1.0, 0.0, id="unit on a large box"),
    ],
)
def test_a_disturbance_is_allowed_for(function, centre, radius, least_share):
    _, of_rate = assert_allowances_cover(small_field(0.0), function, [centre], [radius], disturbance=np.array([5.0]))
    assert of_rate > least_share


@pytest.mark.parametrize(("kind", "units"), [(Kind("ffff", grid=True), 2), (Kind("f", grid=True), 400)])
def test_the_count_of_roundings_covers_a_disturbance_with_many_states_and_many_units(kind, units):
    rng = np.random.default_rng(0)
    field = field_of(random_model(kind, rng))
    n = field.state_count
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (units, n), units, units)))
    assert_allowances_cover(field, function, np.full(n, 0.3), np.full(n, 0.01), disturbance=rng.uniform(0, 1e6, n))


@pytest.mark.parametrize("radius", [3.0, 100.0])
def test_the_allowances_grow_with_a_large_box(radius):
    field = small_field(0.0, Coupling(0, sine=1.0))
    assert_allowances_cover(field, network(1, linear=[1.0]), [0.0], [radius])
    assert_allowances_cover(field, network(1, units=[(1.0, [1.0], 0.0)]), [0.0], [radius])
    assert_allowances_cover(field, network(1, units=[(1.0, [radius], 0.0)]), [0.0], [1.0])


@pytest.mark.parametrize(("kind", "units"), [(Kind("aaaa", grid=True, voltage=True), 2), (Kind("f", grid=True), 400)])
def test_the_count_of_roundings_covers_many_couplings_and_many_units(kind, units):
    rng = np.random.default_rng(0)
    field = field_of(random_model(kind, rng))
    n = field.state_count
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (units, n), units, units)))
    assert_allowances_cover(field, function, np.full(n, 0.3), np.full(n, 0.01), rng.normal(size=(2, 2 * n + 2)))


def test_the_count_of_roundings_covers_many_couplings_into_one_entry():
    field = small_field(0.0, *[Coupling(0, 1.0, 1.0, voltages=(0, 0))] * 128, nominal={0: 1.0})
    assert_allowances_cover(field, network(1, quadratic=1.0), [0.3], [0.01])


def test_the_enclosure_covers_the_fields_intervals():
    """The true coefficient is 1 % above its midpoint."""
    field = small_field(1.0, radius=0.01)
    function = network(1, linear=[1.0])
    findings = exact_findings(box_problem(field, function, 2.0), [2.0], [1e-30])
    _, at_midpoint = exact_value_and_rate(field, function, precise([2.0]))
    assert findings[bounds.RATE_HIGH] > 1.01 * at_midpoint


def test_the_enclosure_covers_the_rounding_of_the_constant():
    function = network(1, units=[(1.0, [1.0], bias) for bias in (0.3, 0.7, 1.1)])
    findings = exact_findings(box_problem(small_field(1.0), function), [0.5], [1e-30])
    value, _ = value_and_gradient(function, [0.5])
    assert findings[bounds.VALUE_LOW] < value < findings[bounds.VALUE_HIGH]


def test_a_state_on_the_cores_rim_is_not_rounded_into_the_core():
    """The kernel's bound of the quadratic is computed in floating point, and is often below the exact value."""
    rounded_down = 0
    for state in np.random.default_rng(0).uniform(1, 2, 100):
        exact = Fraction(0.7) * Fraction(state) ** 2
        level = float(exact) if float(exact) <= exact else np.nextafter(float(exact), 0)
        problem = box_problem(small_field(1.0), network(1), core_matrix=np.array([[0.7]]), core_level=level)
        computed = interpreted(bounds._core_values)(problem, Box([state], [0.0])).upper_bound
        rounded_down += int(computed < level)
        assert not computed < problem.core_level
    assert rounded_down > 0
