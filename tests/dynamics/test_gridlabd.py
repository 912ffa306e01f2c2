"""The limited model through bolted faults, against GridLAB-D's grid-forming inverter.

An inverter's *swing* is the most by which its angle advances, in a fault of 0.15 s and after it.

GridLAB-D's droop acts on the power at the terminal. A study's acts on that of the source, which includes the loss in
the coupling. In a fault that loss brakes the source, so its swing is smaller here and its clearing time longer. The
last tests show that this is the whole difference.
"""

import gridlabd_model
import numpy as np
import pytest
from limited_studies import one_inverter, simulated_clearing_time_s, through_fault, two_inverters, without_limits
from support import write_study
from terminal_form import ANGLE, Feeder

from screener.study.study import load_study

pytestmark = pytest.mark.slow

CLEARING_TIME_S = 0.15
SWING_TOLERANCE = 0.03
CLEARING_TIME_TOLERANCE = 0.05

STUDIES = {
    "one": one_inverter(current_limit_percent=150),
    "two-near-fault": two_inverters("a"),
    "two-far-fault": two_inverters("end"),
    "two-voltage-droop": two_inverters("a", voltage_dynamics=True),
}
LOSSLESS_STUDIES = {
    "one": one_inverter(current_limit_percent=150, coupling=0.15j),
    "two": two_inverters("b", coupling=0.15j),
}


def in_gridlabd(directory, tables, clearing_time_s=CLEARING_TIME_S, duration_s=1):
    (fault,) = tables["contingency"]
    return gridlabd_model.simulate(directory, Feeder(tables), fault["fault_bus"], clearing_time_s, duration_s)


def slips_in_gridlabd(directory, tables, clearing_time_s):
    """Whether an inverter slips a pole. One that does not must be nearly back by the end."""
    angle_rad = in_gridlabd(directory, tables, clearing_time_s, duration_s=2).angle_rad
    moved_rad = np.abs(angle_rad[-1] - angle_rad[0]).max()
    assert not 0.5 < moved_rad < 2 * np.pi - 0.5
    return moved_rad > np.pi


def our_angles_rad(directory, tables):
    return through_fault(load_study(write_study(directory, **tables)), "fault", CLEARING_TIME_S, 0.8)[:, ANGLE]


def our_clearing_time_s(directory, tables):
    return simulated_clearing_time_s(load_study(write_study(directory, **tables)), "fault")


def swing(angle_rad):
    return angle_rad.max(axis=0) - angle_rad[0]


@pytest.mark.parametrize("name", STUDIES)
def test_the_swing_agrees_and_that_of_ideal_sources_does_not(tmp_path, name):
    tables = STUDIES[name]
    theirs = in_gridlabd(tmp_path, tables)
    ours = our_angles_rad(tmp_path, tables)
    limits_pu = [1.5, 1.3][: len(tables["microgrid"])]
    np.testing.assert_allclose(theirs.current_pu.max(axis=0), limits_pu, rtol=0.01)
    np.testing.assert_allclose(ours[0], theirs.angle_rad[0], atol=1e-4)
    np.testing.assert_allclose(swing(ours), swing(theirs.angle_rad), rtol=SWING_TOLERANCE)

    ideal = our_angles_rad(tmp_path, without_limits(tables))
    assert (np.abs(swing(ideal) / swing(theirs.angle_rad) - 1) > 10 * SWING_TOLERANCE).all()


@pytest.mark.parametrize("name", STUDIES)
def test_the_clearing_time_agrees_and_that_of_ideal_sources_does_not(tmp_path, name):
    tables = STUDIES[name]
    ours_s = our_clearing_time_s(tmp_path, tables)
    # Ours is within the tolerance of any time between these two. They are rounded inwards, to whole milliseconds.
    shortest_s = np.ceil(1000 * ours_s / (1 + CLEARING_TIME_TOLERANCE)) / 1000
    longest_s = np.floor(1000 * ours_s / (1 - CLEARING_TIME_TOLERANCE)) / 1000
    assert not slips_in_gridlabd(tmp_path, tables, shortest_s)
    assert slips_in_gridlabd(tmp_path, tables, longest_s)
    assert our_clearing_time_s(tmp_path, without_limits(tables)) > 1.5 * longest_s


@pytest.mark.parametrize("name", LOSSLESS_STUDIES)
def test_with_lossless_couplings_the_two_agree_closely(tmp_path, name):
    tables = LOSSLESS_STUDIES[name]
    theirs_rad = swing(in_gridlabd(tmp_path, tables).angle_rad)
    np.testing.assert_allclose(swing(our_angles_rad(tmp_path, tables)), theirs_rad, rtol=0.003)
    ideal_rad = swing(our_angles_rad(tmp_path, without_limits(tables)))
    assert (np.abs(ideal_rad / theirs_rad - 1) > 2 * SWING_TOLERANCE).all()

    ours_s = our_clearing_time_s(tmp_path, tables)
    assert not slips_in_gridlabd(tmp_path, tables, ours_s - 0.002)
    assert slips_in_gridlabd(tmp_path, tables, ours_s + 0.001)


def test_at_light_load_the_coupling_s_loss_makes_the_swing_smaller_by_more_than_the_tolerance(tmp_path):
    tables = one_inverter(current_limit_percent=150, p_pu=0.2)
    (ratio,) = swing(our_angles_rad(tmp_path, tables)) / swing(in_gridlabd(tmp_path, tables).angle_rad)
    # In the fault, each is driven by its power before it, less what it still delivers. Before it, |I| is about P.
    our_drive_pu = 0.2 - 0.005 * 1.5**2
    their_drive_pu = 0.2 - 0.005 * 0.2**2
    assert ratio == pytest.approx(our_drive_pu / their_drive_pu, abs=0.003)
    assert ratio < 1 - SWING_TOLERANCE
