"""Tests of the HTML report. Most of them open it in a real browser, Chromium, and use it as a reader would."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from support import line, microgrid, radial, screener, unavailable, write_study

from screener import InputError, report, run, summary
from screener.batch.describe import describe_study
from screener.study.study import load_study

# These flags keep the browser itself from using the network.
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# A name that would break the page if it were taken for HTML, for a Jinja expression or for matplotlib's mathematics.
MARKUP = "</script><img src=x onerror=\"document.title='ran'\">{{ 7*7 }}$\\frac$&amp;"


# The ranking's columns, counted from 1 as CSS does.
ID_COLUMN = 1
MARGIN_COLUMN = 3


class Report(NamedTuple):
    path: Path  # the HTML file
    summary: pd.DataFrame  # of the table from which it was made


def find_chromium():
    for name in ("chromium", "chromium-browser", "google-chrome"):
        path = shutil.which(name)
        if path is not None:
            return path
    return None


@pytest.fixture(scope="module")
def browser():
    path = find_chromium()
    if path is None:
        unavailable("there is no Chromium on the path")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=OFFLINE) as chromium:
        yield chromium


@pytest.fixture
def open_report(browser):
    """Give a function that opens a report. By the test's end, the page must have logged and fetched nothing."""
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        complaints = []
        requests = []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))

        def open_path(path):
            page.goto(path.as_uri())
            return page

        yield open_path
        assert complaints == []
        assert len([url for url in requests if not url.startswith("data:")]) == 1  # the page itself


@pytest.fixture(scope="module")
def faulted(table_of, tmp_path_factory):
    """The report of the shipped study with six microgrids and some faults, with two contingencies drawn."""
    path = tmp_path_factory.mktemp("report") / "report.html"
    screener("report", table_of("six_faulted_ideal"), "-o", path, "--worst", "2")
    return Report(path, summary(table_of("six_faulted_ideal")))


def column(page, number):
    """Return the texts that the ranking shows in one column."""
    return page.locator(f"#rows tbody td:nth-child({number})").all_text_contents()


def images_loaded(page, selector):
    """Return, for each image that the selector finds, whether the browser could decode it."""
    return page.eval_on_selector_all(selector, "images => images.map(image => image.naturalWidth > 0)")


def line_vector(page, contingency):
    """Return [dx, dy] from the start to the end of this contingency's line on the map, where y runs down."""
    script = "path => ['x', 'y'].map(axis => path.getPointAtLength(1e9)[axis] - path.getPointAtLength(0)[axis])"
    return page.eval_on_selector(f'path[data-id="{contingency}"]', script)


def test_the_report_opens_with_what_is_not_secure(open_report, faulted):
    page = open_report(faulted.path)
    frame = faulted.summary
    insecure = frame[frame["verdict"] != "secure"]
    assert page.inner_text("h1") == f"{len(frame) - len(insecure)} of {len(frame)} contingencies are secure"
    findings = page.text_content("#findings")
    assert all(name in findings for name in insecure["id"])
    late = insecure.set_index("id").loc["fault-cleared-late"]
    assert f"Clear the fault within {late['certified_cct_s']:g} s" in findings
    assert "no current limit unless a note below says so" in page.inner_text("#assumptions")
    assert images_loaded(page, "#worst img") == [True] * 4


def test_the_ranking_sorts(open_report, faulted):
    page = open_report(faulted.path)
    frame = faulted.summary
    assert column(page, ID_COLUMN) == list(frame["id"])
    for ascending in (True, False):
        page.get_by_role("button", name="Margin").click()
        margins = [float(text.replace("−", "-")) for text in column(page, MARGIN_COLUMN) if text]
        assert margins == pytest.approx(list(frame["margin"].dropna().sort_values(ascending=ascending)), abs=6e-4)
    page.get_by_role("button", name="Proved CCT").click()
    assert column(page, ID_COLUMN)[:3] == list(frame.sort_values("certified_cct_s")["id"][:3])


def test_the_ranking_filters(open_report, faulted):
    page = open_report(faulted.path)
    frame = faulted.summary
    page.select_option("#verdict", "not secure")
    assert column(page, ID_COLUMN) == list(frame["id"][frame["verdict"] != "secure"])
    page.select_option("#verdict", "")
    page.select_option("#kind", "islanding")
    assert sorted(column(page, ID_COLUMN)) == [f"islanding:MG{k}" for k in range(1, 7)]
    page.fill("#find", "ISLANDING:mg3")
    assert column(page, ID_COLUMN) == ["islanding:MG3"]


def test_the_map_has_the_verdicts_and_leads_to_the_ranking(open_report, faulted):
    page = open_report(faulted.path)
    frame = faulted.summary
    id_and_verdict = "shapes => shapes.map(shape => [shape.dataset.id, shape.classList[1]])"
    verdicts = dict(page.eval_on_selector_all("#feeder [data-id]", id_and_verdict))
    assert verdicts == {row.id: row.verdict for row in frame.itertuples() if row.id != "base"}
    page.locator('#feeder [data-id="islanding:MG1"] circle').click()
    assert column(page, ID_COLUMN) == ["islanding:MG1"]


@pytest.mark.slow
def test_names_stay_text(open_report, tmp_path):
    tables = radial(
        name=MARKUP,
        line=[line("grid", MARKUP), line(MARKUP, "b")],
        microgrid=[microgrid(MARKUP, MARKUP, rating_pu=0.01)],
        contingency=[{"name": MARKUP, "open": [f"{MARKUP}-b"]}],
    )
    run(write_study(tmp_path, **tables), tmp_path / "t.h5", effort="quick", workers=1)
    page = open_report(report(tmp_path / "t.h5", worst=1))
    assert page.title() == f"{MARKUP}: stability report"
    assert MARKUP in column(page, ID_COLUMN)
    assert f"uprate {MARKUP}" in page.text_content("#findings")
    assert MARKUP in page.locator("#feeder text").all_text_contents()
    expect(page.locator("script")).to_have_count(1)
    assert images_loaded(page, "img") == [True] * 2


def test_coordinates_place_the_buses(open_report, varied, tmp_path):
    (tmp_path / "xy.csv").write_text("Y;Bus;X\r\n1000;GRID;1000\r\n1000;a;1400,0\r\n1200;b;1400\r\n")
    page = open_report(report(varied, tmp_path / "r.html", worst=0, coordinates=tmp_path / "xy.csv"))
    # The first line runs 400 to the east, and the second 200 to the north.
    east, drift = line_vector(page, "line:grid-a")
    assert east > 0
    assert drift == pytest.approx(0, abs=0.2)
    assert line_vector(page, "line:a-b") == pytest.approx([0, -east / 2], abs=0.2)
    assert "schematic" not in page.inner_text("#map")


def test_a_feeder_brings_its_own_coordinates(tmp_path):
    (tmp_path / "xy.dat").write_text("// bus, x, y\nSrc, 1, 2\nfar 3.5 4\n")
    (tmp_path / "m.dss").write_text(
        "New Circuit.c bus1=src basekv=11\nNew Line.l bus1=src bus2=far\nNew Load.p bus1=far kv=11 kw=9\n"
        "Set VoltageBases=[11]\nCalcVoltageBases\nBuscoords XY.dat\n"
    )
    microgrids = [microgrid("MG1", "far", q_pu=0.0, coupling_x_pu=0.1)]
    study_path = write_study(tmp_path, network={"feeder": "m.dss"}, microgrid=microgrids)
    feeder = describe_study(load_study(study_path))
    assert list(zip(feeder.buses, feeder.bus_x, feeder.bus_y, strict=True)) == [("src", 1, 2), ("far", 3.5, 4)]


def test_bad_requests_are_named_and_spoil_nothing(varied, tmp_path):
    before = varied.read_bytes()
    (tmp_path / "xy.csv").write_text("elsewhere, 1, 2\n")
    output = tmp_path / "r.html"
    with pytest.raises(InputError, match=r"t\.h5"):
        report(varied, output=varied)
    with pytest.raises(InputError, match="whole number"):
        report(varied, output, worst=-1)
    with pytest.raises(InputError, match="places no bus"):
        report(varied, output, coordinates=tmp_path / "xy.csv")
    assert varied.read_bytes() == before
    assert not output.exists()
