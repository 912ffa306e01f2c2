"""The matrix inequality, on systems whose true region ends exactly where the inequality does."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from small_fields import Coupling, ellipsoid, small_field
from systems import SMALL_KINDS, inverse, precise, random_model

from screener.certificate.lyapunov import HEADROOM
from screener.prove.arithmetic.definite import prove_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.ellipsoid.channels import channels_of
from screener.prove.ellipsoid.proof import Ellipsoid, prove_ellipsoid, reach_on, sum_channels
from screener.prove.field import field_of
from screener.prove.outcome import Result

EDGE = 0.25  # each system below has a second equilibrium at this distance, which no sound region can hold
P = 3.0

# For one state, r·(λ + (Pb)²/λ) is least at λ = P|b|, and the inequality then loses nothing.
EXACT_SYSTEMS = {
    "the sine's slope": (small_field(np.sin(EDGE) / EDGE, Coupling(0, sine=-1.0)), [P, 1e-12]),
    "the cosine's slope": (small_field(-2 * (1 - np.cos(EDGE)) / EDGE, Coupling(0, cosine=2.0)), [1e-12, 2 * P]),
    # f = Lx + 1 − a², with a = 1 + x/0.5, is zero again at x = −EDGE.
    "a magnitude's slope": (
        small_field(4 - 4 * EDGE, Coupling(0, cosine=1.0, angles=(None, None), voltages=(0, 0)), nominal={0: 0.5}),
        [2 * P, 2 * P],
    ),
}


@pytest.mark.parametrize("name", EXACT_SYSTEMS)
def test_a_region_is_proved_up_to_the_second_equilibrium_less_the_headroom(name):
    field, multipliers = EXACT_SYSTEMS[name]
    highest = P * EDGE**2 / HEADROOM
    assert prove_ellipsoid(field, ellipsoid(P, highest * (1 - 1e-7), multipliers)).proved
    assert prove_ellipsoid(field, ellipsoid(P, highest * (1 + 1e-7), multipliers)).result is Result.REFUTED


def test_a_linear_system_needs_both_halves_of_the_symmetric_part():
    """With V = |x|², V̇ is negative only while the one-sided coupling is below 2."""
    for coupling_at in ((0, 1), (1, 0)):
        for size, proved in ((1.999, True), (2.001, False)):
            linear = -np.eye(2)
            linear[coupling_at] = size
            assert prove_ellipsoid(small_field(linear), ellipsoid(np.eye(2), 1.0)).proved is proved


def test_an_indefinite_quadratic_is_refused_though_it_falls():
    assert prove_ellipsoid(small_field(1.0), ellipsoid(-1.0, 1.0)).detail == "the quadratic's positivity does not hold"


def test_a_negative_multiplier_cannot_buy_a_proof():
    field, multipliers = EXACT_SYSTEMS["the sine's slope"]
    for bad in ([-P, 1e-12], [np.nan, 1e-12], multipliers[:1]):
        assert "positive multiplier" in prove_ellipsoid(field, ellipsoid(P, 1.0, bad)).detail


def test_an_ellipsoid_must_keep_its_voltages_positive():
    field = small_field(-1.0, nominal={0: 0.5})
    assert prove_ellipsoid(field, ellipsoid(1.0, 0.499**2)).proved
    assert "voltage" in prove_ellipsoid(field, ellipsoid(1.0, 0.501**2)).detail


@pytest.mark.parametrize("states", [[0, 1, 2, 3], [1, 2, 3]])
@pytest.mark.parametrize("correlation", [-0.8, 0.8])
def test_the_reach_is_the_ellipsoids_true_extent(states, correlation):
    field = small_field(np.zeros((4, 4)), Coupling(1, 1, 1, angles=(1, 2), voltages=(3, None)), nominal={3: 0.8})
    matrix = np.diag([5.0, 2, 3, 50])
    matrix[1, 2] = matrix[2, 1] = correlation * 6**0.5
    matrix = matrix[np.ix_(states, states)]
    reach = reach_on(
        field, channels_of(field), Ellipsoid(np.array(states), matrix, 7.0), prove_definite(Interval.of(matrix))
    )

    def extent(direction):
        direction = np.array(direction)[states]
        return mpmath.sqrt(7 * direction @ inverse(matrix) @ direction)

    assert 0 <= reach.angle_rad[0] - extent([0, 1, -1, 0]) < 1e-12
    assert 0 <= reach.voltage_swing[3] - extent([0, 0, 0, 1]) / 0.8 < 1e-12
    assert not reach.voltage_swing[[0, 1, 2, 4]].any()


@pytest.mark.parametrize("kind", SMALL_KINDS[3:8], ids=str)
def test_the_sums_over_the_channels_enclose_the_dense_ones(kind):
    rng = np.random.default_rng(0)
    field = field_of(random_model(kind, rng))
    channels = channels_of(field)
    channels = replace(channels, column=Interval.of(channels.column.midpoint))
    centres, radii, multipliers = rng.uniform(0.1, 2, (3, len(channels.plus)))
    unit = precise(np.eye(field.state_count + 1)[:, :-1])
    nominal = precise(field.linear.midpoint)
    inputs = outputs = 0
    for k in range(len(channels.plus)):
        c = unit[channels.plus[k]] - unit[channels.minus[k]]
        b = channels.column.midpoint[k] @ unit[channels.rows[k]]
        nominal = nominal + np.outer(b, c) * centres[k]
        inputs = inputs + np.outer(c, c) * radii[k] * multipliers[k]
        outputs = outputs + np.outer(b, b) * radii[k] / multipliers[k]
    terms = sum_channels(field, channels, multipliers, Interval(centres, radii))
    for enclosure, dense in zip(terms, (nominal, inputs, outputs), strict=True):
        assert (abs(dense - enclosure.midpoint) <= enclosure.radius).all()
        assert enclosure.radius.max() < 1e-10
