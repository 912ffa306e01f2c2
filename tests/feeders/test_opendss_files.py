"""The ways in which OpenDSS models are written, on a small one of our own."""

import random
from pathlib import Path

import opendssdirect
import pytest
from opendss_models import BODY, HEAD, PARTS, TAIL, model
from support import microgrid, screened, write_study

from screener import InputError, inspect
from screener.feeders.opendss.script import SOLVE, Script
from screener.feeders.opendss.syntax import parameters


def own_losses_kw(path):
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss(f'redirect "{path}"\nset maxiterations=100 tolerance=1e-9\nsolve')
    return dss.Circuit.Losses()[0] / 1e3


def snapshot(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize("part", PARTS)
def test_losses_match_the_engines_own(tmp_path, part):
    path = model(tmp_path, PARTS[part])
    ours = inspect(path)["losses_kw"]
    # The engine cannot solve what floats, so its own solution has the usual leaks to earth.
    path.write_text(path.read_text().replace(" ppm=0", "").replace("bus2=y c1=0 c0=0", "bus2=y"))
    assert ours == pytest.approx(own_losses_kw(path), rel=1e-3)


def test_generation_and_skipped_commands_are_named(tmp_path):
    notes = " ".join(inspect(model(tmp_path, PARTS["generation"], after="solve\nplot circuit\n"))["notes"])
    assert "own generation (3 units, 550 kW) is frozen" in notes
    assert "plot (1)" in notes


def test_a_model_runs_no_program_and_writes_no_file(tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    (tmp_path / "precious.txt").write_text("mine")
    (tmp_path / "more.dss").write_text(f"exp voltages {tmp_path}/precious.txt\nSa circuit dir={tmp_path}/saved\n")
    commands = f"""\
new loadshape.s npts=2 mult=[1 2] action=dblsave
new monitor.m element=line.a action=save
new regcontrol.x debugtrace=yes enabled=no transformer=t
set editor=touch recorder=yes log=yes tracecontrol=yes demandinterval=yes querylog=yes
solve mode=daily
show voltages
doscmd touch {tmp_path}/ran
compile more.dss
dump debug
"""
    path = model(tmp_path, "new transformer.t buses=[b e] kvs=[12.47 .48]", after=commands)
    before = snapshot(tmp_path)
    assert inspect(path)["load_kw"] == 1600
    assert snapshot(tmp_path) == before
    assert Path.cwd() == work


def test_files_from_windows(tmp_path):
    expected = inspect(model(tmp_path))["losses_kw"]
    (folder := tmp_path / "My Feeder" / "Sub Dir").mkdir(parents=True)
    text = BODY.replace("line.c ", "line.Süd ").replace("\n", "\r\n") + "! \0 end\r\n"
    (folder / "Body.DSS").write_bytes(text.encode("latin-1"))
    facts = inspect(model(folder.parent, body='redirect "sub dir\\body"\n'))
    assert facts["losses_kw"] == pytest.approx(expected)
    assert "line:süd" in facts["contingency_ids"]


def test_one_model_does_not_inherit_the_frequency_of_another(tmp_path):
    before = inspect(model(tmp_path))
    (tmp_path / "fifty.dss").write_text("set defaultbasefrequency=50\n" + HEAD + BODY + TAIL)
    inspect(tmp_path / "fifty.dss")
    assert inspect(model(tmp_path)) == before


@pytest.mark.parametrize(
    "tie",
    [
        "new line.tie bus1=b bus2=c\nopen line.tie terminal=2",
        "new line.tie bus1=b bus2=c enabled=false",
        "new line.tie bus1=b bus2=c_OPEN",
    ],
)
def test_ties(tmp_path, tie):
    assert inspect(model(tmp_path, tie))["ties"] == ["tie"]


def test_a_single_phase_tie_restores_one_phase(tmp_path):
    model(tmp_path, "new line.tie bus1=d.1 bus2=b.1 phases=1 enabled=false")
    tables = {"network": {"feeder": "Master.dss"}, "microgrid": [microgrid("MG1", "A", coupling_x_pu=0.2)]}
    study = write_study(tmp_path, **tables, contingencies={"transfers": True})
    transfers = [name for name in inspect(study)["contingency_ids"] if name.startswith("transfer:")]
    assert transfers == ["transfer:b+tie", "transfer:c+tie", "transfer:lateral+tie"]
    assert screened(study, "line:b").row.load_lost_kw == pytest.approx(900)
    assert screened(study, "transfer:b+tie").row.load_lost_kw == pytest.approx(600)


def test_a_microgrid_needs_three_phases(tmp_path):
    model(tmp_path)
    with pytest.raises(InputError, match="'d' is a single-phase bus"):
        inspect(write_study(tmp_path, network={"feeder": "Master.dss"}, microgrid=[microgrid("MG1", "d")]))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("redirect Master.dss", "forms a cycle"),
        ("redirect gone.dss", "line 11: there is no file 'gone.dss'"),
        ("new generator.g bus1=b usermodel=evil.dll", "would load a program"),
        ("new isource.i bus1=b amps=5", "isource.i is of a class that cannot be modelled"),
        ("new lien.x bus1=b", "did you mean 'line'"),
        ("new line.x bus1=b bus2=e lenght=3", "did you mean 'length'"),
        ("reduce", "reduce is not supported"),
        ("edit load.b kw=9e5 vminpu=0.001 vlowpu=0.0001", "does not converge"),
    ],
)
def test_what_is_not_understood_is_named(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        inspect(model(tmp_path, extra))


def test_redirects_have_a_limited_depth(tmp_path):
    for depth in range(40):
        (tmp_path / f"{depth}.dss").write_text(f"redirect {depth + 1}.dss")
    with pytest.raises(InputError, match="limit of 32"):
        inspect(tmp_path / "0.dss")


STARTS = "new edit ~ more set solve show export save exp sh doscmd compile var @a open close batchedit"
TARGETS = "line.a load.b loadshape.s generator.g monitor.m load..* line.a.length=2"
REST = "action=dblsave act=s a=d debugtrace=y usermodel=x u=x editor=x ed=x kw=1 bus1=b mult=(file=x) @b=(x y) out.txt"
MARKS = [*"\"'()[]{}=,!;.\t\r\x0b\x85", "//", "/*", "*/"]
VERBS = {"new", "edit", "batchedit", "set", "clear", "open", "close", "enable", "disable", "calcvoltagebases", SOLVE}
FORBIDDEN = {"debugtrace", "usermodel", "editor", "datapath", "recorder"}


def check_filter(path):
    """Whatever the filter lets through, the engine's own parser must read as a harmless command."""
    parser = opendssdirect.NewContext().Parser
    passed = 0
    try:
        for text, _ in Script(path).commands():
            parser.CmdString(text)
            read = [(parser.NextParam(), parser.StrValue()) for _ in parameters(text)]
            assert read == [(word.name, word.value) for word in parameters(text)]
            assert (parser.NextParam(), parser.StrValue()) == ("", "")
            assert read[0][0] == ""
            assert not FORBIDDEN & {name for name, _ in read}
            assert all(value[0] in "nN" for name, value in read if name == "action")
            assert read[0][1] in VERBS or read[0][1] in ("makebuslist", "buildy", "init", "setkvbase", "reprocessbuses")
            passed += 1
    except InputError:
        pass
    return passed


def test_the_filter_on_random_scripts(tmp_path):
    rng, passed = random.Random(1), 0
    for _ in range(1500):
        words = [rng.choice(STARTS.split()), rng.choice(TARGETS.split())]
        words += rng.choices([*REST.split(), *STARTS.split(), *MARKS], k=rng.randint(0, 4))
        (tmp_path / "x.dss").write_text(
            "new line.a\nvar @a=export\n" + "".join(w + rng.choice([" ", " ", " ", ""]) for w in words)
        )
        passed += check_filter(tmp_path / "x.dss") > 1
    assert passed > 100
