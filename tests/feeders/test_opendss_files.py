"""Tests of the OpenDSS reader on the ways in which models are written, using the small one in `opendss_models`.

The engine is the OpenDSS solver. The filter is `Script`, which passes on to it only what defines the circuit.
"""

import random
from contextlib import suppress
from pathlib import Path

import opendssdirect
import pytest
from opendss_models import BODY, HEAD, PARTS, TAIL, model
from plain_opendss import losses_kw, solved
from support import microgrid, screened, write_study

from screener import InputError, inspect
from screener.feeders.opendss.feeder import OpenDssFeeder
from screener.feeders.opendss.script import SOLVE, Script
from screener.feeders.opendss.syntax import parameters


def file_contents(directory):
    """Return the bytes of every file under the directory, by path."""
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize("part", PARTS)
def test_losses_match_the_engines_own(tmp_path, part):
    path = model(tmp_path, PARTS[part])
    ours = inspect(path)["losses_kw"]
    # The engine cannot solve what floats, so its own solution has the usual leaks to earth.
    path.write_text(path.read_text().replace(" ppm=0", "").replace("bus2=y c1=0 c0=0", "bus2=y"))
    assert ours == pytest.approx(losses_kw(solved(path)), rel=1e-3)


def test_generation_and_skipped_commands_are_named(tmp_path):
    notes = " ".join(inspect(model(tmp_path, PARTS["generation"], after="solve\nplot circuit\n"))["notes"])
    assert "own generation (3 units, 550 kW) is frozen" in notes
    assert "plot (1)" in notes


def test_a_model_runs_no_program_and_writes_no_file(tmp_path, monkeypatch):
    work = tmp_path / "work"
    work.mkdir()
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
    before = file_contents(tmp_path)
    assert inspect(path)["load_kw"] == 1600
    assert file_contents(tmp_path) == before
    assert Path.cwd() == work


def test_files_from_windows(tmp_path):
    expected = inspect(model(tmp_path))["losses_kw"]
    folder = tmp_path / "My Feeder" / "Sub Dir"
    folder.mkdir(parents=True)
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


def test_clear_forgets_the_coordinates_of_an_earlier_circuit(tmp_path):
    (tmp_path / "old.csv").write_text("a, 1, 2\nb, 3, 4\n")
    (tmp_path / "new.csv").write_text("b, 5, 6\n")
    path = model(tmp_path, after="buscoords old.csv\n" + HEAD + BODY + TAIL + "buscoords new.csv")
    assert OpenDssFeeder(path, base_mva=1.0).coordinates == {"b": (5, 6)}


def test_redirects_have_a_limited_depth(tmp_path):
    for depth in range(40):
        (tmp_path / f"{depth}.dss").write_text(f"redirect {depth + 1}.dss")
    with pytest.raises(InputError, match="limit of 32"):
        inspect(tmp_path / "0.dss")


# A random statement is one of the commands, one of the objects, and a few words of any kind. Many are abbreviated.
COMMANDS = [
    "new",
    "edit",
    "~",
    "more",
    "set",
    "solve",
    "show",
    "export",
    "save",
    "exp",
    "sh",
    "doscmd",
    "compile",
    "var",
    "@a",
    "open",
    "close",
    "batchedit",
]
OBJECTS = ["line.a", "load.b", "loadshape.s", "generator.g", "monitor.m", "load..*", "line.a.length=2"]
ARGUMENTS = [
    "action=dblsave",
    "act=s",
    "a=d",
    "debugtrace=y",
    "usermodel=x",
    "u=x",
    "editor=x",
    "ed=x",
    "kw=1",
    "bus1=b",
    "mult=(file=x)",
    "@b=(x",
    "y)",
    "out.txt",
]
PUNCTUATION = [*"\"'()[]{}=,!;.\t\r\x0b\x85", "//", "/*", "*/"]

# The commands that the filter may pass on, and the properties and options that it must not.
HARMLESS_COMMANDS = {
    "new",
    "edit",
    "batchedit",
    "set",
    "clear",
    "open",
    "close",
    "enable",
    "disable",
    "calcvoltagebases",
    "makebuslist",
    "buildy",
    "init",
    "reset",
    "setkvbase",
    "reprocessbuses",
    SOLVE,
}
FORBIDDEN_NAMES = {"debugtrace", "usermodel", "editor", "datapath", "recorder"}


def check_harmless(engine_parser, text):
    """Check that the engine's own parser reads the command as ours does, and that the command is harmless."""
    ours = [(parameter.name, parameter.value) for parameter in parameters(text)]
    engine_parser.CmdString(text)
    theirs = [(engine_parser.NextParam(), engine_parser.StrValue()) for _ in ours]
    assert theirs == ours
    assert (engine_parser.NextParam(), engine_parser.StrValue()) == ("", "")  # the engine finds nothing more

    first_name, command = theirs[0]
    assert first_name == ""
    assert command in HARMLESS_COMMANDS
    for name, value in theirs:
        assert name not in FORBIDDEN_NAMES
        if name == "action":
            assert value[0] in "nN"  # "normalize" writes no file


def count_harmless_commands(engine_parser, path):
    """Check each command that the filter passes on until the script ends or is refused, and return how many it did."""
    count = 0
    with suppress(InputError):
        for command in Script(path).commands():
            check_harmless(engine_parser, command.text)
            count += 1
    return count


def random_statement(rng):
    """Return a line of script in which about a quarter of the words run into the next."""
    words = [rng.choice(COMMANDS), rng.choice(OBJECTS)]
    words += rng.choices([*ARGUMENTS, *COMMANDS, *PUNCTUATION], k=rng.randint(0, 4))
    return "".join(word + rng.choice([" ", " ", " ", ""]) for word in words)


@pytest.mark.slow
def test_the_filter_on_random_scripts(tmp_path):
    rng = random.Random(1)
    engine_parser = opendssdirect.NewContext().Parser
    path = tmp_path / "x.dss"
    statements_passed_on = 0
    for _ in range(1500):
        path.write_text("new line.a\nvar @a=export\n" + random_statement(rng))
        if count_harmless_commands(engine_parser, path) > 1:  # the first is always `new line.a`
            statements_passed_on += 1
    assert statements_passed_on > 100
