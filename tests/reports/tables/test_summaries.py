"""Roll-ups, and what changed between two nights."""

import json
import math
from collections import Counter

import pytest
from support import csv_of, microgrid, radial, screener, write_study

from screener import InputError, compare, run, summary
from screener.reports.tables.comparison import changes
from screener.reports.tables.tables import summary_frame
from screener.results.record import Row, Verdict


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """In the second, the microgrid has less rating than it needs to carry the peak alone."""
    directory = tmp_path_factory.mktemp("nights")
    for night, rating, event in (("old", 1.0, "gone"), ("new", 0.3, "=new")):
        tables = radial(
            microgrid=[microgrid("MG1", "a", rating_pu=rating)],
            scenario=[{"name": "light"}, {"name": "peak", "load_scale": 1.8}],
            contingency=[{"name": event, "open": ["a-b"]}],
            method={"name": "quadratic"},
        )
        run(write_study(directory, **tables), directory / f"{night}.h5", workers=1)
    return directory / "old.h5", directory / "new.h5"


def test_roll_ups_count_the_rows(nights):
    rows = csv_of("summary", nights[1])
    groups = json.loads(screener("summary", nights[1], "--by", "scenario", "--by", "kind", "--format", "json").stdout)
    counted = {(g["scenario"], g["kind"], verdict): g[verdict] for g in groups for verdict in Verdict if g[verdict]}
    assert counted == Counter((row["scenario"], row["kind"], row["verdict"]) for row in rows)
    assert groups[0]["worst"] == rows[0]["id"]
    assert summary(nights[1], by="microgrid")["contingencies"].sum() == len(rows)
    with pytest.raises(InputError, match="not by 'bus'"):
        summary(nights[1], by="bus")


def test_two_nights_are_compared(nights):
    assert {(row["change"], row["id"], row["new_verdict"]) for row in csv_of("compare", *nights)} == {
        ("worse", "peak/line:grid-a", "violation"),
        ("worse", "peak/source:grid", "violation"),
        *(("removed", f"{scenario}/gone", "") for scenario in ("light", "peak")),
        *(("added", f"{scenario}/=new", "secure") for scenario in ("light", "peak")),
    }
    assert list(compare(*nights[::-1])["change"]).count("better") == 2
    assert screener("compare", nights[0], nights[0]).stderr == "nothing changed\n"


def test_numbers_change_only_beyond_the_tolerance():
    def night(*margins):
        return summary_frame(Row(str(k), "line", Verdict.SECURE, margin) for k, margin in enumerate(margins))

    found = changes(night(0.5, 0.5, 0.5, math.nan), night(0.51, 0.6, 0.2, math.nan), 0.02)
    assert list(zip(found["id"], found["change"], strict=True)) == [("2", "changed"), ("1", "changed")]
