"""The small studies, against values from a separate implementation and from the paper."""

import numpy as np
import pytest
from support import JOBS, stored_island

import screener
from screener.certificate.lyapunov import best_margin
from screener.certificate.volume import union_volume
from screener.dynamics.equations import eigenvalues, state_rates


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("study", "contingency", "expected"),
    [
        ("one_microgrid", "base", [-0.08858, -0.93538]),
        ("two_machine", "base", [-0.25 - 0.66144j, -0.25 + 0.66144j]),
        ("three_mixed", "base", [-0.84031 - 1.83862j, -0.84031 + 1.83862j, -0.91225, -2.45487]),
        ("five_microgrids", "MG5-redispatched", [-0.62556, -0.81688 - 0.36989j, -0.81688 + 0.36989j, -1.48972]),
    ],
)
def test_eigenvalues(table_of, study, contingency, expected):
    assert_close(eigenvalues(stored_island(table_of(study), contingency).model), expected)


@pytest.mark.parametrize(
    ("study", "contingency", "expected"),
    [
        ("three_mixed", "line:1-3", [-0.09971, -0.18455, 0.32705]),
        ("five_microgrids", "islanding:MG5", [0.07845, -0.78008, 2.29270, 0.47988]),
    ],
)
def test_equilibrium_angles(table_of, study, contingency, expected):
    assert_close(stored_island(table_of(study), contingency).model.angle_rad, expected)


def test_set_points(table_of):
    assert_close(stored_island(table_of("one_microgrid"), "base").model.power_pu[0], 0.305399 - 0.157551j)
    sources = screener.inspect(JOBS / "five_microgrids.toml")["sources"]
    assert_close([source["p_pu"] for source in sources], [1.19167, -0.10107, 2.15715, 0.03910, 0.80716])
    redispatched = stored_island(table_of("five_microgrids"), "MG5-redispatched").model
    assert_close(redispatched.power_pu.real, [1.35217, -0.13287, 2.19966, 0.14252])


def test_a_large_drift_is_made_plain(table_of):
    details = screener.summary(table_of("five_microgrids")).set_index("id")["detail"]
    assert "MG3 moves from 2.31 to 4.93 rad" in details["line:13-152"]


def test_one_microgrid_region(table_of):
    certificates = stored_island(table_of("one_microgrid"), "base").certificates
    assert best_margin(certificates, np.array([-0.5, 1.0])) > 0
    # The second state is the magnitude's deviation from 1.05 pu.
    not_positive = np.random.default_rng(0).uniform([-10, -3], [10, -1.05], (20_000, 2))
    not_positive[:1000, 1] = -1.05
    assert not (best_margin(certificates, not_positive) > 0).any()


def test_two_machine_region(table_of):
    certificates = stored_island(table_of("two_machine"), "base").certificates
    grid = np.stack(np.meshgrid(np.linspace(-2, 3, 1000), np.linspace(-3, 1.5, 900)), axis=-1)
    grid_area = 5 * 4.5
    proved_area = grid_area * (best_margin(certificates, grid) > 0).mean()
    assert 8.5 <= proved_area <= 9.94


def test_five_microgrids_region(table_of):
    island = stored_island(table_of("five_microgrids"), "MG5-redispatched")
    assert union_volume(island.certificates) >= 120
    papers_states = np.array([[0, 0.2, -0.05, 0.07], [-0.6, 0.2, 0, 0]])
    assert (best_margin(island.certificates, papers_states) > 0).all()
    other_equilibria = np.array([[-0.4482, 0.0237, 1.0139, -0.8528], [-0.0079, 0.0022, 2.7926, -0.4718]])
    assert np.abs(state_rates(island.model, other_equilibria)).max() < 1e-3
    assert not (best_margin(island.certificates, other_equilibria) > 0).any()
