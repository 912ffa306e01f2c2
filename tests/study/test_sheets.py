"""Tables of microgrids as planners save them: units, totals, comments and numbers with separators."""

import math
import random
import shutil
from pathlib import Path

import pytest
from support import ROOT, microgrid, radial, write_study

from screener import InputError, inspect
from screener.study.microgrid_sheet import read_microgrid_sheet
from screener.study.study import load_study

CASES = ROOT / "tests" / "cases"


def read(text):
    return read_microgrid_sheet(Path("mg.csv"), text.encode())


def names(text):
    return [row.text("name") for row in read(text)]


def test_a_row_of_units_is_obeyed():
    source = inspect(CASES / "units-row-ignored" / "study.toml")["sources"][0]
    assert (source["p_kw"], source["loading"]) == pytest.approx((400, 400 / 1800), rel=1e-4)


def test_a_point_between_semicolons_gets_both_readings():
    with pytest.raises(InputError, match=r"mg\.csv: line 2: the point in '1\.800' .* it is 1\.8 or 1800"):
        inspect(CASES / "thousands-point" / "study.toml")


@pytest.mark.parametrize(("sheet", "p_pu"), [("mg.csv", 0.4), ("kva.csv", 0.4), ("percent.csv", 0)])
def test_planners_headings(tmp_path, caplog, sheet, p_pu):
    shutil.copytree(CASES / "wrong-column-hint", tmp_path, dirs_exist_ok=True)
    (tmp_path / sheet).replace(tmp_path / "mg.csv")
    (clinic,) = load_study(tmp_path / "study.toml").point.microgrids
    assert (clinic.rating_pu, clinic.setpoint.p_pu) == (1.8, p_pu)
    assert clinic.d_active == pytest.approx(1.8 / (0.05 * 120 * math.pi))
    assert not caplog.records


@pytest.mark.parametrize(
    ("heading", "unit_row", "cell", "key", "value"),
    [
        ("Rating (MVA)", "", "1.1", "rating_kva", 1100),
        ("rating [kVA]", "", "1100", "rating_kva", 1100),
        ("Rating in VA", "", "1100000", "rating_kva", 1100),
        ("kVA rating", "", "1100", "rating_kva", 1100),
        ("Rating（ＭＶＡ）", "", "1.1", "rating_kva", 1100),
        ("Rating", "[MVA]", "1.1", "rating_kva", 1100),
        ("Rating", "p.u.", "1.1", "rating_pu", 1.1),
        ("Rating", "", "1.1 MVA", "rating_kva", 1100),
        ("Rating (kVA)", "kVA", "1.1MVA", "rating_kva", 1100),
        ("rating_kva (MVA)", "", "1.1", "rating_kva", 1100),
        ("Capacity (MVA)", "", "1.1", "rating_kva", 1100),
        ("P MW", "", "−0.4", "p_kw", -400),
        ("MW", "", "0.4", "p_kw", 400),
        ("Q (MVAr)", "", "0.07", "q_kvar", 70),
        ("droop %", "", "4 %", "droop_percent", 4),
        ("Droop", "", "4%", "droop_percent", 4),
        ("Droop (pu)", "", "0.07", "droop_percent", 7),
        ("Voltage (%)", "", "102", "voltage_pu", 1.02),
        ("Coupling X (%)", "", "15", "coupling_x_percent", 15),
        ("Coupling X (pu)", "", "0.3", "coupling_x_pu", 0.3),
        ("Voltage time (ms)", "", "50", "voltage_time_s", 0.05),
        ("m_v", "ms", "50", "m_v", 0.05),
        ("H (s)", "", "3", "inertia_s", 3),
        ("Angle (°)", "", "90", "angle_rad", pytest.approx(math.pi / 2)),
        ("d_a", "[rad/pu]", "1.2", "d_a", 1.2),
    ],
)
def test_units(heading, unit_row, cell, key, value):
    units = f",,{unit_row}\n" if unit_row else ""
    (row,) = read(f"Name,Bus,{heading}\n{units}A,a,{cell}\n")
    assert list(row) == ["name", "bus", key]
    assert row.number(key) == value


@pytest.mark.parametrize(
    "header",
    [
        "name,bus,rating_kva,p_kw,x\nUnit,-,MVA,MW,°C",
        "name,bus,rating_kva,p_kw\n,,MVA,MW\nname,bus,rating_kva,p_kw\n,,MVA,MW",
        ",,MVA,MW\nname,bus,rating_kva,p_kw",
        "Name,Bus,Rating (MVA),P (MW)\n,,-,MW",
    ],
)
def test_rows_of_units(header):
    (row,) = read(f"{header}\nA,a,1.8,0.4\n")
    assert (row.number("rating_kva"), row.number("p_kw")) == (1800, 400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rating (kW)\nA,a,1", r"'Rating \(kW\)' cannot be in kW; use VA, kVA, MVA or pu"),
        ("rating_kva\n,,MW\nA,a,1", "'rating_kva' cannot be in MW"),
        ("p_pu\n,,kW\nA,a,1", "'p_pu' cannot be in kW"),
        ("rating_kva\n,,[hp]\nA,a,1", r"line 2: rating_kva cannot be in \[hp\], which is not a known unit"),
        ("Rating (kVA)\n,,MVA\nA,a,1", "line 2: .* cannot be in MVA and also in kVA"),
        ("rating_kva\nA,a,900\n,,MVA\nB,b,1", "line 3: rating_kva cannot be in MVA"),
        ("P (kW)\nA,a,80%", "line 2: .* cannot be in percent"),
        ("p_pu\nA,a,80%", "line 2: p_pu cannot be in percent"),
        ("coupling_x_pu\nA,a,15%", "line 2: coupling_x_pu cannot be in percent"),
        ("d_f\n,,%\nA,a,5", "'d_f' cannot be in percent"),
        ("Voltage (kV)\nA,a,11", "cannot be in kV"),
        ("Rating\nA,a,1.8", "'Rating' has no unit"),
        ("Rating\nA,a,1.8 MVA\nB,b,500", "line 3: Rating: '500' has no unit"),
        ("Rating (kVA),Rating (MVA)\nA,a,1,1", "rating_kva more than once"),
        ("rating_kva\nS,south,\nA,a,500", "line 2: has units and no number"),
        ("p_kw\nA,a,150- kW", "is not a number"),
        ("p_kw\nA,a,(150)", "is not a number"),
        ("p_kw\nA,a,12 34", "is not a number"),
        ("q_kvar,p_kw,rating_kva\nA,a,x,y,z", "q_kvar: 'x' is not a number"),
        ("p_kw,q_kvar,rating_kva\nA,a,x,y,z", "p_kw: 'x' is not a number"),
    ],
)
def test_what_does_not_fit_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(f"name,bus,{text}\n")


@pytest.mark.parametrize("heading", ["Capacity (kWh)", "Size (MVA)", "kV"])
def test_a_column_about_something_else_is_ignored(caplog, heading):
    (row,) = read(f"name,bus,rating_kva,{heading}\nA,a,500,7\n")
    assert row.number("rating_kva") == 500
    assert "is ignored" in caplog.text


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1.500", "300"], 1.5),
        ("\t", ["1.500", "300"], 1.5),
        (";", ["1,500", "300"], 1.5),
        (";", ["1.500", "2.5"], 1.5),
        (";", ["1.500", "0.250"], 1.5),
        (";", ["1.500", "2,5"], 1500),
        (";", ["1.500", "1.200.000"], 1500),
        (";", ["1 500", "300"], 1500),
        (";", ["1'500.5", "300"], 1500.5),
        (",", ['"1,500"', "2.5"], 1500),
        (",", ['"1,500"', '"2,5"'], 1.5),
        (",", ['"1,500"', "300"], "the comma in '1,500' may mark decimals or thousands, so it is 1.5 or 1500"),
        ("\t", ["1,500", "1.200"], "the comma in '1,500'"),
        (";", ["1,500", "1.200"], "the point in '1.200'"),
        (";", ["1,5", "2.5"], "different decimal marks"),
    ],
)
def test_decimal_marks(delimiter, cells, expected):
    text = delimiter.join(["name", "bus", "rating_kva", "p_kw"]) + "\n" + delimiter.join(["A", "a", *cells])
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"line 2: .*{expected}"):
            read(text)
    else:
        assert read(text)[0].number("rating_kva") == expected


def test_numbers_in_any_locale_are_read_rightly_or_refused():
    generator = random.Random(0)
    locales = [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", "\u202f"), (";", ".", "'"), (";", ".", "")]
    refused = 0
    for _ in range(400):
        delimiter, decimal_mark, separator = generator.choice(locales)
        values = [round(10 ** generator.uniform(0, 7), generator.randrange(4)) for _ in range(3)]
        lines = [delimiter.join(["name", "bus", "p_kw"])]
        for value in values:
            cell = f"{value:,}".removesuffix(".0").translate({ord(","): separator, ord("."): decimal_mark})
            lines.append(delimiter.join(["A", "a", f'"{cell}"']))
        try:
            rows = read("\n".join(lines))
        except InputError:
            refused += 1
        else:
            assert [row.number("p_kw") for row in rows] == values
    assert refused < 10


@pytest.mark.parametrize(
    ("last_row", "expected"),
    [
        ("Total,,800", []),
        ("TOTAL:,-,800", []),
        (",Grand total,800", []),
        ("Total,3,800", []),  # the buses have been added up too
        ("Total,3,250", ["Total"]),
        ("Totalview,3,800", ["Totalview"]),
    ],
)
def test_totals(last_row, expected):
    assert names(f"name,bus,rating_kva\nA,1,500\nB,2,300\n{last_row}\n") == ["A", "B", *expected]


def test_totals_of_one_microgrid_and_of_per_unit_values():
    assert names("name,bus,rating_kva\nA,1,500\nTotal,1,500\n") == ["A"]
    assert names("name,bus,rating_kva\nA,1,500\nTotal,2,500\n") == ["A", "Total"]
    assert names("name,bus,p_pu\nA,1,0.5\nB,2,-0.125\nTotal,3,0.375\n") == ["A", "B"]


def test_a_row_that_starts_with_a_number_sign_is_never_dropped_in_silence(caplog):
    assert names("name,bus,rating_kva\n# as of May, unchecked\n# 1 Pump,a,500\nB,b,300\n") == ["# 1 Pump", "B"]
    assert names("name,bus,rating_kva\n1,a,500\n# 2,b,300\n# Works,c,200\n") == ["1"]
    assert [message.split(";")[0] for message in caplog.messages] == [
        "mg.csv: line 3: '# 1 Pump' is read as a microgrid, since # stands before a number",
        "mg.csv: line 3: '# 2' is left out as a comment",
        "mg.csv: line 4: '# Works' is left out as a comment",
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,a,5\n" * 5000 + "a line,that is,never,reached", "more microgrids than the limit of 500"),
        ("A," * 2**20, "line 2 is longer than the limit"),
        pytest.param("\n" * 2**21, "more lines without data than the limit", marks=pytest.mark.slow),
    ],
    ids=["microgrids", "a long line", "blank lines"],
)
def test_limits(rows, message):
    with pytest.raises(InputError, match=message):
        read(f"name,bus,rating_kva\n{rows}")


def test_too_many_microgrids_are_refused_before_the_study_is_parsed(tmp_path):
    (tmp_path / "s.toml").write_text("[[microgrid]]\n" * 501 + "not TOML")
    with pytest.raises(InputError, match="has 501, which is more than the limit of 500"):
        inspect(tmp_path / "s.toml")


@pytest.mark.parametrize("table", ["contingency", "scenario"])
def test_setpoints_for_one_microgrid_in_two_spellings(tmp_path, table):
    row = {"name": "x", "setpoints": {"MG1": {"p_pu": 0.1}, "mg1": {"p_pu": 0.2}}}
    with pytest.raises(InputError, match="setpoints: 'mg1' is a duplicate"):
        inspect(write_study(tmp_path, **radial(**{table: [row]})))


def test_a_study_may_quote_a_number_with_its_unit(tmp_path):
    given = {"name": "A", "bus": "a", "rating_kva": "1.8 MVA", "p_kw": "400"}
    (own,) = load_study(write_study(tmp_path, **radial(microgrid=[given]))).point.microgrids
    assert (own.rating_pu, own.setpoint.p_pu) == (1.8, 0.4)
    for key, text, message in [("p_pu", "4 kW", "cannot be in kW"), ("m_a", "1,800", "no thousands separator")]:
        with pytest.raises(InputError, match=message):
            inspect(write_study(tmp_path, **radial(microgrid=[microgrid("A", "a", **{key: text})])))
