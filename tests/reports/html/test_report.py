"""The report, in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support import line, microgrid, radial, screener, unavailable, write_study

from screener import InputError, report, run, summary
from screener.batch.describe import describe_study
from screener.study.study import load_study

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = "</script><img src=x onerror=\"document.title='ran'\">{{ 7*7 }}$\\frac$&amp;"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        unavailable("there is no Chromium on the path")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=OFFLINE) as chromium:
        yield chromium


@pytest.fixture
def opened(browser):
    """Opens a page, which must then log nothing and fetch nothing."""
    with browser.new_context(offline=True) as context:
        page, complaints, requests = context.new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))

        def open_page(path):
            page.goto(path.as_uri())
            return page

        yield open_page
        assert complaints == []
        assert len([url for url in requests if not url.startswith("data:")]) == 1


@pytest.fixture(scope="module")
def faulted(table_of, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    screener("report", table_of("six_faulted"), "-o", path, "--worst", "2")
    return path, summary(table_of("six_faulted"))


def column(page, number):
    return page.locator(f"#rows tbody td:nth-child({number})").all_text_contents()


def test_it_opens_with_what_is_not_secure(opened, faulted):
    page, frame = opened(faulted[0]), faulted[1]
    insecure = frame[frame["verdict"] != "secure"]
    assert page.inner_text("h1") == f"{len(frame) - len(insecure)} of {len(frame)} contingencies are secure"
    findings = page.text_content("#findings")
    assert all(name in findings for name in insecure["id"])
    late = insecure.set_index("id").loc["fault-cleared-late"]
    assert f"Clear the fault within {late['certified_cct_s']:g} s" in findings
    assert "no current limits" in page.inner_text("#assumptions")
    assert page.eval_on_selector_all("#worst img", "all => all.map(image => image.naturalWidth > 0)") == [True] * 4


def test_the_ranking_sorts(opened, faulted):
    page, frame = opened(faulted[0]), faulted[1]
    assert column(page, 1) == list(frame["id"])
    for ascending in (True, False):
        page.get_by_role("button", name="Margin").click()
        margins = [float(text.replace("−", "-")) for text in column(page, 3) if text]
        assert margins == pytest.approx(list(frame["margin"].dropna().sort_values(ascending=ascending)), abs=6e-4)
    page.get_by_role("button", name="Proved CCT").click()
    assert column(page, 1)[:3] == list(frame.sort_values("certified_cct_s")["id"][:3])


def test_the_ranking_filters(opened, faulted):
    page, frame = opened(faulted[0]), faulted[1]
    page.select_option("#verdict", "not secure")
    assert column(page, 1) == list(frame["id"][frame["verdict"] != "secure"])
    page.select_option("#verdict", "")
    page.select_option("#kind", "islanding")
    assert sorted(column(page, 1)) == [f"islanding:MG{k}" for k in range(1, 7)]
    page.fill("#find", "ISLANDING:mg3")
    assert column(page, 1) == ["islanding:MG3"]


def test_the_map_has_the_verdicts_and_leads_to_the_ranking(opened, faulted):
    page, frame = opened(faulted[0]), faulted[1]
    shapes = dict(page.eval_on_selector_all("#feeder [data-id]", "all => all.map(e => [e.dataset.id, e.classList[1]])"))
    assert shapes == {row.id: row.verdict for row in frame.itertuples() if row.id != "base"}
    page.locator('#feeder [data-id="islanding:MG1"] circle').click()
    assert column(page, 1) == ["islanding:MG1"]


def test_names_stay_text(opened, tmp_path):
    tables = radial(
        name=MARKUP,
        line=[line("grid", MARKUP), line(MARKUP, "b")],
        microgrid=[microgrid(MARKUP, MARKUP, rating_pu=0.01)],
        contingency=[{"name": MARKUP, "open": [f"{MARKUP}-b"]}],
    )
    run(write_study(tmp_path, **tables), tmp_path / "t.h5", effort="quick", workers=1)
    page = opened(report(tmp_path / "t.h5", worst=1))
    assert page.title() == f"{MARKUP}: stability report"
    assert MARKUP in column(page, 1)
    assert f"uprate {MARKUP}" in page.text_content("#findings")
    assert MARKUP in page.locator("#feeder text").all_text_contents()
    expect(page.locator("script")).to_have_count(1)
    assert page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth > 0)") == [True] * 2


def test_coordinates_place_the_buses(opened, varied, tmp_path):
    (tmp_path / "xy.csv").write_text("Y;Bus;X\r\n1000;GRID;1000\r\n1000;a;1400,0\r\n1200;b;1400\r\n")
    page = opened(report(varied, tmp_path / "r.html", worst=0, coordinates=tmp_path / "xy.csv"))
    course = "e => ['x', 'y'].map(axis => e.getPointAtLength(1e9)[axis] - e.getPointAtLength(0)[axis])"
    across, up = (page.eval_on_selector(f'path[data-id="line:{name}"]', course) for name in ("grid-a", "a-b"))
    assert across[0] > 0
    assert [across[1], *up] == pytest.approx([0, 0, -across[0] / 2], abs=0.2)
    assert "schematic" not in page.inner_text("#map")


def test_a_feeder_brings_its_own_coordinates(tmp_path):
    (tmp_path / "xy.dat").write_text("// bus, x, y\nSrc, 1, 2\nfar 3.5 4\n")
    (tmp_path / "m.dss").write_text(
        "New Circuit.c bus1=src basekv=11\nNew Line.l bus1=src bus2=far\nNew Load.p bus1=far kv=11 kw=9\n"
        "Set VoltageBases=[11]\nCalcVoltageBases\nBuscoords XY.dat\n"
    )
    grid = microgrid("MG1", "far", q_pu=0.0, coupling_x_pu=0.1)
    atlas = describe_study(load_study(write_study(tmp_path, network={"feeder": "m.dss"}, microgrid=[grid])))
    assert list(zip(atlas.buses, atlas.bus_x, atlas.bus_y, strict=True)) == [("src", 1, 2), ("far", 3.5, 4)]


def test_bad_requests_are_named_and_spoil_nothing(varied, tmp_path):
    before = varied.read_bytes()
    (tmp_path / "xy.csv").write_text("elsewhere, 1, 2\n")
    for options, message in (
        ({"output": varied}, r"t\.h5"),
        ({"worst": -1}, "whole number"),
        ({"coordinates": tmp_path / "xy.csv"}, "places no bus"),
    ):
        with pytest.raises(InputError, match=message):
            report(varied, **{"output": tmp_path / "r.html"} | options)
    assert varied.read_bytes() == before
    assert not (tmp_path / "r.html").exists()
