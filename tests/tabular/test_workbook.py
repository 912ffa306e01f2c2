"""Excel workbooks: formats, formulas, merged cells, several worksheets, and files that are something else."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from support import line, write_study

from screener import InputError
from screener.feeders.coordinates import read_coordinate_table
from screener.reports.tables.measurements import measurements_from_file
from screener.study.microgrid_sheet import read_microgrid_sheet
from screener.study.study import load_study

HEADER = ["Name", "Bus", "Rating (kVA)"]
WORKSHEET_XML = "xl/worksheets/sheet1.xml"


def workbook(**rows_by_title):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in rows_by_title.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def archive(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return stream.getvalue()


def saved(book, *replacements):
    """The workbook's bytes, with changes to its XML that openpyxl cannot make."""
    stream = io.BytesIO()
    book.save(stream)
    with zipfile.ZipFile(stream) as file:
        members = {name: file.read(name).replace(b"<v></v>", b"<v />") for name in file.namelist()}
    for name, old, new in replacements:
        assert old in members[name]
        members[name] = members[name].replace(old, new)
    return archive(members)


def values(content, key):
    return [row.optional_number(key) for row in read_microgrid_sheet(Path("mg.xlsx"), content)]


def test_a_planners_workbook(tmp_path):
    book = workbook(
        Cover=[["Name", "Town study"]],
        Loads=[["Name", "Bus", "kW"], ["Mill", 1, 40]],
        Sites=[
            [None, "Microgrids of the town"],
            [None, "Name", "Bus", "Rating", "P", "Droop"],
            [None, None, None, "MVA", "kW", None],
            [None, 101, 1, 1.125, 400, 0.07],
            [None, "Works", 2.0, 0.5, "250.5", None],
            [None, "Total", None, "=SUM(D4:D5)", "=SUM(E4:E5)"],
        ],
    )
    for cells in ("B1:F1", "B2:B3", "C2:C3", "F2:F3", "F4:F5"):
        book["Sites"].merge_cells(cells)
    book["Sites"]["F4"].number_format = "0.0%"
    book.save(tmp_path / "mg.xlsx")
    network = {"source": [{"bus": 0}], "line": [line(0, 1), line(1, 2)]}
    from_workbook = load_study(write_study(tmp_path, **network, microgrid_table="mg.xlsx"))
    typed = [
        {"name": "101", "bus": "1", "rating_kva": 1125, "p_kw": 400, "droop_percent": 7},
        {"name": "Works", "bus": "2", "rating_kva": 500, "p_kw": 250.5, "droop_percent": 7},
    ]
    assert (
        from_workbook.point.microgrids == load_study(write_study(tmp_path, **network, microgrid=typed)).point.microgrids
    )


@pytest.mark.parametrize(
    ("heading", "stored", "number_format", "key", "expected"),
    [
        ("Droop (%)", 0.045, "0%", "droop_percent", 4.5),
        ("Droop (%)", 4.5, '0.0"%"', "droop_percent", 4.5),
        ("Droop (%)", 4.5, r"0.0\%", "droop_percent", 4.5),
        ("Droop (%)", 4.5, "0.0_%", "droop_percent", 4.5),
        ("Rating", 1.8, '0.0 "MVA"', "rating_kva", 1800),
        ("Rating (kVA)", 1800, '0.0,"MVA"', "rating_kva", 1800),
        ("Rating (kVA)", 1800, "#,##0", "rating_kva", 1800),
    ],
)
def test_number_formats(heading, stored, number_format, key, expected):
    book = workbook(A=[["Name", "Bus", heading], ["A", "a", stored]])
    book["A"]["C2"].number_format = number_format
    assert values(saved(book), key) == [expected]


def test_formulas():
    book = workbook(A=[HEADER, ["A", "a", "=2*900"]])
    zero = (WORKSHEET_XML, b"<v />", b"<v>0</v>")
    assert values(saved(book, (WORKSHEET_XML, b"<v />", b"<v>1800</v>")), "rating_kva") == [1800]
    assert values(saved(book, (WORKSHEET_XML, b'<c r="C2"', b'<c r="C2" t="str"')), "rating_kva") == [None]
    assert values(saved(book, zero, ("xl/workbook.xml", b'fullCalcOnLoad="1"', b"")), "rating_kva") == [0]
    for content in (saved(book), saved(book, zero)):
        with pytest.raises(InputError, match=r"line 2: .* the formula '=2\*900' has no saved result"):
            values(content, "rating_kva")


def test_a_wrongly_stated_size_loses_no_row():
    book = workbook(A=[HEADER, ["A", "a", 1], ["B", "b", 2]])
    assert values(saved(book, (WORKSHEET_XML, b'"A1:C3"', b'"A1:C2"')), "rating_kva") == [1, 2]


def test_two_tables_are_never_chosen_between_in_silence():
    book = workbook(Now=[HEADER, ["A", "a", 1]], Later=[[*HEADER, "P (kW)"], ["A", "a", 2, 0]])
    with pytest.raises(InputError, match="the worksheets 'Now' and 'Later' each hold microgrids"):
        values(saved(book), "rating_kva")
    book["Later"].sheet_state = "hidden"
    assert values(saved(book), "rating_kva") == [1]
    book["Later"].sheet_state = "visible"
    book["Later"].title = "Microgrids"
    assert values(saved(book), "rating_kva") == [2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), r"old \.xls format"),
        (lambda: archive({"mimetype": "", "content.xml": ""}), r"OpenDocument format \(\.ods\)"),
        (lambda: archive({"xl/workbook.bin": ""}), r"not in the \.xlsx format"),
        (lambda: archive({"xl/workbook.xml": bytes(2**26 + 1)}), "limit of 64 MiB"),
        (lambda: saved(workbook(A=[HEADER]))[:-200], "cannot be read"),
        (lambda: saved(workbook(A=[HEADER]), (WORKSHEET_XML, b"</sheetData>", b"")), "cannot be read"),
        (lambda: saved(workbook(A=[HEADER, ["A", "a", "1.800"]])), "it is 1.8 or 1800"),
        (lambda: saved(workbook(A=[HEADER, ["A", "a", True]])), "'True' is not a number"),
        (lambda: saved(workbook(A=[HEADER, ["A", "a", "#DIV/0!"]])), "'#DIV/0!' is not a number"),
        (lambda: saved(workbook(A=[["nothing"]])), "has no header"),
    ],
)
def test_what_cannot_be_read_is_named(make, message):
    with pytest.raises(InputError, match=message):
        values(make(), "rating_kva")


def test_measurements_and_coordinates(tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(Log=[["MG1.angle_rad"], [1.125], [-2]], Map=[["Bus", "X", "Y"], [47, 1.125, 2]]).save(path)
    assert measurements_from_file(path, ["MG1.angle_rad"], ["MG1"]).columns["MG1.angle_rad"].tolist() == [1.125, -2]
    assert read_coordinate_table(path) == {"47": (1.125, 2)}
    workbook(Map=[[47, 1.125, 2]]).save(path)
    assert read_coordinate_table(path) == {"47": (1.125, 2)}
