"""Only the prover makes a proved certificate, and the learner cannot reach the prover."""

import ast
import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
from released import released
from support import ROOT

from screener.certificate.lyapunov import SectorCertificate
from screener.prove.proved import Proved, is_proved_for
from screener.prove.prover import Prover

MAKERS = {"screener/prove/proved.py", "screener/prove/prover.py"}
# The function that makes one, the register that makes it count, and Python's ways around a constructor.
PRIVATE_NAMES = {"_mark_as_proved", "_STATEMENTS"}
CONSTRUCTION = {"Proved", "__new__"}


def proved_ellipsoid():
    model, certificate = released(SectorCertificate)
    return model, Prover(model).prove(copy.deepcopy(certificate))


def test_a_proof_counts_for_its_own_model_alone():
    model, proved = proved_ellipsoid()
    assert is_proved_for(model, proved)
    assert not is_proved_for(replace(model, angle_rad=model.angle_rad + 1e-12), proved)
    assert not is_proved_for(model, proved.certificate)


@pytest.mark.parametrize("array", ["lower", "multipliers"])
def test_a_proof_stops_counting_when_its_numbers_change(array):
    model, proved = proved_ellipsoid()
    getattr(proved.certificate, array)[0] *= 2
    assert not is_proved_for(model, proved)


def test_a_proof_stops_counting_when_its_weights_change():
    model, proved = proved_ellipsoid()
    proved.certificate.function.quadratic[0, 0] /= 2
    assert not is_proved_for(model, proved)


@pytest.mark.parametrize("array", ["admittance", "angle_rad", "voltage_pu", "d_active"])
def test_a_proof_does_not_count_for_a_model_that_was_changed_in_place(array):
    model, certificate = copy.deepcopy(released(SectorCertificate))
    prover = Prover(model)
    before = prover.prove(certificate)
    (vars(model) | model.controls._asdict())[array][0] += 1
    assert not is_proved_for(model, before)
    assert not is_proved_for(model, prover.prove(certificate))


def test_a_caller_cannot_change_the_field_that_is_proved():
    model, certificate = released(SectorCertificate)
    prover = Prover(model)
    prover.field.linear.midpoint[:] *= -1
    assert prover.prove(certificate) is not None


def test_none_can_be_constructed_changed_or_copied():
    model, proved = proved_ellipsoid()
    with pytest.raises(TypeError, match="only the prover"):
        Proved()
    with pytest.raises(TypeError, match="cannot be changed"):
        proved._certificate = None
    with pytest.raises(TypeError, match="cannot be changed"):
        del proved._certificate
    for duplicate in (copy.copy, copy.deepcopy, pickle.dumps):
        with pytest.raises(TypeError, match="cannot be copied"):
            duplicate(proved)
    imitation = object.__new__(Proved)
    vars(imitation).update(vars(proved))
    assert not is_proved_for(model, imitation)


def name_in(node):
    """The identifier or the text that a node of a syntax tree holds, if any."""
    if isinstance(node, ast.Subscript):
        return name_in(node.value)
    for attribute in ("id", "attr", "name", "value"):
        if isinstance(getattr(node, attribute, None), str):
            return getattr(node, attribute)
    return None


def lines_that_make_a_proof(source):
    lines = []
    for node in ast.walk(ast.parse(source)):
        uses_private_name = name_in(node) in PRIVATE_NAMES
        constructs = isinstance(node, ast.Call) and name_in(node.func) in CONSTRUCTION
        subclasses = isinstance(node, ast.ClassDef) and any(name_in(base) == "Proved" for base in node.bases)
        if uses_private_name or constructs or subclasses:
            lines.append(node.lineno)
    return lines


@pytest.mark.parametrize(
    "source",
    [
        "from screener.prove.proved import _mark_as_proved as fine",
        "proved._mark_as_proved(model, candidate)",
        "getattr(proved, '_STATEMENTS')",
        "Proved(candidate)",
        "proved.Proved[Kind](candidate)",
        "object.__new__(Proved)",
        "class Mine(Proved[Kind]): ...",
    ],
)
def test_the_search_of_the_source_finds_each_way(source):
    assert lines_that_make_a_proof(source)


def test_no_other_source_file_makes_one():
    sources = [path for folder in ("screener", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    makers = {str(path.relative_to(ROOT)) for path in sources if lines_that_make_a_proof(path.read_text("utf-8"))}
    assert makers == MAKERS


@pytest.mark.slow
def test_importing_all_of_the_learner_loads_nothing_of_the_prover():
    """`lint-imports` checks the import statements. This checks what is really loaded."""
    script = """
import importlib, pkgutil, sys
import screener.learn
for module in pkgutil.walk_packages(screener.learn.__path__, "screener.learn."):
    importlib.import_module(module.name)
print("torch" in sys.modules, [name for name in sys.modules if name.startswith("screener.prove")])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True []\n"
