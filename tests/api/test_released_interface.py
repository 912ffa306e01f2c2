"""Scripts that were written for the last release keep working: its whole interface is still there, unchanged."""

import subprocess
import sys
from pathlib import Path

import pytest
from api.interface import REQUIRED, describe_interface, read_interface

RELEASED = read_interface(Path(__file__).with_name("released_interface.txt"))

# Imports every subpackage and top-level module, and prints the public names that this has replaced.
IMPORT_EVERYTHING = """
import importlib, pkgutil, screener

before = {name: getattr(screener, name) for name in screener.__all__}
for module in pkgutil.iter_modules(screener.__path__):
    if module.name != "__main__":
        importlib.import_module(f"screener.{module.name}")
for name, member in before.items():
    print(name, type(getattr(screener, name)).__name__, getattr(screener, name) is member)
"""


@pytest.fixture(scope="module")
def current():
    return describe_interface()


def test_everything_that_was_released_is_unchanged(current):
    assert len(RELEASED) > 250
    assert {name: current.get(name, "missing") for name in RELEASED} == RELEASED


def owner_of(name):
    """Return the function or the command that a parameter, an argument or an option belongs to."""
    if name.endswith(")"):
        return name.rpartition("(")[0]
    return " ".join(name.split()[:2])


def test_what_is_added_to_a_released_function_or_command_is_optional(current):
    added = [name for name in current if name not in RELEASED and owner_of(name) in RELEASED]
    assert [name for name in added if current[name].endswith(REQUIRED)] == []


def test_no_subpackage_replaces_a_public_function():
    """Importing a subpackage `screener.report` would make that name the package, in place of the function."""
    lines = subprocess.check_output([sys.executable, "-c", IMPORT_EVERYTHING], text=True).splitlines()
    assert "report function True" in lines
    for line in lines:
        name, kind, is_unchanged = line.split()
        assert is_unchanged == "True", name
        assert kind != "module", name
