"""Running the product as a user does, and building small studies."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
JOBS = ROOT / "jobs"
BIN = Path(sys.executable).parent


def unavailable(reason):
    """Skip a test whose outside part is missing. In CI nothing may be."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def screener(*arguments, status=0, launcher=(), **options):
    command = [*map(str, launcher), str(BIN / "screener"), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def csv_of(*arguments, **options):
    return list(csv.DictReader(io.StringIO(screener(*arguments, "--format", "csv", **options).stdout)))


def _value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def write_study(directory, name="study.toml", /, **tables):
    path = directory / name
    path.write_text("".join(f"{key} = {_value(value)}\n" for key, value in tables.items()), encoding="utf-8")
    return path


def line(start, end, r=0.01, x=0.1, **more):
    return {"name": f"{start}-{end}", "from": start, "to": end, "r_pu": r, "x_pu": x, **more}


def microgrid(name, bus, control="angle", **more):
    gains = {"m_a": 1.0, "d_a": 1.0} if control == "angle" else {"m_f": 0.01, "d_f": 0.05}
    active = {} if "angle_rad" in more else {"p_pu": 0.1}
    reactive = {} if "q_pu" in more else {"voltage_pu": 1.0}
    return {"name": name, "bus": bus, "control": control, **gains, **active, **reactive, **more}


def radial(**changes):
    """grid - a - b, with a microgrid at a and a load at b."""
    return {
        "source": [{"bus": "grid", "voltage_pu": 1.0}],
        "line": [line("grid", "a"), line("a", "b")],
        "load": [{"bus": "b", "p_pu": 0.2, "q_pu": 0.05}],
        "microgrid": [microgrid("MG1", "a")],
        **changes,
    }


def ring(directory, buses=12):
    """A study of `buses` + 5 contingencies, each of which takes a moment."""
    names = ["grid", *(f"n{k}" for k in range(1, buses))]
    return write_study(
        directory,
        source=[{"bus": "grid", "voltage_pu": 1.0}],
        line=[line(a, b, 0.002, 0.02) for a, b in zip(names, [*names[1:], "grid"], strict=True)],
        load=[{"bus": name, "p_pu": 0.2 / buses, "q_pu": 0.0} for name in names[1:]],
        microgrid=[microgrid(f"MG{k}", names[k * buses // 4], coupling_x_pu=0.1) for k in (1, 2, 3)],
        method={"name": "quadratic"},
    )


def untimed(table):
    """A table's rows by id, without the one field that may differ between runs."""
    from screener import summary

    return {row["id"]: repr(row | {"seconds": None}) for row in summary(table).to_dict("records")}


def until(condition, what, seconds=240):
    """Wait for something that must happen. The limit is only there to end a hang."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def screened(path, contingency, effort="quick"):
    """One contingency's record, computed in this process."""
    from screener.learn.effort import EFFORTS
    from screener.screening.contingency import screen
    from screener.study.study import load_study

    study = load_study(path)
    return screen(study, study.select([contingency])[0], EFFORTS[effort])


def stored_island(table, contingency):
    from screener.results.table import TableFile

    with TableFile(table) as file:
        (island,) = file.islands(file.index(contingency))
    return island
