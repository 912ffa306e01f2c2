"""Bad input gets one message that names the file and the key."""

import pytest
from support import JOBS, line, microgrid, radial, screener, write_study

from screener import InputError, inspect

# A part of the expected message, and the tables of a study that must cause it.
BAD_STUDIES = {
    "did you mean 'microgrid'": radial(microgird=[]),
    "'MG1': m_aa: is not a known key; did you mean 'm_a'": radial(microgrid=[microgrid("MG1", "a", m_aa=1)]),
    "bus: there is no bus 'gird'; did you mean 'grid'": radial(microgrid=[microgrid("MG1", "gird")]),
    "m_a: must be positive": radial(microgrid=[microgrid("MG1", "a", m_a=-1.0)]),
    "d_a: must be a finite number": radial(microgrid=[microgrid("MG1", "a", d_a=float("nan"))]),
    "p_pu: must be a number": radial(microgrid=[microgrid("MG1", "a", p_pu="much")]),
    "angle_rad and p_pu, not both": radial(microgrid=[microgrid("MG1", "a", angle_rad=0.0, p_pu=0.1)]),
    "'mg1' is a duplicate": radial(microgrid=[microgrid("MG1", "a"), microgrid("mg1", "b")]),
    "two ideal sources on bus 'grid'": radial(microgrid=[microgrid("MG1", "grid")]),
    "the study has none": radial(microgrid=[]),
    "r_pu and x_pu are both zero": radial(line=[line("grid", "a", 0.0, 0.0), line("a", "b")]),
    "does not converge": radial(load=[{"bus": "b", "p_pu": 100.0}]),
    "give one of them angle_rad": radial(source=[]),
    "open: there is no branch 'a-c'": radial(contingency=[{"name": "x", "open": ["a-c"]}]),
    "clearing_time_s: is missing": radial(contingency=[{"name": "x", "fault_bus": "a"}]),
    "unbounded Q from 'MG1'": radial(
        model={"voltage_dynamics": True},
        microgrid=[microgrid("MG1", "a", m_v=1.0, d_v=0.1)],
        contingency=[{"name": "x", "fault_bus": "a", "clearing_time_s": 0.1}],
    ),
    "no microgrid has m_v": radial(model={"voltage_dynamics": True}),
    "feeder: there is no file": {"network": {"feeder": "gone.dss"}, "microgrid": [microgrid("MG1", "a")]},
}


@pytest.mark.parametrize("message", BAD_STUDIES)
def test_bad_study(tmp_path, message):
    path = write_study(tmp_path, **BAD_STUDIES[message])
    with pytest.raises(InputError) as caught:
        inspect(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "broken.toml", "-o", "t.h5"], "broken.toml: is not valid TOML"),
        (["run", "gone.toml", "-o", "t.h5"], "gone.toml: cannot be read"),
        (["run", JOBS / "two_machine.toml", "-o", "t.h5", "--only", "line:tei"], "did you mean 'line:tie'"),
        (["run", JOBS / "two_machine.toml", "-o", "."], "is a directory"),
        (["run", JOBS / "two_machine.toml", "-o", "broken.toml/t.h5"], "cannot be written"),
        (["run", JOBS / "two_machine.toml", "-o", "broken.toml"], "is not a table"),
        (["run", JOBS / "two_machine.toml", "-o", "t.h5", "--workers", "0"], "at least 1"),
        (["summary", "broken.toml"], "is not a table"),
        (["verify", "gone.h5"], "gone.h5: there is no such file"),
    ],
)
@pytest.mark.slow
def test_one_message_and_status_2(tmp_path, arguments, message):
    (tmp_path / "broken.toml").write_text("name = ")
    result = screener(*arguments, status=2, cwd=tmp_path)
    assert message in result.stderr
    assert result.stdout == ""
    assert result.stderr.count("\n") == 1
    # Nothing was written or overwritten.
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("broken.toml", "name = ")]
