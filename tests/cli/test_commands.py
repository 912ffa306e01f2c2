"""The commands and the public functions, called as a user calls them.

`screener` here runs the installed command, and `csv_of` reads its CSV output. The fixture `table_of` gives the table of
a shipped study.
"""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import BIN, JOBS, csv_of, radial, screener, write_study

from screener import InputError, assess, inspect, run, verify


def test_summary_is_worst_first(table_of):
    rows = csv_of("summary", table_of("five_microgrids"))
    contract = "id verdict margin states hidden_units load_lost_kw certified_cct_s simulated_cct_s seconds detail"
    assert set(contract.split()) <= set(rows[0])
    assert len(rows) == 12
    assert {row["verdict"] for row in rows} == {"secure"}
    margins = [float(row["margin"]) for row in rows]
    assert margins == sorted(margins)
    json_rows = json.loads(screener("summary", table_of("five_microgrids"), "--format", "json").stdout)
    assert json_rows[0]["margin"] == margins[0]


def test_inspect(tmp_path):
    facts = json.loads(screener("inspect", write_study(tmp_path, **radial()), "--format", "json").stdout)
    assert (facts["buses"], facts["load_kw"]) == (3, 200)
    assert facts["contingency_ids"] == ["base", "islanding:MG1", "line:grid-a", "line:a-b", "source:grid"]
    assert facts["losses_kw"] == pytest.approx(sum(source["p_kw"] for source in facts["sources"]) - 200)
    assert "200.0 kW" in screener("inspect", tmp_path / "study.toml").stdout


def test_inspect_takes_a_bare_feeder(shared):
    facts = inspect(shared / "feeders/ieee123/IEEE123Switches.dss")
    assert (facts["buses"], facts["load_kw"], facts["ties"]) == (130, 3490, ["sw7", "sw8"])
    assert facts["losses_kw"] == pytest.approx(95.98, rel=1e-3)


def test_assess_takes_measurements_in_order(table_of, tmp_path):
    states = tmp_path / "states.csv"
    states.write_text(
        "time,MG1.angle_rad,MG1.omega_rad_s\nnoon,1.0472,0\nx,2.2,0\nx,7.33,0\nx,,0\nx,1,inf\nx,1.5,-0.3\n"
    )
    rows = csv_of("assess", table_of("two_machine"), states, "--contingency", "BASE")
    assert [row["certified"] for row in rows] == ["true", "false", "false", "false", "false", "true"]
    assert float(rows[0]["margin"]) == pytest.approx(1)
    everything = csv_of("assess", table_of("two_machine"), states)
    assert [row["contingency"] for row in everything] == ["base", "islanding:MG1", "line:tie", "source:grid"] * 6


def test_a_missing_measurement_is_never_certified(table_of):
    table = table_of("two_machine")
    with pytest.raises(InputError, match=r"no column MG1\.omega_rad_s"):
        assess(table, {"MG1.angle_rad": 1.0}, contingency="base")
    frame = assess(table, pd.DataFrame({"MG1.omega_rad_s": [0.0, np.nan]})).set_index(["row", "contingency"])
    # Once MG1 has islanded no measurement is needed. Once the grid is lost only ω is, and the second row lacks that.
    expected = {(row, contingency): contingency == "islanding:MG1" for row, contingency in frame.index}
    expected[1, "line:tie"] = True
    expected[1, "source:grid"] = True
    assert frame["certified"].to_dict() == expected


def test_verify_proves_every_stored_certificate(table_of):
    rows = csv_of("verify", table_of("three_mixed"), "--prover", "builtin")
    assert {row["result"] for row in rows} == {"proved"}
    assert any(int(row["hidden_units"]) > 0 for row in rows)
    assert all(float(row["seconds"]) >= 0 for row in rows)


@pytest.mark.slow
def test_the_api_works_from_a_plain_script(tmp_path):
    frame = run(JOBS / "one_microgrid.toml", tmp_path / "new folder" / "t.h5", only="base", effort="quick", workers=1)
    assert frame["verdict"].tolist() == ["secure"]
    assert (verify(tmp_path / "new folder" / "t.h5", workers=1)["result"] == "proved").all()


def test_reading_a_table_loads_no_heavy_library(table_of):
    code = (
        "import sys, screener; screener.summary(sys.argv[1]); screener.assess(sys.argv[1], {'MG1.omega_rad_s': 0});"
        "print([name for name in ('torch', 'numba', 'mpi4py') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code, table_of("two_machine")], text=True) == "[]\n"


@pytest.mark.slow
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(tmp_path):
    arguments = ["run", JOBS / "one_microgrid.toml", "--only", "islanding:MG1", "-o"]
    assert "[1/1] islanding:MG1: secure\n" in screener(*arguments, tmp_path / "a.h5").stderr
    screen, terminal = pty.openpty()
    subprocess.run(["stty", "cols", "100", "rows", "30"], stdin=terminal, check=True)
    subprocess.run(
        [BIN / "screener", *arguments, tmp_path / "b.h5"], stderr=terminal, stdout=subprocess.DEVNULL, check=True
    )
    shown = os.read(screen, 10_000).decode()
    os.close(screen)
    os.close(terminal)
    assert "100%|" in shown
