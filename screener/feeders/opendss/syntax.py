"""Splitting OpenDSS scripts into parameters, by the rules of the engine's own parser."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = re.compile(r"(?:(?!//)[^\s,=!])*")
_SPACE = re.compile(r"\s*")


class Parameter(NamedTuple):
    """`name=value`, or a value by position. `quote` is the character that opened the value, if any."""

    name: str
    value: str
    quote: str = ""

    def written(self) -> str:
        """The value as the engine must be given it."""
        return f"{self.quote}{self.value}{_CLOSING.get(self.quote, '')}"


def _skip_space(line: str, at: int) -> int:
    match = _SPACE.match(line, at)
    return match.end() if match else at


def _token(line: str, at: int) -> tuple[str, str, int]:
    """The token at `at`, its opening quote, and where the next delimiter or token starts."""
    quote = line[at : at + 1]
    if quote in _CLOSING:
        end = line.find(_CLOSING[quote], at + 1)
        end = len(line) if end < 0 else end
        return line[at + 1 : end], quote, _skip_space(line, min(end + 1, len(line)))
    match = _BARE.match(line, at)
    end = match.end() if match else at
    return line[at:end], "", _skip_space(line, end)


def parameters(line: str) -> list[Parameter]:
    """The parameters of one line, up to its comment."""
    found = []
    at = _skip_space(line, 0)
    while at < len(line) and not line.startswith(("!", "//"), at):
        name = ""
        value, quote, at = _token(line, at)
        if line.startswith("=", at):
            name = value
            value, quote, at = _token(line, _skip_space(line, at + 1))
        if line.startswith((",", "="), at):
            at = _skip_space(line, at + 1)
        found.append(Parameter(name, value, quote))
    return found


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """Each line that holds a command, with its number."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if in_comment:
            in_comment = "*/" not in line
        elif found := parameters(line):
            yield number, found


def expand(word: str, names: Sequence[str]) -> str | None:
    """The name that `word` stands for: itself, or else the first one that it begins."""
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
