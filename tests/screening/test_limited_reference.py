"""Faults with current limits, against values from a separate implementation. No proof is made."""

from functools import cache

import numpy as np
import pytest
from limited_studies import (
    model_after,
    one_inverter,
    simulated_clearing_time_s,
    through_fault,
    two_inverters,
    with_baran_wu_inline,
    without_limits,
)
from support import screened, write_study
from terminal_form import Feeder, sources_at

from screener.dynamics.controls import limiters_of
from screener.dynamics.equations import eigenvalues
from screener.dynamics.limiter import effective_voltages
from screener.study.study import load_study

# By study and limit in percent, the critical clearing time of a fault at each numbered microgrid.
REFERENCE_CCT_S = {
    ("case33bw_12_limited", 150): {1: 0.220, 2: 0.230, 3: 0.224, 4: 0.246, 5: 0.208, 6: 0.234},
    ("case33bw_12_limited", 200): {1: 0.256, 3: 0.280, 5: 0.242},
    ("case33bw_12_limited", 120): {1: 0.184, 3: 0.178, 5: 0.174},
    ("case136ma_30_limited", 150): {1: 0.228, 2: 0.232, 3: 0.250, 4: 0.230, 5: 0.208, 6: 0.248, 7: 0.204, 8: 0.212},
}
REFERENCE_FAULTS = [(*study, number) for study, times_s in REFERENCE_CCT_S.items() for number in times_s]


def assert_matches(actual_s, reference_s):
    assert actual_s == pytest.approx(reference_s, rel=0.02)
    assert actual_s == pytest.approx(reference_s, abs=0.004)


@pytest.fixture(scope="module")
def study_with_limit(shared, tmp_path_factory):
    """Loads one of the public studies, with another limit in place of its 150 %, or with none."""

    @cache
    def load(name, percent):
        text = (shared / f"studies/{name}.toml").read_text().replace("../feeders", f"{shared}/feeders")
        limit = "current_limit_percent = 150"
        assert text.count(limit) == 1
        path = tmp_path_factory.mktemp(name) / "study.toml"
        path.write_text(text.replace(limit, "" if percent is None else f"current_limit_percent = {percent}"))
        return load_study(path)

    return load


@pytest.mark.parametrize(("percent", "reference_s"), [(150, 0.338), (None, 0.724), (200, 0.374), (120, 0.304)])
def test_one_inverter_s_clearing_times(study_with_limit, percent, reference_s):
    assert_matches(simulated_clearing_time_s(study_with_limit("one_inverter_limited", percent), "fault"), reference_s)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "percent", "number"), REFERENCE_FAULTS)
def test_clearing_times_on_feeders(study_with_limit, name, percent, number):
    actual_s = simulated_clearing_time_s(study_with_limit(name, percent), f"fault-MG{number}")
    assert_matches(actual_s, REFERENCE_CCT_S[name, percent][number])


@pytest.mark.slow
def test_screening_reports_the_same_simulated_clearing_time(tmp_path):
    path = write_study(tmp_path, **one_inverter(current_limit_percent=150))
    row = screened(path, "fault").row
    assert row.simulated_cct_s == simulated_clearing_time_s(load_study(path), "fault")
    assert_matches(row.simulated_cct_s, 0.338)


@pytest.mark.slow
def test_voltages_and_currents_as_a_fault_begins(shared, study_with_limit):
    point = study_with_limit("case33bw_12_limited", 150).point
    voltages_pu = np.full(12, np.nan)
    currents_of_rating = np.full(12, np.nan)
    for island in point.reducer.faulted("26").islands:
        members = [index for index in island.terminals if index < 12]
        if not members:
            continue
        limiters = limiters_of([point.microgrids[index] for index in members])
        effective_pu = effective_voltages(island.admittance, limiters, point.flow.phasors[list(island.terminals)])
        currents_pu = (island.admittance @ effective_pu)[: len(members)]
        voltages_pu[members] = np.abs(effective_pu[: len(members)] - limiters.coupling_pu * currents_pu)
        currents_of_rating[members] = np.abs(currents_pu) / [point.microgrids[index].rating_pu for index in members]

    reference_pu = [0, 0.622, 0.095, 0.015, 0.763, 0.964, 0.157, 0.129, 0.767, 0.085, 0.964, 0.173]
    np.testing.assert_allclose(voltages_pu, reference_pu, rtol=0, atol=0.0005)  # half of the last digit
    # The reference calls 0.716 and 0.722 shares of the limit. They are shares of the rating, as the last check shows.
    reference_of_rating = np.full(12, 1.5)
    reference_of_rating[[5, 10]] = 0.716, 0.722
    np.testing.assert_allclose(currents_of_rating, reference_of_rating, rtol=0, atol=0.0005)

    feeder = Feeder(with_baran_wu_inline(shared / "studies/case33bw_12_limited.toml"))
    network = feeder.network(fault_bus="26")
    (currents_pu,) = network.currents(sources_at(feeder.pre_event[None]))
    np.testing.assert_allclose(voltages_pu, np.abs(network.voltages(currents_pu)), rtol=0, atol=1e-5)
    np.testing.assert_allclose(currents_of_rating, 1.5 * np.abs(currents_pu) / feeder.limit, rtol=0, atol=1e-5)


@pytest.mark.parametrize("voltage_dynamics", [False, True])
def test_a_limit_that_is_never_reached_gives_the_ideal_trajectories(tmp_path, voltage_dynamics):
    tables = two_inverters("a", voltage_dynamics=voltage_dynamics)
    ideal = load_study(write_study(tmp_path, **without_limits(tables)))
    limited = load_study(write_study(tmp_path, **tables))
    # No voltage across a coupling of 15 % can drive 20 times the rated current.
    model = {"voltage_dynamics": voltage_dynamics, "current_limit_percent": 2000}
    generous = load_study(write_study(tmp_path, **without_limits(tables) | {"model": model}))
    assert model_after(generous, "fault").limiters is not None

    expected = through_fault(ideal, "fault", 0.2, 2)
    np.testing.assert_allclose(through_fault(generous, "fault", 0.2, 2), expected, rtol=0, atol=1e-9)
    assert np.abs(through_fault(limited, "fault", 0.2, 2) - expected).max() > 0.1
    assert simulated_clearing_time_s(generous, "fault") == simulated_clearing_time_s(ideal, "fault")


@pytest.mark.parametrize("contingency", ["base", "source:grid"])
def test_limits_leave_an_equilibrium_below_them_as_it_is(tmp_path, contingency):
    tables = two_inverters("a")
    limited = model_after(load_study(write_study(tmp_path, **tables)), contingency)
    ideal = model_after(load_study(write_study(tmp_path, **without_limits(tables))), contingency)
    assert not limited.at_current_limit.any()
    np.testing.assert_array_equal(limited.equilibrium_measurement, ideal.equilibrium_measurement)
    np.testing.assert_array_equal(eigenvalues(limited), eigenvalues(ideal))
