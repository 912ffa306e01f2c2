"""Steady states that hold a microgrid at its current limit, against a closed form and against the terminal form."""

import numpy as np
import pytest
from limited_studies import branched, inverter, model_after, without_limits
from scipy.optimize import brentq
from support import line, write_study
from terminal_form import Feeder, sources_at

from screener.dynamics.equations import eigenvalues, state_rates
from screener.study.study import load_study

SOURCE_PU = 1.25
LIMIT_PU = 1.2

SMALL = inverter("Small", "end", 0.3, 0.8, voltage_pu=1.04, current_limit_percent=110)
SMALL_ANGLE = inverter("Small", "end", 0.3, 0.8, "angle", voltage_pu=1.04, current_limit_percent=110)
LARGE = inverter("Large", "a", 1.0, 0.3, voltage_pu=0.97, current_limit_percent=200)
LARGE_ANGLE = inverter("Large", "a", 1.0, 0.3, "angle", voltage_pu=0.97, current_limit_percent=200)
IDEAL = inverter("Ideal", "side", 1.0, 0.3, "angle", voltage_pu=0.97)
THIRD = inverter("Third", "side", 0.5, 0.3, voltage_pu=0.97, current_limit_percent=200)
NOMINAL = {"voltage_pu": 1.0, "current_limit_percent": 110}

# Studies in which the loss of the grid leaves these microgrids at their limits.
ISLANDS = {
    "drifting": (branched([SMALL, LARGE], 0.7), [True, False]),
    "angle-droop": (branched([SMALL_ANGLE, LARGE_ANGLE]), [True, False]),
    "either-droop": (branched([SMALL_ANGLE, LARGE_ANGLE, THIRD]), [True, False, False]),
    "with-ideal": (branched([SMALL_ANGLE, IDEAL]), [True, False]),
    "voltage": (branched([SMALL_ANGLE, LARGE_ANGLE], model={"voltage_dynamics": True}), [True, False]),
    "drifting-voltage": (branched([SMALL, LARGE], 0.7, model={"voltage_dynamics": True}), [True, False]),
    "all-overloaded": (branched([SMALL_ANGLE | NOMINAL, LARGE_ANGLE | NOMINAL], 1.4), [True, True]),
    "alone": (branched([SMALL], 0.5), [True]),
}


def behind_a_weak_line(directory, **event):
    """A lossless inverter whose source is above the grid's voltage, so that a strong tie draws too much current."""
    site = inverter("Site", "site", 1.0, 0.5, coupling=0.15j, voltage_pu=SOURCE_PU, current_limit_percent=120)
    tables = {
        "source": [{"bus": "grid"}],
        "line": [line("grid", "site", 0.0, 0.4), line("site", "grid", 0.0, 0.02, closed=False)],
        "microgrid": [site],
        "contingency": [{"name": "tie", "close": ["site-grid"], **event}],
    }
    return site, model_after(load_study(write_study(directory, **tables)), "tie")


def power_at_the_limit_pu(angle_rad):
    """In a lossless network the current is a quarter turn behind E − V, whatever its size. The grid has V = 1."""
    return LIMIT_PU * SOURCE_PU * np.sin(angle_rad) / np.abs(SOURCE_PU * np.exp(1j * angle_rad) - 1)


def assert_same_eigenvalues(actual, expected, tolerance):
    distances = np.abs(actual[:, None] - expected)
    assert len(actual) == len(expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


@pytest.mark.parametrize(("event", "p_pu"), [({}, 0.5), ({"setpoints": {"Site": {"p_pu": 0.9}}}, 0.9)])
def test_one_inverter_at_its_limit_against_the_closed_form(tmp_path, event, p_pu):
    site, model = behind_a_weak_line(tmp_path, **event)
    peak_rad = np.arccos(1 / SOURCE_PU)
    angle_rad = brentq(lambda angle_rad: power_at_the_limit_pu(angle_rad) - p_pu, 0, peak_rad, xtol=1e-14)
    assert model.at_current_limit.tolist() == [True]
    assert model.angle_rad[0] == pytest.approx(angle_rad, abs=1e-8)
    assert model.power_pu[0].real == pytest.approx(p_pu, abs=1e-8)

    stiffness = (power_at_the_limit_pu(angle_rad + 1e-6) - power_at_the_limit_pu(angle_rad - 1e-6)) / 2e-6
    assert_same_eigenvalues(eigenvalues(model), np.roots([site["m_f"], site["d_f"], stiffness]), 1e-5)


def test_a_power_that_the_limit_cannot_carry_has_no_equilibrium(tmp_path):
    _, model = behind_a_weak_line(tmp_path, setpoints={"Site": {"p_pu": 1.01 * LIMIT_PU}})
    assert model is None


@pytest.mark.parametrize("name", ISLANDS)
def test_islands_at_the_limit_against_the_terminal_form(tmp_path, name):
    tables, at_limit = ISLANDS[name]
    model = model_after(load_study(write_study(tmp_path, **tables)), "source:grid")
    feeder = Feeder(tables)
    network = feeder.network(opened=["grid-a"])
    expected = feeder.equilibrium(network)
    (currents_pu,) = network.currents(sources_at(expected[None]))

    assert np.isclose(np.abs(currents_pu), feeder.limit).tolist() == at_limit
    assert model.at_current_limit.tolist() == at_limit
    actual = model.equilibrium_measurement.reshape(3, -1)
    assert np.abs(feeder.offsets(network, actual, expected)).max() < 1e-6
    np.testing.assert_allclose(model.power_pu, network.powers(currents_pu), atol=1e-6)
    assert np.abs(state_rates(model, np.zeros((1, model.state_count)))).max() < 1e-7
    assert_same_eigenvalues(eigenvalues(model), feeder.eigenvalues(network, expected), 1e-3)

    ideal = model_after(load_study(write_study(tmp_path, **without_limits(tables))), "source:grid")
    assert np.abs(ideal.power_pu - model.power_pu).max() > 1e-3


@pytest.mark.parametrize(("share", "at_limit"), [(0.9999, True), (1.0001, False)])
def test_a_limit_just_beside_the_steady_current(tmp_path, share, at_limit):
    tables, _ = ISLANDS["angle-droop"]
    ideal = Feeder(without_limits(tables))
    network = ideal.network(opened=["grid-a"])
    current_pu = abs(network.ideal_currents(sources_at(ideal.equilibrium(network)))[0])
    small = SMALL_ANGLE | {"current_limit_percent": float(100 * share * current_pu / SMALL_ANGLE["rating_pu"])}
    model = model_after(load_study(write_study(tmp_path, **branched([small, LARGE_ANGLE]))), "source:grid")
    assert model.at_current_limit.tolist() == [at_limit, False]
