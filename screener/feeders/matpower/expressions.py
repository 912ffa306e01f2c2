"""MATLAB's arithmetic on real matrices, evaluated as it is parsed. Nothing here can call out of this module."""

import math
from collections.abc import Callable

import numpy as np

from screener.arrays import Floats, Ints
from screener.feeders.matpower.tokens import MatlabError, Token

MAX_ELEMENTS = 20_000_000  # in all the results of a file together
MAX_DEPTH = 40

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Floats:
    """A number as MATLAB holds it."""
    return np.array([[value]], float)


class Expressions:
    """A position in the tokens, and the variables so far. Text and cell arrays have the value None."""

    def __init__(self, tokens: list[Token]) -> None:
        self.variables: dict[str, Floats | None] = {}
        self._tokens, self._at = tokens, 0
        self._in_brackets = [False]
        self._ends: list[int] = []
        self._elements = 0

    @property
    def next(self) -> Token:
        """The token that is to be read."""
        return self._tokens[self._at]

    def error(self, problem: str = "") -> MatlabError:
        """An error at the next token; by default, that it is not understood."""
        found = {"": "the end of the file", "\n": "the end of the line"}.get(self.next.text, repr(self.next.text[:40]))
        return MatlabError(self.next.line, problem or f"{found} is not understood here")

    def take(self) -> Token:
        """Read one token."""
        if self.next.kind == "end":
            raise self.error()
        self._at += 1
        return self._tokens[self._at - 1]

    def accept(self, *symbols: str) -> str:
        """Read the next token if it is one of these, and return it; otherwise return nothing."""
        return self.take().text if self.next.text in symbols else ""

    def expect(self, symbol: str) -> None:
        """Read a token that must be there."""
        if not self.accept(symbol):
            raise self.error()

    def spend(self, elements: float) -> None:
        """Count the size of a result before it is made."""
        if not self._elements + elements <= MAX_ELEMENTS:
            raise self.error(f"the file computes more than the limit of {MAX_ELEMENTS:,} numbers")
        self._elements += int(elements)

    def _combine(self, symbol: str, left: Floats, right: Floats) -> Floats:
        scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "^": left.size == right.size == 1}
        fits = all(a == b or 1 in (a, b) for a, b in zip(left.shape, right.shape, strict=True))
        if not (fits and scalars.get(symbol, True)):
            raise self.error(f"{symbol} between matrices of sizes {left.shape} and {right.shape} is not understood")
        self.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return np.asarray(_OPERATIONS[symbol[-1]](left, right))

    def _nested(self, parse: Callable[[], Floats], *, brackets: bool) -> Floats:
        if len(self._in_brackets) > MAX_DEPTH:
            raise self.error(f"an expression is nested deeper than the limit of {MAX_DEPTH}")
        self._in_brackets.append(brackets)
        value = parse()
        self._in_brackets.pop()
        return value

    def expression(self) -> Floats:
        """A sum, or a range of whole numbers."""
        parts = [self._sum()]
        while len(parts) < 3 and self.accept(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if any(part.size != 1 or not part.item().is_integer() for part in parts):
            raise self.error("a range must be made of whole numbers")
        first, last, step = parts[0].item(), parts[-1].item(), parts[1].item() if len(parts) == 3 else 1.0
        count = max(np.floor((last - first) / step) + 1, 0) if step else 0
        self.spend(count)
        return np.asarray(first + step * np.arange(count, dtype=float)[None])

    def _starts_element(self) -> bool:
        """Inside brackets, `a -b` is two elements, and `a - b` one."""
        return self._in_brackets[-1] and self.next.spaced and not self._tokens[self._at + 1].spaced

    def _sum(self) -> Floats:
        value = self._product()
        while self.next.text in ("+", "-") and not self._starts_element():
            value = self._combine(self.take().text, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while symbol := self.accept("*", "/", ".*", "./"):
            value = self._combine(symbol, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        negative = False
        while symbol := self.accept("+", "-"):
            negative ^= symbol == "-"
        value = operand()
        return self._combine("*", value, scalar(-1)) if negative else value

    def _power(self) -> Floats:
        value = self._primary()
        while symbol := self.accept("^", ".^", "'", ".'"):
            value = value.T if "'" in symbol else self._combine(symbol, value, self._signed(self._primary))
        return value

    def _parenthesised(self) -> Floats:
        self.expect("(")
        value = self._nested(self.expression, brackets=False)
        self.expect(")")
        return value

    def _primary(self) -> Floats:
        token = self.next
        if token.kind == "number":
            return scalar(float(self.take().text.lower().replace("d", "e")))
        if token.text == "(":
            return self._parenthesised()
        if self.accept("["):
            return self._nested(self._matrix, brackets=True)
        if (value := self.variables.get(token.text)) is not None:
            self.take()
            if self.next.text != "(" or (self._in_brackets[-1] and self.next.spaced):
                return value
            rows, columns = self.indices(value)
            return value[np.ix_(rows, columns)]
        if token.text in _FUNCTIONS:
            function, argument = _FUNCTIONS[self.take().text], self._parenthesised()
            self.spend(argument.size)
            return function(argument)
        if token.text in _CONSTANTS or (token.text == "end" and self._ends):
            return scalar(self._ends[-1] if self.take().text == "end" else _CONSTANTS[token.text])
        raise self.error()

    def _index(self, length: int) -> Ints:
        if self.next.text == ":" and self._tokens[self._at + 1].text in (",", ")"):
            self.take()
            return np.arange(length)
        self._ends.append(length)
        index = self._nested(self.expression, brackets=False).ravel(order="F")
        self._ends.pop()
        if not ((index >= 1) & (index <= length) & (index == index.round())).all():
            raise self.error(f"an index is not a whole number from 1 to {length}")
        return index.astype(np.int64) - 1

    def indices(self, matrix: Floats) -> tuple[Ints, Ints]:
        """Read `(rows, columns)`, counted from 0 in the result."""
        self.expect("(")
        rows = self._index(matrix.shape[0])
        self.expect(",")
        columns = self._index(matrix.shape[1])
        self.expect(")")
        self.spend(max(len(rows) * len(columns), sum(matrix.shape)))
        return rows, columns

    def _joined(self, parts: list[Floats], axis: int) -> Floats:
        parts = [part for part in parts if part.size] or [np.zeros((0, 0))]
        if len({part.shape[1 - axis] for part in parts}) > 1:
            raise self.error("the rows of a matrix are not equally long")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis)

    def _matrix(self) -> Floats:
        rows, row = list[Floats](), list[Floats]()
        while True:
            if self.next.text in (";", "\n", "]"):
                rows += [self._joined(row, 1)] if row else []
                row.clear()
                self._joined(rows[:1] + rows[-1:], 0)  # so that the message names the odd row's line
                if self.take().text == "]":
                    return self._joined(rows, 0)
            else:
                row.append(self.expression())
                if not (self.accept(",") or self.next.spaced or self.next.text in (";", "\n", "]")):
                    raise self.error()
