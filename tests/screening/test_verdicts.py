"""Each verdict, on systems small enough to work out by hand."""

import numpy as np
import pytest
from support import line, microgrid, radial, screened, write_study

from screener.certificate.lyapunov import best_margin
from screener.prove.prover import Prover


def row_of(tmp_path, contingency, **tables):
    """The summary row of one contingency, in a study that has these tables."""
    return screened(write_study(tmp_path, **tables), contingency).row


def test_an_overloaded_microgrid_is_never_secure(tmp_path):
    tables = radial(
        line=[line("grid", "a", 1e-4, 1e-3)],
        load=[{"bus": "a", "p_pu": 3.0}],
        microgrid=[microgrid("MG1", "a", p_pu=0.05, q_pu=0.0, rating_pu=0.1, d_a=0.01)],
    )
    assert row_of(tmp_path, "base", **tables).verdict == "secure"
    row = row_of(tmp_path, "source:grid", **tables)
    assert (row.verdict, row.loading) == ("violation", pytest.approx(30, rel=1e-3))
    assert "MG1 carries 3000% of its rating" in row.detail
    assert row_of(tmp_path, "source:grid", **tables, limits={"loading": 31}).verdict == "secure"


def test_an_island_of_frequency_droop_settles_off_nominal(tmp_path):
    tables = radial(
        line=[line("grid", "a", 0.0), line("a", "b", 0.0)],
        load=[{"bus": "b", "p_pu": 1.0}],
        microgrid=[microgrid("MG1", "a", "frequency"), microgrid("MG2", "b", "frequency")],
    )
    record = screened(write_study(tmp_path, **tables), "source:grid")
    assert record.row.frequency_offset_hz == pytest.approx((0.2 - 1.0) / 0.1 / (2 * np.pi))
    assert (record.row.verdict, record.row.states) == ("violation", 3)
    assert "-1.27 Hz" in record.row.detail


def test_a_low_voltage_names_its_bus(tmp_path):
    tables = radial(line=[line("grid", "a"), line("a", "b", 0.7, 0.1), line("grid", "b")])
    row = row_of(tmp_path, "line:grid-b", **tables)
    assert row.verdict == "violation"
    assert "bus b falls to 0.8" in row.detail


def test_a_part_fed_by_the_grid_alone_is_checked_too(tmp_path):
    tables = radial(line=[line("grid", "a", 0.9, 0.1), line("a", "b")], microgrid=[microgrid("MG1", "a", p_pu=0.2)])
    row = row_of(tmp_path, "islanding:MG1", **tables)
    assert (row.verdict, row.states) == ("violation", 0)


def parallel_lines(power_pu, **gains):
    """One microgrid with frequency droop, joined to the grid by two lines that can each carry 1 pu."""
    return {
        "source": [{"bus": "grid"}],
        "line": [line("grid", "a", 0.0, 1.0), line("a", "grid", 0.0, 1.0)],
        "microgrid": [microgrid("MG1", "a", "frequency", p_pu=power_pu, **gains)],
    }


def test_more_power_than_the_line_can_carry_has_no_equilibrium(tmp_path):
    assert row_of(tmp_path, "line:a-grid", **parallel_lines(1.1)).verdict == "no_equilibrium"


def test_a_first_swing_past_the_saddle_is_unstable(tmp_path):
    row = row_of(tmp_path, "line:a-grid", **parallel_lines(0.95, m_f=1.0, d_f=0.02))
    assert row.verdict == "unstable"
    assert not row.margin > 0


def test_a_saddle_is_unstable(tmp_path):
    tables = parallel_lines(0.0) | {"microgrid": [microgrid("MG1", "a", "frequency", angle_rad=2.5)]}
    row = row_of(tmp_path, "base", **tables)
    assert row.verdict == "unstable"
    assert "eigenvalue" in row.detail


def test_a_simulation_alone_never_certifies(tmp_path, monkeypatch):
    tables = parallel_lines(0.5)
    assert row_of(tmp_path, "line:a-grid", **tables).verdict == "secure"
    monkeypatch.setattr(Prover, "prove", lambda *_: None)
    assert row_of(tmp_path, "line:a-grid", **tables).verdict == "unproven"


def test_lost_load(tmp_path):
    assert row_of(tmp_path, "line:a-b", **radial()).load_lost_kw == pytest.approx(200)
    assert row_of(tmp_path, "line:grid-a", **radial()).load_lost_kw == 0
    assert row_of(tmp_path, "line:a-b", **radial(network={"base_mva": 10})).load_lost_kw == pytest.approx(2000)


def test_an_islanding_microgrid_keeps_the_load_inside_its_boundary(tmp_path):
    row = row_of(tmp_path, "islanding:MG1", **radial(microgrid=[microgrid("MG1", "a", boundary=["grid-a"])]))
    assert (row.verdict, row.load_lost_kw, row.states) == ("secure", 0, 0)


def test_every_island_has_its_own_certificate(tmp_path):
    tables = radial(microgrid=[microgrid("MG1", "a"), microgrid("MG2", "b", "frequency")])
    record = screened(write_study(tmp_path, **tables), "line:a-b")
    assert [island.microgrids for island in record.islands] == [("MG1",), ("MG2",)]
    assert all(best_margin(island.certificates, island.initial_state) > 0 for island in record.islands)
    assert record.row.states == 2
    assert record.row.margin == min(island.margin for island in record.islands)


def test_new_set_points_are_the_new_equilibrium(tmp_path):
    event = {"name": "more", "setpoints": {"MG1": {"p_pu": 0.5, "voltage_pu": 1.02}}}
    (island,) = screened(write_study(tmp_path, **radial(contingency=[event])), "more").islands
    assert island.model.power_pu[0].real == pytest.approx(0.5)
    assert island.model.voltage_pu[0] == pytest.approx(1.02)
