"""Real tables, against the published schema and reader."""

import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import read_table
from support import ROOT, csv_of

from screener import InputError, assess, summary

SCHEMA = json.loads((ROOT / "results_schema/table.json").read_text())


def type_of(dtype):
    return "text" if dtype.kind in "OU" else dtype.name


def validate(group, rule, outer_sizes):
    sizes, members = dict(outer_sizes), rule["members"]
    if "*" in members:
        assert sorted(map(int, group)) == list(range(len(group)))
        members = dict.fromkeys(group, members["*"])
    due = {
        name: member
        for name, member in members.items()
        if all(group.attrs[key] in values for key, values in member.get("when", {}).items())
    }
    assert rule.get("open") or {*group, *group.attrs} == set(due), group.name
    for name, member in sorted(due.items(), key=lambda pair: pair[1]["kind"] == "group"):
        if member["kind"] == "attribute":
            assert type_of(np.asarray(group.attrs[name]).dtype) == member["type"], name
            assert group.attrs[name] in member.get("values", [group.attrs[name]])
        elif member["kind"] == "dataset":
            assert type_of(group[name].dtype) == member["type"], name
            for dimension, size in zip(member["shape"], group[name].shape, strict=True):
                assert sizes.setdefault(dimension, size) == size, name
        else:
            validate(group[name], member, sizes)


def test_tables_follow_the_schema(table_of, varied):
    assert "no_equilibrium" in set(summary(varied)["verdict"])
    for path in (varied, table_of("one_microgrid"), table_of("five_microgrids"), table_of("six_faulted")):
        with h5py.File(path) as file:
            validate(file, SCHEMA, {})


def test_the_schema_notices_a_missing_level(varied, tmp_path):
    with h5py.File(shutil.copy(varied, tmp_path), "r+") as file:
        del file["contingencies/000000/islands/0/certificates/0/d_star"]
        with pytest.raises(AssertionError):
            validate(file, SCHEMA, {})


def test_the_short_reader_agrees_with_assess(varied):
    rng = np.random.default_rng(0)
    states = {
        f"{name}.{q}": rng.normal(0, s, 12)
        for name in ("=Süd", "MG 2")
        for q, s in (("angle_rad", 1), ("omega_rad_s", 20))
    }
    frame = assess(varied, states)
    assert 0.2 < frame["certified"].mean() < 0.9
    with h5py.File(varied) as file:
        for row in frame.itertuples():
            margin = read_table.margin(file, row.contingency, {name: v[row.row - 1] for name, v in states.items()})
            assert (margin > 0) == row.certified
            assert margin <= 0 or margin == pytest.approx(row.margin)


def test_the_short_reader_runs_by_itself(table_of):
    command = [sys.executable, read_table.__file__, table_of("two_machine"), "base"]
    output = subprocess.check_output([*command, f"MG1.angle_rad={np.pi / 3}", "MG1.omega_rad_s=0"])
    assert float(output) == pytest.approx(1)


def test_names_stay_text_in_spreadsheets(varied):
    assert "'=1+1" in [row["id"] for row in csv_of("summary", varied)]
    assert "=1+1" in set(summary(varied)["id"])


def test_the_table_names_its_inputs(varied):
    import hashlib

    study = varied.with_name("study.toml")
    with h5py.File(varied) as file:
        assert file["study"].asstr()[()] == study.read_text(encoding="utf-8")
        assert file["inputs/sha256"].asstr()[0] == hashlib.sha256(study.read_bytes()).hexdigest()
        assert file["versions"].attrs["numpy"] == np.__version__


def test_a_newer_format_is_refused(varied, tmp_path):
    path = shutil.copy(varied, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*newer screener"):
        summary(path)


@pytest.mark.parametrize(
    ("item", "change"),
    [
        ("certificates/2/d_star", lambda value: 2 * value),
        ("certificates/2/output", lambda value: value * np.nan),
        ("model/admittance", lambda value: value / 2),
        ("initial_state", lambda value: value + 3),
        ("equilibrium", lambda value: value + 0.5),
    ],
)
def test_verify_fails_on_a_spoiled_table(table_of, tmp_path, item, change):
    path = shutil.copy(table_of("two_machine"), tmp_path)
    with h5py.File(path, "r+") as file:
        dataset = file[f"contingencies/000000/islands/0/{item}"]
        dataset[()] = change(dataset[()])
    assert "refuted" in {row["result"] for row in csv_of("verify", path, "--only", "base", status=1)}


@pytest.mark.parametrize(("item", "value"), [("d_star", np.inf), ("d_star", -1.0), ("lower", np.nan), ("lower", 0.0)])
def test_a_damaged_certificate_certifies_nothing(table_of, tmp_path, item, value):
    path = shutil.copy(table_of("two_machine"), tmp_path)
    with h5py.File(path, "r+") as file:
        for certificate in file["contingencies/000000/islands/0/certificates"].values():
            certificate[item][()] = value
    assert not assess(path, {"MG1.angle_rad": [1.05, 4], "MG1.omega_rad_s": [0, 3]}, contingency="base")[
        "certified"
    ].any()
