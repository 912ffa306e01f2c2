"""Splitting the MATLAB text of a MATPOWER case file into tokens, and stepping through them.

A token is a number, whole rows of numbers, a name, quoted text or a symbol. `statements.evaluate` calls `tokenise`, and
the parsers of statements and expressions then read the tokens from one `TokenStream`.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_TOKEN = re.compile(
    r"""
    # Spaces, a continuation (three dots and the rest of their line), or a comment.
      (?P<skip>[ \t\f\v\xa0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)
    # A number, whose exponent may be marked by d as well as e. In 1./x the dot belongs to the operator.
    | (?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?![A-Za-z_0-9]))
    # A name together with its fields, such as mpc.bus.
    | (?P<name>[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z][A-Za-z0-9_]*)*)
    # An operator that starts with a dot, or any other single character.
    | (?P<symbol>\.[*/^']|.|\n)
    """,
    re.VERBOSE,
)
# Text in single or double quotes, in which a doubled quote stands for one.
_QUOTED_TEXT = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
_SYMBOLS_THAT_END_A_VALUE = (")", "]", "}", "'", ".'")

# Most of a case is rows of plain numbers. Up to a thousand such rows form one token, which is far quicker to read.
_NUMBER = r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+|Inf)"
_ROW = rf"{_NUMBER}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_NUMBER})*+(?=[ \t]*+[;\n%\]])"
_BETWEEN_ROWS = r"(?:[ \t;\n]++|%[^\n]*+)++"
_PLAIN_ROWS = re.compile(rf"{_ROW}(?:{_BETWEEN_ROWS}{_ROW}){{0,999}}")
_SYMBOLS_BEFORE_A_ROW = ("[", ";", "\n")


class MatlabError(Exception):
    """Something in the MATLAB text is not understood. The message starts with the number of its line."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class Token(NamedTuple):
    """One word or symbol of the text."""

    kind: (
        str  # "number", "rows" (of plain numbers), "name", "text" (quoted), "symbol", or "end" for the end of the file
    )
    text: str  # as written; empty at the end of the file
    line: int  # counted from 1
    follows_space: bool  # inside square brackets, a space before a token can part two elements


def _without_block_comments(source: str) -> str:
    """Empty every line from `%{` to `%}`, which may be nested. The lines stay, so that line numbers hold."""
    lines = []
    depth = 0
    for line in source.split("\n"):
        if line.strip() == "%{":
            depth += 1
        if depth == 0:
            lines.append(line)
            continue
        lines.append("%")
        if line.strip() == "%}":
            depth -= 1
    return "\n".join(lines)


def _is_transpose(earlier_tokens: list[Token], follows_space: bool) -> bool:
    """Return whether a single quote is the transpose operator, which it is directly after a value."""
    if follows_space or not earlier_tokens:
        return False
    previous = earlier_tokens[-1]
    return previous.kind != "symbol" or previous.text in _SYMBOLS_THAT_END_A_VALUE


def split_rows(token: Token) -> Iterator[tuple[int, list[str]]]:
    """Yield each row of a token of the kind "rows", as its line's number and the text of each of its numbers."""
    for line, text in enumerate(token.text.split("\n"), start=token.line):
        without_comment = text.partition("%")[0]
        for row in without_comment.replace(",", " ").split(";"):
            if numbers := row.split():
                yield line, numbers


def tokenise(source: str) -> list[Token]:
    """Return the tokens of the text, followed by two of kind `end` so that a parser can always look one ahead."""
    source = _without_block_comments(source)
    tokens: list[Token] = []
    position = 0
    line = 1
    follows_space = False
    while match := _TOKEN.match(source, position):
        kind = str(match.lastgroup)
        text = match.group()
        if text == '"' or (text == "'" and not _is_transpose(tokens, follows_space)):
            quoted = _QUOTED_TEXT.match(source, position)
            if quoted is None:
                raise MatlabError(line, "a quotation is not closed")
            kind = "text"
            text = quoted.group()
        elif tokens and tokens[-1].text in _SYMBOLS_BEFORE_A_ROW and (rows := _PLAIN_ROWS.match(source, position)):
            kind = "rows"
            text = rows.group()
        if kind != "skip":
            tokens.append(Token(kind, text, line, follows_space))
        position += len(text)
        line += text.count("\n")
        follows_space = kind == "skip"
    end = Token(kind="end", text="", line=line, follows_space=True)
    return [*tokens, end, end]


class TokenStream:
    """The tokens of a file, and the position up to which they have been read."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        self._position = 0

    @property
    def next(self) -> Token:
        """The first token that has not been read."""
        return self._tokens[self._position]

    @property
    def after_next(self) -> Token:
        """The second token that has not been read."""
        return self._tokens[self._position + 1]

    def error(self, problem: str) -> MatlabError:
        """Return an error that names the next token's line."""
        return MatlabError(self.next.line, problem)

    def unexpected(self) -> MatlabError:
        """Return the error that the next token is not understood."""
        if self.next.kind == "end":
            found = "the end of the file"
        elif self.next.text == "\n":
            found = "the end of the line"
        else:
            found = repr(self.next.text[:40])
        return self.error(f"{found} is not understood here")

    def take(self) -> Token:
        """Read the next token, which must not be the end of the file."""
        token = self.next
        if token.kind == "end":
            raise self.unexpected()
        self._position += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Read the next token if it is one of these, and return whether it was."""
        if self.next.text not in texts:
            return False
        self.take()
        return True

    def expect(self, text: str) -> None:
        """Read the next token, which must be this one."""
        if not self.accept(text):
            raise self.unexpected()
