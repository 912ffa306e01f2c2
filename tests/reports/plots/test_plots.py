"""Plots and time responses, against the equation of `two_machine` written out here."""

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import solve_ivp
from support import csv_of, screener

from screener import InputError, plot, simulate
from screener.reports.plots.case import read_case
from screener.reports.plots.function import value_and_rate
from screener.reports.plots.plane import Plane
from screener.reports.plots.regions import PROVED
from screener.reports.plots.truth import simulated_region

REST = np.pi / 3


def swing(_, x):
    return np.array([x[1], -0.5 * x[1] - np.sin(x[0] + REST) + np.sin(REST)])


@pytest.fixture
def table(table_of):
    return table_of("two_machine")


def test_a_response_follows_the_equation(table):
    rows = csv_of("simulate", table, "--state", "mg1.angle_rad=0", "--state", "MG1.omega_rad_s=0.5", "--duration", "9")
    times, angles, speeds, margins = np.array([list(map(float, row.values())) for row in rows]).T
    expected = solve_ivp(swing, (0, 9), [-REST, 0.5], t_eval=times, rtol=1e-10, atol=1e-10).y
    assert np.array([angles - REST, speeds]) == pytest.approx(expected, abs=1e-5)
    assert (margins > 0).all()


def test_a_response_from_beyond_the_saddle_is_not_certified(table, tmp_path):
    frame = simulate(table, output=tmp_path / "r.png", deviation={"MG1.angle_rad": 1.2})
    assert frame["MG1.angle_rad"].iloc[0] == pytest.approx(REST + 1.2)
    assert frame["MG1.angle_rad"].iloc[-1] > 2 * np.pi
    assert not (frame["margin"] > 0).any()
    assert imread(tmp_path / "r.png").std() > 0


def test_what_is_drawn_follows_the_equation(table):
    (island,) = read_case(table, "base").islands
    plane, network = Plane.of(island, through_event=False), island.certificates[-1]
    truth = simulated_region(plane)
    states, drawn = plane.points(len(truth))[5::23, 5::23].reshape(-1, 2), truth[5::23, 5::23].ravel()
    returns = [np.abs(solve_ivp(swing, (0, 60), state, rtol=1e-6).y[:, -1]).max() < 0.01 for state in states]
    assert 0.1 < np.mean(returns) < 0.9
    assert np.mean(drawn == returns) > 0.97
    step = 1e-6 * swing(0, states.T).T
    slope = (network.function(states + step) - network.function(states - step)) / 2e-6 / network.d_star
    assert value_and_rate(plane, network, states)[1] == pytest.approx(slope, rel=1e-4, abs=1e-5)


def test_a_plot_shows_the_region_over_the_chosen_states(table_of, tmp_path):
    states = ["MG4.angle_rad", "MG2.angle_rad"]
    options = ["--contingency", "MG5-redispatched", "--states", *states, "-o", tmp_path / "p.svg"]
    screener("plot", table_of("five_microgrids"), *options)
    text = (tmp_path / "p.svg").read_text()
    assert text.index("MG4 angle (rad)") < text.index("MG2 angle (rad)")
    assert all(words in text for words in (PROVED, "dV/dt", "touching point", "textbook quadratic"))


def test_bad_requests_are_named(table, varied, tmp_path):
    for call, message in (
        (lambda: plot(table, output=tmp_path / "p.doc"), r"\.png"),
        (lambda: plot(table, output=tmp_path / "p.png", states=["MG1.angle_rad"] * 2), "two different states"),
        (lambda: plot(varied, "=1+1", tmp_path / "p.png"), "no dynamics"),
        (lambda: simulate(table, state={"MG1.angle": 0}), r"MG1\.angle_rad"),
        (lambda: simulate(table, state={"MG1.angle_rad": np.nan}), "finite"),
        (lambda: simulate(table, duration_s=0), "duration"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    assert not any(tmp_path.iterdir())
