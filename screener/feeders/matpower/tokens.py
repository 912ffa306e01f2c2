"""Splitting MATLAB text into tokens."""

import re
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<skip>[ \t\f\v\xa0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?![A-Za-z_0-9]))
      | (?P<name>[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z][A-Za-z0-9_]*)*)
      | (?P<symbol>\.[*/^']|.|\n)""",
    re.VERBOSE,
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")


class MatlabError(Exception):
    """Something that is not understood, with the number of its line."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class Token(NamedTuple):
    """`kind` is number, name, text, symbol or end. Inside brackets, a space before a token can part two elements."""

    kind: str
    text: str
    line: int
    spaced: bool


def _without_block_comments(source: str) -> str:
    lines, depth = [], 0
    for line in source.split("\n"):
        depth += line.strip() == "%{"
        lines.append("%" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def tokenise(source: str) -> list[Token]:
    """The tokens, and two of kind `end` so that a parser can always look ahead."""
    source, tokens = _without_block_comments(source), list[Token]()
    at, line, spaced = 0, 1, False
    while match := _TOKEN.match(source, at):
        kind, text = str(match.lastgroup), match.group()
        follows_value = bool(tokens) and not spaced and (tokens[-1].kind != "symbol" or tokens[-1].text in ")]}'")
        if text == '"' or (text == "'" and not follows_value):
            if not (quoted := _TEXT.match(source, at)):
                raise MatlabError(line, "a quotation is not closed")
            kind, text = "text", quoted.group()
        if kind != "skip":
            tokens.append(Token(kind, text, line, spaced))
        at, line, spaced = at + len(text), line + text.count("\n"), kind == "skip"
    return [*tokens, *[Token("end", "", line, True)] * 2]
