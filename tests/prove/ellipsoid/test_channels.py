"""The channels and their slopes, against the paper's equations and the slopes' exact extremes."""

import itertools

import mpmath
import numpy as np
import pytest
from small_fields import Coupling, exact_rates, small_field
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, precise, random_model

from screener.prove.ellipsoid.channels import channels_of, slope_ranges
from screener.prove.field import field_of


def true_slopes(field, channels, state):
    """The slopes of the channels that are not critical, in 50 digits."""
    x = np.append(precise(state), 0)
    relative = x / field.nominal * np.append(field.is_voltage, False)
    z = (x[channels.plus] - x[channels.minus])[: len(channels.angle_couplings)]
    ab = (1 + relative[field.voltage_states[channels.angle_couplings]]).prod(axis=1)
    sines = ab * [mpmath.sin(t) / t for t in z]
    cosines = ab * [(1 - mpmath.cos(t)) / t for t in z]
    return np.concatenate([sines, cosines, -1 - relative[channels.magnitude_partners] / 2])


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_the_channels_reproduce_the_papers_rates(kind):
    rng = np.random.default_rng(7)
    model = random_model(kind, rng)
    field = field_of(model)
    channels = channels_of(field)
    state = rng.normal(0, 0.5, model.state_count)
    x = np.append(precise(state), 0)
    outputs = (true_slopes(field, channels, state) * (x[channels.plus] - x[channels.minus]))[:, None]
    total = np.append(field.linear.midpoint @ x[:-1], 0)
    error = np.append(field.linear.radius @ abs(x[:-1]), 0)
    np.add.at(total, channels.rows, outputs * channels.column.midpoint)
    np.add.at(error, channels.rows, abs(outputs) * channels.column.radius)
    assert (abs(total[:-1] - paper_rates(model, state, exact=True)) <= error[:-1]).all()
    assert error[:-1].max() < 1e-10


@pytest.mark.parametrize("reach", [1e-3, 1.0, 2.331122370414423, 4.493409457909064, 9.0])
@pytest.mark.parametrize("swings", [(0.0, 0.0), (0.3, 0.0), (0.1, 0.6)])
def test_each_slopes_range_is_attained_at_both_ends(reach, swings):
    field = small_field(np.zeros((3, 3)), Coupling(0, 1, 1, voltages=(1, 2)), nominal={1: 0.5, 2: 2.0})
    channels = channels_of(field)
    ranges = slope_ranges(field, channels, np.array([0, *swings, 0]), np.array([reach]))
    angles = [z for z in (1e-20, 2.331122370414423, 4.493409457909064, reach) if z <= reach]
    corners = itertools.product(angles, [-1, 1], [-1, 1], [-1, 1])
    states = [[z * sign, 0.5 * swings[0] * first, 2.0 * swings[1] * second] for z, sign, first, second in corners]
    offsets = np.array([true_slopes(field, channels, state) for state in states]) - ranges.midpoint
    assert (abs(offsets) <= ranges.radius).all()
    assert (offsets.max(axis=0) > ranges.radius - 0.02).all()
    assert (offsets.min(axis=0) < 0.02 - ranges.radius).all()


@pytest.mark.parametrize("angles", [(0, 1), (1, 0)])
@pytest.mark.parametrize(
    "others", [(1e-3, 0, 0), (0, 0.1, 0), (0, 0, 0.4), (0, 0.2, 0.4)], ids=["angle", "first", "second", "both"]
)
def test_the_critical_channels_bound_what_the_other_states_add_and_no_more(angles, others):
    field = small_field(np.zeros((4, 4)), Coupling(1, 3, -4, angles, voltages=(2, 3)), nominal={2: 0.5, 3: 2.0})
    channels = channels_of(field, critical_angle=0)
    x = np.array([0, *others, 0])
    swing = np.where(np.append(field.is_voltage, False), x / field.nominal, 0)
    slopes = slope_ranges(field, channels, swing, np.zeros(0))
    assert not slopes.midpoint.any()
    assert channels.rows.ravel().tolist() == [1, 1, 1]
    bound = (slopes.radius * channels.column.magnitude[:, 0] * abs(x[channels.plus] - x[channels.minus])).sum()
    turns = np.linspace(0, 2 * np.pi, 200)
    added = [exact_rates(field, [z, *others])[1] - exact_rates(field, [z, 0, 0, 0])[1] for z in turns]
    assert 0.999 * bound < max(np.abs(added)) <= bound


def test_a_critical_channels_amplitude_covers_its_intervals_and_its_rounding():
    gains = np.random.default_rng(0).normal(size=(30, 2))
    field = small_field(np.zeros((2, 2)), *(Coupling(1, *pair, angles=(0, 1)) for pair in gains), radius=0.25)
    amplitudes = precise(channels_of(field, critical_angle=0).column.midpoint[:, 0])
    assert (amplitudes**2 >= ((1.25 * precise(gains)) ** 2).sum(axis=1)).all()
