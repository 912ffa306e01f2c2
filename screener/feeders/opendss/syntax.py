"""Splitting the text of an OpenDSS script into statements and parameters, by the rules of OpenDSS's own parser.

A statement is one line, such as `new line.a bus1=x rmatrix=[1 | 0 1]  ! a comment`. Spaces or commas part its
parameters, each of which is `name=value` or a value alone. A value in quotes or brackets may hold spaces.
A comment runs from `!` or `//` to the end of the line, or from a line that starts with `/*` to one that holds `*/`.

The script reader and the reader of bus coordinates use this module. It needs no OpenDSS engine.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

_CLOSING_QUOTE = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}  # by opening quote; brackets act as quotes
_UNQUOTED_TOKEN = re.compile(r"(?:(?!//)[^\s,=!])*")  # everything up to a space, a delimiter or a comment
_SPACES = re.compile(r"\s*")
# A script variable, such as @feeder, and any suffix from a dot or a caret on, as in @bus.1.2.
_VARIABLE_AND_SUFFIX = re.compile(r"(@[^.^]+)(.*)")


class Parameter(NamedTuple):
    """One parameter of a statement. The command itself, such as `new`, is a parameter without a name."""

    name: str  # what comes before `=`; empty if the value is given by position
    value: str  # without its quotes
    quote: str = ""  # the quote or bracket that opened the value, if any

    def quoted_value(self) -> str:
        """Return the value inside its quotes, as the engine must be given it."""
        return f"{self.quote}{self.value}{_CLOSING_QUOTE.get(self.quote, '')}"


def _end_of_match(pattern: re.Pattern[str], line: str, position: int) -> int:
    """Return the position just after whatever the pattern matches at `position`."""
    match = pattern.match(line, position)
    return match.end() if match else position


def _skip_spaces(line: str, position: int) -> int:
    return _end_of_match(_SPACES, line, position)


def _read_token(line: str, start: int) -> tuple[str, str, int]:
    """Return the text of the name or value at `start`, its opening quote, and the position of whatever follows it."""
    quote = line[start : start + 1]
    if quote not in _CLOSING_QUOTE:
        end = _end_of_match(_UNQUOTED_TOKEN, line, start)
        return line[start:end], "", _skip_spaces(line, end)
    end = line.find(_CLOSING_QUOTE[quote], start + 1)
    if end == -1:  # a quote that is never closed runs to the end of the line
        return line[start + 1 :], quote, len(line)
    return line[start + 1 : end], quote, _skip_spaces(line, end + 1)


def parameters(line: str) -> list[Parameter]:
    """Return the parameters of one line, up to its comment."""
    found = []
    position = _skip_spaces(line, 0)
    while position < len(line) and not line.startswith(("!", "//"), position):
        name = ""
        text, quote, position = _read_token(line, position)
        if line.startswith("=", position):  # that token was a name, and its value follows
            name = text
            text, quote, position = _read_token(line, _skip_spaces(line, position + 1))
        if line.startswith((",", "="), position):
            position = _skip_spaces(line, position + 1)
        found.append(Parameter(name, text, quote))
    return found


def statement_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number, from 1, and the unindented text of each line that is neither blank nor a comment."""
    in_block_comment = False
    for line_number, indented_line in enumerate(text.split("\n"), start=1):
        line = indented_line.lstrip()
        if in_block_comment or line.startswith("/*"):
            in_block_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield line_number, line


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """Yield the number, from 1, and the parameters of each line that is neither blank nor a comment."""
    for line_number, line in statement_lines(text):
        yield line_number, parameters(line)


def substitute_variable(parameter: Parameter, variables: Mapping[str, Parameter]) -> Parameter:
    """Replace a script variable at the start of the parameter's value. `variables` go by their names in lower case."""
    match = _VARIABLE_AND_SUFFIX.match(parameter.value)
    if match is None:
        return parameter
    variable_name, suffix = match.groups()
    variable = variables.get(variable_name.lower())
    if variable is None:
        return parameter
    return Parameter(parameter.name, variable.value + suffix, variable.quote)


def expand_abbreviation(word: str, names: Sequence[str]) -> str | None:
    """Return the name that equals `word`, or else the first that starts with it, or None. `names` are in lower case."""
    word = word.lower()
    if word in names:
        return word
    if not word:
        return None
    for name in names:
        if name.startswith(word):
            return name
    return None
