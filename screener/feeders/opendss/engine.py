"""A private OpenDSS engine that can start no program, and its vocabulary."""

from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias

import opendssdirect

Engine: TypeAlias = Any
EngineError: type[Exception] = opendssdirect.DSSException


def new_engine() -> Engine:
    """An engine that shares no circuit and no base frequency with any other."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowDOScmd(False)
    engine.Basic.AllowForms(False)
    return engine


@cache
def _scratch() -> Engine:
    return new_engine()


@cache
def commands() -> tuple[str, ...]:
    """The commands, in the order that decides what an abbreviation means."""
    executive = _scratch().Executive
    return tuple(executive.Command(index + 1).lower() for index in range(executive.NumCommands()))


@cache
def options() -> tuple[str, ...]:
    """The options of `Set`, in the same kind of order."""
    executive = _scratch().Executive
    return tuple(executive.Option(index + 1).lower() for index in range(executive.NumOptions()))


@cache
def classes() -> tuple[str, ...]:
    """The classes of objects."""
    return tuple(name.lower() for name in _scratch().Basic.Classes())


@cache
def properties(kind: str) -> tuple[str, ...]:
    """A class's properties, in the order that positional values follow."""
    engine = _scratch()
    engine.Text.Command("clear")
    engine.Text.Command("new circuit.scratch")
    with suppress(EngineError):  # a control objects to having nothing to control, but exists all the same
        engine.Text.Command(f"new {kind}.scratch")
    return tuple(name.lower() for name in engine.Element.AllPropertyNames())


def message(error: Exception) -> str:
    """An engine error's text on one line."""
    return " ".join(str(error.args[-1]).split())
