"""Describe the public interface of the `screener` that Python imports, by introspection.

The description has an entry for each public name, parameter, command, argument, option and choice.
`released_interface.txt` holds that of the last release. After a release, make it anew from the released code:

    python tests/api/interface.py > tests/api/released_interface.txt
"""

import argparse
import inspect
from pathlib import Path

import screener
from screener.cli.parser import build_parser

TABLE = Path(__file__).parent.parent / "formats/1/table.h5"
SEPARATOR = " : "  # between an entry's name and what is promised of it
REQUIRED = "required"  # ends the entry of a parameter, an argument or an option that must be given

HEADING = f"""\
# The public interface of screener {screener.__version__}, as tests/api/interface.py lists it.
# Later releases may add to it, but must keep every line true. Positions are counted from 0.
"""


def describe_function(name, function):
    """Return the entries of a function and of its parameters. A keyword-only parameter has no position to keep."""
    entries = {name: "function"}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        facts = [parameter.kind.description]
        if parameter.kind is not parameter.KEYWORD_ONLY:
            facts.append(f"position {position}")
        if parameter.default is parameter.empty:
            facts.append(REQUIRED)
        else:
            facts.append(f"default {parameter.default!r}")
        entries[f"{name}({parameter.name})"] = ", ".join(facts)
    return entries


def describe_member(name, member):
    """Return the entries of one public name: a function, a method, an exception or a plain value."""
    if inspect.isroutine(member):
        return describe_function(name, member)
    if inspect.isclass(member):
        bases = ", ".join(base.__name__ for base in member.__bases__)
        return {name: f"class, derived from {bases}"}
    return {name: type(member).__name__}


def describe_python_api():
    """Return the entries of the names that `screener` exports, and of the object that `open_table` returns."""
    entries = {}
    for name in screener.__all__:
        entries |= describe_member(f"screener.{name}", getattr(screener, name))
    lookup = screener.open_table(TABLE)
    for name in dir(lookup):
        if not name.startswith("_"):
            entries |= describe_member(f"screener.open_table().{name}", getattr(lookup, name))
    return entries


def describe_action(action):
    """Say what a command's argument or option takes, and what holds if it is not given."""
    value_counts = {0: "no value", None: "one value", "?": "at most one value", "+": "one or more values"}
    facts = [value_counts.get(action.nargs, f"{action.nargs} values")]
    if action.type in (int, float):
        facts.append(action.type.__name__)
    if isinstance(action, argparse._AppendAction):
        facts.append("may be repeated")
    if action.required:
        facts.append(REQUIRED)
    elif action.default != argparse.SUPPRESS:
        facts.append(f"default {action.default!r}")
    elif action.nargs != 0:
        facts.append(f"default as for the function's {action.dest}")
    return ", ".join(facts)


def describe_command(command, parser):
    """Return the entries of a command, of its arguments, options and choices, and of its subcommands."""
    entries = {command: "command"}
    position = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                entries |= describe_command(f"{command} {name}", subparser)
            continue
        spellings = action.option_strings
        if not spellings:
            spellings = [f"<argument {position}>"]
            position += 1
        for spelling in spellings:
            entries[f"{command} {spelling}"] = describe_action(action)
            for choice in action.choices or ():
                entries[f"{command} {spelling} {choice}"] = "choice"
    return entries


def describe_interface():
    """Return what is promised of every part of the public interface, by the part's name."""
    return describe_python_api() | describe_command("screener", build_parser())


def read_interface(path):
    """Read a description that this script printed."""
    entries = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        if line and not line.startswith("#"):
            name, promise = line.split(SEPARATOR)
            entries[name.rstrip()] = promise
    return entries


if __name__ == "__main__":
    print(HEADING, end="")
    for name, promise in describe_interface().items():
        if promise in ("function", "command"):
            print()
        print(f"{name:<48}{SEPARATOR}{promise}")
