"""Refusing an OpenDSS model that is beyond a limit, before any time goes into parsing or compiling it.

`script.Script` calls `check_model_size` first. This survey parses only the statements that lead to other files, and
merely counts the rest. It reads a file that is redirected to many times only once.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError
from screener.feeders.feeder import MAX_BUSES
from screener.feeders.opendss.engine import command_names, option_names
from screener.feeders.opendss.script_files import MAX_REDIRECT_DEPTH, ScriptFiles
from screener.feeders.opendss.syntax import (
    Parameter,
    expand_abbreviation,
    parameters,
    statement_lines,
    substitute_variable,
)

MAX_STATEMENTS = 2_000_000  # in all files together, counting a file each time that it is read

_FIRST_WORD = re.compile(r"[\"'(\[{]?([^\s,=!\"')\]}]*)")
_DATA_PATH_OPTION = re.compile(r"\bda\w*\s*=", re.IGNORECASE)
# These find `bus1=a.1.2` and the like, and `buses=[a b]`, in text that is in lower case.
_BUS_PROPERTY = re.compile(r"bus[12]?[ \t]*=[ \t]*[\"']?([^\s,.!\"']+)")
_BUSES_PROPERTY = re.compile(r"buses[ \t]*=[ \t]*[\"'(\[{]([^\"')\]}\n]*)")
# This finds a line whose two buses are given by position, as in `new line.x a.1 b.1`.
_BUSES_BY_POSITION = re.compile(r"^new[ \t]+line\.\S+[ \t]+([^\s=]+)[ \t]+([^\s=]+)(?=\s|$)(?![ \t]*=)", re.MULTILINE)


class _CannotFollowError(Exception):
    """A redirect leads to no file, in a cycle or too deep. `Script` stops at the same place, and says why."""


class _Reading(NamedTuple):
    """What reading a file, with all that it redirects to, amounts to."""

    statement_count: int
    variables: dict[str, Parameter]  # the script's variables afterwards


@lru_cache(maxsize=1024)
def _verb(word: str) -> str | None:
    return expand_abbreviation(word, command_names())


def _leading_to_files(lines: list[str]) -> Iterator[list[Parameter]]:
    """Yield the parameters of each statement that may name a file, or change where files are sought."""
    for line in lines:
        match = _FIRST_WORD.match(line)
        word = match[1] if match else ""
        verb = _verb(word)
        sets_the_directory = verb in ("set", "solve") and _DATA_PATH_OPTION.search(line)
        if verb in ("redirect", "compile", "cd", "var") or sets_the_directory or word.startswith("@"):
            yield parameters(line)


class _Survey:
    """One quick pass through a model's files."""

    def __init__(self, master_file: Path) -> None:
        self._master_file = master_file
        self._files = ScriptFiles(master_file)
        self._open_files: list[Path] = []
        self._variables: dict[str, Parameter] = {}
        self._readings: dict[tuple[Path, tuple[Parameter, ...]], _Reading] = {}  # by file, and the variables before it
        self._buses: set[str] = set()
        self._statement_count = 0

    def _count(self, statement_count: int) -> None:
        self._statement_count += statement_count
        if self._statement_count > MAX_STATEMENTS:
            raise InputError(
                f"{self._master_file}: the model has more than {MAX_STATEMENTS:,} statements, which is the limit; "
                "a file counts each time that a redirect leads to it"
            )

    def _collect_buses(self, lines: list[str]) -> None:
        text = "\n".join(line.partition("!")[0].partition("//")[0] for line in lines).lower()
        self._buses.update(_BUS_PROPERTY.findall(text))
        for array in _BUSES_PROPERTY.findall(text):
            self._buses.update(bus.partition(".")[0] for bus in array.replace(",", " ").split())
        for ends in _BUSES_BY_POSITION.findall(text):
            self._buses.update(bus.strip("\"',").partition(".")[0] for bus in ends)
        if len(self._buses) > MAX_BUSES:
            raise InputError(
                f"{self._master_file}: it names at least {len(self._buses):,} buses, "
                f"which is more than the limit of {MAX_BUSES:,}"
            )

    def read(self, path: Path) -> None:
        """Count the statements and buses of a file, and of the files that it redirects to."""
        key = (path, tuple(self._variables.values()))
        if key in self._readings:
            self._count(self._readings[key].statement_count)
            self._variables = dict(self._readings[key].variables)
            return
        if path.resolve() in self._open_files or len(self._open_files) > MAX_REDIRECT_DEPTH:
            raise _CannotFollowError

        count_before = self._statement_count
        lines = [line for _, line in statement_lines(self._files.text(path))]
        self._collect_buses(lines[:MAX_STATEMENTS])
        self._count(len(lines))
        self._open_files.append(path.resolve())
        self._files.directory = path.parent
        for statement in _leading_to_files(lines):
            first, *arguments = [substitute_variable(parameter, self._variables) for parameter in statement]
            if arguments and not first.name:
                self._follow(_verb(first.value), arguments)
        self._open_files.pop()
        self._readings[key] = _Reading(self._statement_count - count_before, dict(self._variables))

    def _follow(self, verb: str | None, arguments: list[Parameter]) -> None:
        if verb in ("redirect", "compile"):
            try:
                path = self._files.find_script(arguments, origin="")
            except InputError as error:
                raise _CannotFollowError from error
            directory_before = self._files.directory
            self.read(path)
            self._files.directory = directory_before if verb == "redirect" else path.parent
        elif verb == "cd":
            self._files.change_directory(arguments[0].value)
        elif verb == "var":
            self._variables.update({variable.name.lower(): variable for variable in arguments})
        elif verb in ("set", "solve"):
            for argument in arguments:
                if expand_abbreviation(argument.name, option_names()) == "datapath":
                    self._files.change_directory(argument.value)


def check_model_size(master_file: Path) -> None:
    """Refuse a model that has more than `MAX_STATEMENTS` statements, or that names more than `MAX_BUSES` buses."""
    with suppress(_CannotFollowError):
        _Survey(master_file).read(master_file)
