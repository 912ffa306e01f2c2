"""Reading studies: planners' units, CSV tables of microgrids, the choice of contingencies, and scenarios."""

import numpy as np
import pytest
from opendss_models import PARTS, model
from support import JOBS, csv_of, line, microgrid, radial, screener, write_study

from screener import InputError, inspect
from screener.study.study import load_study


def microgrids_of(path):
    return load_study(path).point.microgrids


def test_physical_units(tmp_path):
    given = {"name": "A", "bus": "a", "rating_kva": 500, "p_kw": 300, "droop_percent": 4, "inertia_s": 3}
    network = {"base_mva": 10, "frequency_hz": 50}
    study = write_study(tmp_path, **radial(microgrid=[given], network=network, model={"voltage_dynamics": True}))
    (own,) = microgrids_of(study)
    assert own.d_active * 2 * np.pi * (0.04 * 50) == pytest.approx(0.05)  # 2 Hz takes the whole rating
    assert own.m_active * 2 * np.pi * 50 / 2 == pytest.approx(3 * 0.05)  # the stored energy is 3 s of it
    assert (own.setpoint.p_pu, own.setpoint.q_pu, own.coupling_pu) == pytest.approx((0.03, 0, 0.1 + 3j))
    assert own.voltage_droop == pytest.approx((1, 1))


TABLE = "name,bus,control,rating_kva,p_kw,inertia_s,boundary\nSüd,1,frequency,1500,250.5,1.5,1-2\nB,2,angle,400,100,,\n"
LOOSE_HEADER = " Name , BUS,control,Rating (kVA),P [kW]"
# The same table, as the bytes that different programs and people would save.
SAVED = {
    "a byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16 with tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": TABLE.encode("utf-16-le"),
    "a Windows code page and CRLF": TABLE.replace("\n", "\r\n").encode("cp1252"),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ",").encode(),
    "a title and empty rows": ("My microgrids, 2026,,\n\n" + TABLE.replace("\nB", "\n,,,,,,\n\nB") + "\n\n").encode(),
    "loose headings": TABLE.replace("name,bus,control,rating_kva,p_kw", LOOSE_HEADER).encode(),
    "a thousands comma beside decimal points": TABLE.replace("1500", '"1,500"').encode(),
    "buses as numbers": TABLE.replace(",1,", ",1.0,").replace(",2,", ",02,").encode(),
}


def study_with_table(directory, content):
    """Write a study whose microgrids are in a CSV file, which it names in another letter case."""
    (directory / "my table.csv").write_bytes(content)
    tables = {"source": [{"bus": 0}], "line": [line(0, 1), line(1, 2)], "microgrid_table": "My Table.csv"}
    return write_study(directory, **tables)


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them(tmp_path, way):
    clean = microgrids_of(study_with_table(tmp_path, TABLE.encode()))
    assert [(own.name, own.setpoint.p_pu, own.boundary) for own in clean] == [("Süd", 0.2505, ("1-2",)), ("B", 0.1, ())]
    assert microgrids_of(study_with_table(tmp_path, SAVED[way])) == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("inertia_s", "inertia").encode(), "did you mean 'inertia_s'"),
        (b'name,bus,rating_kva\nA,1,"1,500"', "line 2: the comma in '1,500' may mark decimals or thousands"),
        (TABLE.replace("250.5", "250,5").encode(), "line 2 has more cells than the header"),
        (TABLE.replace("250.5", "NaN").encode(), "line 2: p_kw: 'NaN' is not a number"),
        (TABLE.replace("1.5", "-1.5").encode(), "line 2: inertia_s: must be positive"),
        (TABLE.replace("Süd", "Север").encode("cp1251"), "line 2: name: .* code page that cannot be told"),
        (TABLE.replace("Süd", "b").encode(), "line 3: name: 'B' is a duplicate"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"my table.csv: .*{message}"):
        inspect(study_with_table(tmp_path, content))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp1251"])
def test_studies_as_people_save_them(tmp_path, encoding):
    comment = "# Север\n" if encoding == "cp1251" else "# Süd\n"
    text = comment + (JOBS / "three_mixed.toml").read_text()
    text = text.replace("\n", "\r\n").replace('bus = "3"', "bus = 3.0")
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert inspect(tmp_path / "s.toml") == inspect(JOBS / "three_mixed.toml")


def test_measurements_as_people_save_them(table_of, tmp_path):
    (tmp_path / "a.csv").write_text("MG1.angle_rad,MG1.omega_rad_s\n1.5,-0.25\n2.5,0\n")
    (tmp_path / "b.csv").write_bytes(
        "Log\r\n\r\nmg1.Omega (rad/s); MG1.ANGLE_RAD\r\n-0,25;1,5\r\n;\r\n0;2,5\r\n".encode("utf-16")
    )
    table = table_of("two_machine")
    assert csv_of("assess", table, tmp_path / "b.csv") == csv_of("assess", table, tmp_path / "a.csv")


def test_limits_on_size(tmp_path):
    too_many = [microgrid(f"M{k}", "a") for k in range(501)]
    with pytest.raises(InputError, match="limit of 500"):
        inspect(write_study(tmp_path, **radial(microgrid=too_many)))
    with (tmp_path / "huge.m").open("wb") as stream:
        stream.truncate(2**28 + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        inspect(tmp_path / "huge.m")


@pytest.mark.parametrize(
    ("choice", "ids"),
    [
        ({"kinds": ["source", "islanding"]}, ["islanding:MG1", "source:s"]),
        ({"include": "LINE:*", "exclude": ["*:l?teral", "line:t"]}, ["line:a", "line:b", "line:c"]),
        ({"kinds": "line", "max_kv": 1}, ["line:t"]),
        ({"kinds": "line", "min_kv": 12.47}, ["line:a", "line:b", "line:c", "line:lateral"]),
    ],
)
def test_choosing_contingencies(tmp_path, choice, ids):
    model(tmp_path, PARTS["an ungrounded secondary"])
    tables = {"network": {"feeder": "Master.dss"}, "microgrid": [{"name": "MG1", "bus": "b", "rating_kva": 500}]}
    assert inspect(write_study(tmp_path, **tables, contingencies=choice))["contingency_ids"] == ["base", *ids]


def test_a_pattern_that_matches_nothing_is_an_error(tmp_path):
    with pytest.raises(InputError, match="'lines:a-b' matches no contingency; did you mean 'line:a-b'"):
        inspect(write_study(tmp_path, **radial(contingencies={"include": ["lines:a-b"]})))


@pytest.mark.slow
def test_scenarios_share_one_table(tmp_path):
    scenarios = [
        {"name": "night", "load_scale": 0.5, "dispatch_scale": 0.2},
        {"name": "peak", "load_scale": 2, "setpoints": {"MG1": {"p_kw": 150}}},
    ]
    study = write_study(tmp_path, **radial(scenario=scenarios))
    points = inspect(study)["scenarios"].values()
    assert [(point["load_kw"], round(point["sources"][0]["p_kw"])) for point in points] == [(100, 20), (400, 150)]
    screener("run", study, "-o", tmp_path / "t.h5", "--only", "line:a-b", "--only", "peak/base", "--effort", "quick")
    rows = {row["id"]: (row["scenario"], float(row["load_lost_kw"])) for row in csv_of("summary", tmp_path / "t.h5")}
    assert rows == {"night/line:a-b": ("night", 100), "peak/line:a-b": ("peak", 400), "peak/base": ("peak", 0)}


def test_scenarios_scale_an_opendss_model(tmp_path):
    model(tmp_path)
    tables = {"network": {"feeder": "Master.dss"}, "microgrid": [{"name": "MG1", "bus": "b", "rating_kva": 500}]}
    plain = inspect(write_study(tmp_path, **tables))
    scenarios = [{"name": "low", "load_scale": 0.5}, {"name": "usual"}]
    points = inspect(write_study(tmp_path, **tables, scenario=scenarios))["scenarios"]
    assert points["low"]["sources"][1]["p_kw"] == pytest.approx(800, rel=0.01)
    assert points["usual"]["sources"] == plain["sources"]


@pytest.mark.slow
def test_init_then_run(tmp_path):
    model(tmp_path)
    assert "study.toml" in screener("init", "Master.dss", cwd=tmp_path).stdout
    assert "exists already" in screener("init", "Master.dss", cwd=tmp_path, status=2).stderr
    screener("run", "study.toml", "-o", "t.h5", "--effort", "quick", cwd=tmp_path)
    assert {row["verdict"] for row in csv_of("summary", tmp_path / "t.h5")} <= {"secure", "violation"}
