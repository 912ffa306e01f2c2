"""Bounds on the dynamics, against the paper's equations in 50 digits."""

import mpmath
import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, precise, random_model, value_and_rate

from screener.certificate.lyapunov import Lyapunov
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes import bounds as clearance
from screener.prove.boxes.problem import Setting, problem_of
from screener.prove.ellipsoid.channels import channels_of
from screener.prove.ellipsoid.proof import slope_ranges
from screener.prove.field import field_of


@pytest.mark.parametrize("kind", SMALL_KINDS, ids=str)
@pytest.mark.parametrize("units", [1, 6])
def test_boxes_enclose_v_and_its_rate(kind, units):
    rng = np.random.default_rng(units)
    model = random_model(kind, rng)
    n, matrix = model.states, rng.normal(size=(model.states,) * 2)
    function = Lyapunov.of_network(
        (matrix + matrix.T) * (units > 1), *(rng.normal(size=s) for s in (n, (units, n), units, units))
    )
    extent = np.full(n, 5.0)
    problem = problem_of(field_of(model), Setting(function, -extent, extent, np.eye(n), 1e-9))
    centres = rng.uniform(-2, 2, (n, WIDTH))
    sizes = np.array([0, 1e-15, 1e-9, 1e-5, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3])
    radii = sizes * rng.random((n, WIDTH)) ** 2
    found = np.empty((clearance.FINDINGS, WIDTH))
    clearance.examine(problem, centres, radii, np.zeros((1, WIDTH)), found, True)
    for lane in range(WIDTH):
        for corner in [*rng.choice([-1.0, 1.0], (4, n)), rng.uniform(-1, 1, n)]:
            state = precise(centres[:, lane]) + precise(radii[:, lane]) * corner
            value, rate = value_and_rate(model, function, state)
            assert found[clearance.VALUE_LOW, lane] < value < found[clearance.VALUE_HIGH, lane]
            assert found[clearance.RATE_LOW, lane] < rate < found[clearance.RATE_HIGH, lane]
            assert value > found[clearance.LEVEL, lane] or rate < 0
    assert (found[clearance.RATE_HIGH] - found[clearance.RATE_LOW])[:3].max() < 1e-4


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_channels_reproduce_the_rates_with_slopes_in_range(kind):
    rng = np.random.default_rng(7)
    model = random_model(kind, rng)
    field = field_of(model)
    channels, n = channels_of(field), model.states
    for scale in (1e-3, 0.5, 3.0):
        state = np.where(field.is_voltage, rng.uniform(-0.8, 0.8, n) * min(scale, 1), rng.normal(0, scale, n))
        x = precise(np.append(state, 0.0))
        relative = x / field.nominal * np.append(field.is_voltage, False)
        inputs = x[channels.plus] - x[channels.minus]
        z = inputs[: len(channels.turning)]
        product = (1 + relative[field.voltages[channels.turning]]).prod(axis=1)
        slopes = np.concatenate(
            [
                product * [mpmath.sin(t) / t for t in z],
                product * [(1 - mpmath.cos(t)) / t for t in z],
                -1 - relative[channels.partner] / 2,
            ]
        )
        swing, reach = (np.nextafter(abs(values).astype(float), np.inf) for values in (relative, z))
        centre, radius = slope_ranges(field, channels, swing, reach)
        assert (abs(slopes - centre) <= radius).all()

        total, error = (
            np.append(matrix @ vector, 0)
            for matrix, vector in ((field.linear.mid, x[:n]), (field.linear.rad, abs(x[:n])))
        )
        np.add.at(total, channels.rows, (slopes * inputs)[:, None] * channels.column.mid)
        np.add.at(error, channels.rows, abs(slopes * inputs)[:, None] * channels.column.rad)
        assert (abs(total[:n] - paper_rates(model, state, exact=True)) <= error[:n]).all()
        assert error[:n].max() < 1e-10
