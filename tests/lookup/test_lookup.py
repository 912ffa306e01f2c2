"""The look-up for control rooms, against the short reader of `results_schema`."""

import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import read_table
from support import ROOT, microgrid, radial, stored_island, write_study

from screener import InputError, assess, open_table, run
from screener.certificate.lyapunov import best_margin
from screener.lookup.margins import IslandRegions, MarginEvaluator


def scattered(columns, count, scale):
    rng = np.random.default_rng(0)
    sizes = scale * rng.random(count) ** 2
    return {name: sizes * rng.normal(0, 1 if name.endswith("angle_rad") else 10, count) for name in columns}


@pytest.mark.parametrize(("name", "scale"), [("six_faulted", 2), ("five_microgrids", 12), ("two_machine", 1)])
def test_it_agrees_with_the_short_reader(table_of, name, scale):
    lookup = open_table(table_of(name))
    states = scattered(lookup.columns, 8, scale)
    margins = lookup.margins(states)
    with h5py.File(table_of(name)) as file:
        expected = np.array(
            [
                [read_table.margin(file, each, row) for each in lookup.contingencies]
                for row in pd.DataFrame(states).to_dict("records")
            ]
        )
    assert 0.1 < (expected > 0).mean() < 0.95
    assert (lookup.certified(states) == (expected > 0)).all()
    assert margins[expected > 0] == pytest.approx(expected[expected > 0])


def test_one_measurement_one_contingency_and_a_frame_agree(varied):
    lookup = open_table(varied)
    states = scattered(lookup.columns, 5, 1)
    margins, base = lookup.margins(pd.DataFrame(states)), lookup.contingencies.index("base")
    first = {name: values[0] for name, values in states.items()}
    assert lookup.margins(first) == pytest.approx(margins[0], nan_ok=True)
    assert lookup.margins(states, "BASE") == pytest.approx(margins[:, base])
    assert open_table(varied, only="base").margins(first) == pytest.approx(margins[:1, base])
    assert np.isnan(margins[:, lookup.contingencies.index("=1+1")]).all()


def test_regions_that_share_weights_keep_their_own_levels_and_equilibria(table_of):
    island, rng = stored_island(table_of("five_microgrids"), "MG5-redispatched"), np.random.default_rng(0)
    network, names = island.certificates[-1], island.model.state_names
    gauges = [
        IslandRegions(names, [""] * 4, rng.normal(size=4), [replace(network, d_star=rng.random() * network.d_star)])
        for _ in range(400)
    ]
    measured = rng.normal(0, 2, (4, 300))
    expected = np.array([best_margin(gauge.certificates, measured.T - gauge.equilibrium) for gauge in gauges]).T
    assert 0.1 < (expected > 0).mean() < 0.9
    assert MarginEvaluator([[gauge] for gauge in gauges]).margins(measured) == pytest.approx(expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None, np.ma.masked, pd.NA, 1e308, 10**400, "absent"])
def test_a_bad_measurement_is_never_certified(table_of, bad):
    lookup = open_table(table_of("six_faulted"))
    measurement = dict.fromkeys(lookup.columns, 0.0)
    assert lookup.certified(measurement).all()
    measurement["MG1.omega_rad_s"] = bad
    if isinstance(bad, str):
        del measurement["MG1.omega_rad_s"]
    held = np.array(lookup.contingencies)[lookup.certified(measurement)]
    assert list(held) == ["islanding:MG1"]  # which does not use it
    assert list(assess(table_of("six_faulted"), measurement).query("certified")["contingency"]) == ["islanding:MG1"]


def test_equal_sentinels_do_not_cancel(varied):
    lookup = open_table(varied)
    for angle, held in ((1e4, True), (9.91e37, False)):
        measurement = {name: angle * name.endswith("angle_rad") for name in lookup.columns}
        assert lookup.certified(measurement, "source:grid") == held


def test_what_a_partial_table_lacks_is_not_certified():
    lookup = open_table(ROOT / "tests/formats/1/table.h5")
    held = lookup.certified(dict.fromkeys(lookup.columns, 0.0))
    assert (len(held), held.sum()) == (17, 4)


def test_a_column_is_never_taken_for_a_like_named_microgrid(tmp_path):
    study = write_study(tmp_path, **radial(microgrid=[microgrid("MG-1", "a"), microgrid("MG_1", "b")]))
    run(study, tmp_path / "t.h5", only="islanding:MG_1", workers=1)
    assert assess(tmp_path / "t.h5", {"MG-1.angle_rad": 0})["certified"].all()
    with pytest.raises(InputError, match=r"no column MG-1\.angle_rad"):
        assess(tmp_path / "t.h5", {"MG_1.angle_rad": 0})


def test_an_empty_row_is_pointed_out_and_degrees_are_refused(table_of, tmp_path, caplog):
    path, header = tmp_path / "states.csv", "MG1.angle_rad,MG1.omega_rad_s\n"
    path.write_text(header + "[rad],[rad/s]\nNaN,\n,\n1,0\n,\n")
    assert list(assess(table_of("two_machine"), path, contingency="base")["certified"]) == [False, True]
    assert "line 4 is empty" in caplog.text
    path.write_text(header + "[deg],[rad/s]\n1,0\n")
    with pytest.raises(InputError, match=r"line 2: MG1\.angle_rad cannot be in \[deg\]"):
        assess(table_of("two_machine"), path)


@pytest.mark.parametrize(
    ("angle", "message"),
    [
        ("high", "real numbers"),
        (np.array([1 + 1j, 1]), "real numbers"),
        ([1.0, True], "real numbers"),
        (np.datetime64(1, "s"), "real numbers"),
        ([1, 1, 1], "equally many"),
        ([[1], [1]], "equally many"),
        (pd.Series([1.0, 1.0], [1, 0]), "different indices"),
    ],
)
def test_what_is_no_measurement_is_refused(table_of, angle, message):
    table, measurement = table_of("two_machine"), {"MG1.angle_rad": angle, "MG1.omega_rad_s": pd.Series([0.0, 0.0])}
    for look_up in (open_table(table).margins, lambda states: assess(table, states)):
        with pytest.raises(InputError, match=message):
            look_up(measurement)


def test_misuse_is_named(table_of):
    lookup = open_table(table_of("two_machine"))
    for arguments, message in (
        ([[0.0, 0.0]], "mapping"),
        ([pd.Series([1.0, 2.0], ["MG1.angle_rad"] * 2)], "more than once"),
        ([{}, "bsae"], "base"),
    ):
        with pytest.raises(InputError, match=message):
            lookup.margins(*arguments)


def test_it_needs_no_heavy_library(table_of):
    program = (
        "import sys, screener; table = screener.open_table(sys.argv[1]);"
        "print(table.certified({'MG1.angle_rad': 1.0, 'MG1.omega_rad_s': 0.0}, 'base'), *sys.modules)"
    )
    held, *modules = subprocess.check_output(
        [sys.executable, "-c", program, table_of("two_machine")], text=True
    ).split()
    assert held == "True"
    assert not {"torch", "numba", "mpi4py", "pandas", "matplotlib", "dask"} & set(modules)
