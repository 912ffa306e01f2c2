"""Creating OpenDSS engines, and asking OpenDSS which commands, options, classes and properties it knows.

An engine is one instance of the OpenDSS solver, which holds one circuit. Each feeder gets an engine of its own from
`new_engine`. The script reader uses the lists of names to expand a model's abbreviations just as OpenDSS would:
an abbreviation means the first name that starts with it, so the lists keep OpenDSS's own order. All are in lower case.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import opendssdirect

from screener.errors import InputError

Engine: TypeAlias = Any  # a context of opendssdirect.py, which has no type annotations
EngineError: type[Exception] = opendssdirect.DSSException


def new_engine() -> Engine:
    """Return an engine that can start no program, and that shares no circuit or base frequency with any other."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowDOScmd(False)
    engine.Basic.AllowForms(False)
    return engine


@contextmanager
def engine_errors_as_input_errors(origin: str | Path) -> Iterator[None]:
    """Report an error of the engine as bad input at `origin`, which is a file or a line of one."""
    try:
        yield
    except EngineError as error:
        message_on_one_line = " ".join(str(error.args[-1]).split())
        raise InputError(f"{origin}: OpenDSS says: {message_on_one_line}") from error


@cache
def _scratch_engine() -> Engine:
    """Return the engine that is used only to look names up, and never holds a user's circuit."""
    return new_engine()


@cache
def command_names() -> tuple[str, ...]:
    """Return the names of OpenDSS's commands."""
    executive = _scratch_engine().Executive
    return tuple(executive.Command(index + 1).lower() for index in range(executive.NumCommands()))


@cache
def option_names() -> tuple[str, ...]:
    """Return the names of the options of the command `Set`."""
    executive = _scratch_engine().Executive
    return tuple(executive.Option(index + 1).lower() for index in range(executive.NumOptions()))


@cache
def class_names() -> tuple[str, ...]:
    """Return the names of OpenDSS's classes of objects, such as "line" and "load"."""
    return tuple(name.lower() for name in _scratch_engine().Basic.Classes())


@cache
def property_names(class_name: str) -> tuple[str, ...]:
    """Return the names of a class's properties. Values that are given without a name fill them in this order."""
    engine = _scratch_engine()
    engine.Text.Command("clear")
    engine.Text.Command("new circuit.scratch")
    with suppress(EngineError):  # a control objects to having nothing to control, but exists all the same
        engine.Text.Command(f"new {class_name}.scratch")
    return tuple(name.lower() for name in engine.Element.AllPropertyNames())
