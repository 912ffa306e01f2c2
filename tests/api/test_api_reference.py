"""`docs/api.md` is up to date, and the docstrings that it is made from describe the whole public API.

`tests/test_docs.py` runs the page's examples.
"""

import importlib.util
import inspect
import re

import pytest
from support import JOBS, ROOT

import screener
from screener.lookup.table import Lookup

TABLE = ROOT / "tests/formats/1/table.h5"


def load_tool():
    """Import `tools/api_reference.py`, which is not in any package."""
    spec = importlib.util.spec_from_file_location("api_reference", ROOT / "tools/api_reference.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


tool = load_tool()

EXPORTED = [getattr(screener, name) for name in screener.__all__]
FUNCTIONS = [exported for exported in EXPORTED if inspect.isfunction(exported)]
FUNCTIONS += tool.public_methods(Lookup).values()

each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)


def test_the_page_is_up_to_date():
    assert tool.PAGE.read_text(encoding="utf-8") == tool.reference_page(), "run `make docs`"


def test_every_public_name_has_a_section():
    titles = re.findall(r"(?m)^### (.*)", tool.reference_page())
    assert set(screener.__all__) - set(titles) == {"__version__"}


@each_function
def test_every_parameter_is_described_in_order(function):
    names = [parameter.name for parameter in tool.public_parameters(function)]
    assert list(tool.parse_docstring(function).parameters) == names


@each_function
def test_every_default_and_unit_is_stated(function):
    meanings = tool.parse_docstring(function).parameters
    for parameter in tool.public_parameters(function):
        meaning = meanings[parameter.name]
        default = parameter.default
        if parameter.name.endswith("_s"):
            assert "seconds" in meaning, parameter.name
        if default is parameter.empty:
            continue
        if isinstance(default, str):
            assert f"Default: `{default}`." in meaning, parameter.name
        elif type(default) in (int, float):
            assert f"Default: {default:g}." in meaning, parameter.name
        else:  # None, False and () mean nothing by themselves
            assert "By default" in meaning, parameter.name


@each_function
def test_the_result_and_the_errors_are_described(function):
    docstring = tool.parse_docstring(function)
    assert docstring.description
    assert docstring.returns
    assert "InputError" in docstring.raises


def test_every_attribute_of_a_lookup_is_described():
    attributes = [name for name in vars(screener.open_table(TABLE)) if not name.startswith("_")]
    assert sorted(tool.parse_docstring(Lookup).attributes) == sorted(attributes)


def assert_described(function, names):
    returns = tool.parse_docstring(function).returns
    assert [name for name in names if f"`{name}`" not in returns] == []


@pytest.mark.slow
def test_every_column_and_key_of_the_results_is_described():
    assert_described(screener.summary, screener.summary([TABLE]).columns)
    assert_described(screener.summary, screener.summary(TABLE, by="kind").columns)
    assert_described(screener.compare, screener.compare(TABLE, TABLE).columns)
    assert_described(screener.assess, screener.assess(TABLE, TABLE.with_name("states.csv")).columns)
    assert_described(screener.verify, screener.verify(TABLE, only="base", workers=1).columns)
    assert_described(screener.status, screener.status(TABLE))
    facts = screener.inspect(JOBS / "two_machine.toml")
    assert_described(screener.inspect, [*facts, *facts["sources"][0], *facts["zones"][0]])
