"""Evaluating MATLAB's arithmetic on real matrices, for the assignments that `statements` finds in a case file.

The parser is recursive-descent: one method reads each level of precedence, and returns the value of what it has read.
From the loosest to the tightest, the levels are range (`:`), sum, product, sign, power or transpose, and operand.
As in MATLAB, every value is a two-dimensional matrix. A file can call only the functions in `_FUNCTIONS`.
"""

import math
from collections.abc import Callable

import numpy as np

from screener.arrays import Floats, Ints
from screener.feeders.matpower.tokens import MatlabError, TokenStream, split_rows

# The numbers in all the results of a file together are limited, which bounds its time and memory. A large case needs
# more than a small one, so the limit grows with the numbers that the file writes out.
BASIC_ELEMENTS = 20_000_000
ELEMENTS_PER_WRITTEN_NUMBER = 10
MAX_ELEMENTS = 100_000_000
MAX_DEPTH = 40  # levels of brackets, which keeps the parser within Python's recursion limit

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
}
_ROW_ENDS = (";", "\n", "]")  # the tokens that end a row of a matrix
_UNEQUAL_ROWS = "the rows of a matrix are not equally long"


def scalar(value: float) -> Floats:
    """Return a number as MATLAB holds it: a matrix of one row and one column."""
    return np.array([[value]], float)


def _acts_elementwise(operator: str, left: Floats, right: Floats) -> bool:
    """Return whether MATLAB applies the operator to these operands element by element.

    Without a dot, `*`, `/` and `^` do so only with scalars. Otherwise they are matrix algebra, which is not supported.
    """
    if operator == "*":
        return left.size == 1 or right.size == 1
    if operator == "/":
        return right.size == 1
    if operator == "^":
        return left.size == 1 and right.size == 1
    return all(lengths[0] == lengths[1] or 1 in lengths for lengths in zip(left.shape, right.shape, strict=True))


class ExpressionParser:
    """Reads expressions from a stream of tokens and evaluates them, with the variables assigned so far."""

    def __init__(self, tokens: TokenStream) -> None:
        self.tokens = tokens
        self.variables: dict[str, Floats | None] = {}  # by full name, such as "mpc.bus"; None for text or a cell array
        self._in_matrix = [False]  # for the top level and each open bracket: whether it is a square one
        self._end_values: list[int] = []  # for each index that is being read: the length that `end` stands for
        self._elements_computed = 0
        self._numbers_written = 0

    def count_elements(self, element_count: float) -> None:
        """Count a result's size towards the limit. Call this before the result takes any memory."""
        limit = min(BASIC_ELEMENTS + ELEMENTS_PER_WRITTEN_NUMBER * self._numbers_written, MAX_ELEMENTS)
        if not self._elements_computed + element_count <= limit:
            raise self.tokens.error(f"the file computes more than the limit of {limit:,} numbers")
        self._elements_computed += int(element_count)

    def read_expression(self) -> Floats:
        """Read a sum, or a range `first:last` or `first:step:last`."""
        parts = [self._read_sum()]
        while len(parts) < 3 and self.tokens.accept(":"):
            parts.append(self._read_sum())
        if len(parts) == 1:
            return parts[0]
        return self._range(parts)

    def read_indices(self, matrix: Floats) -> tuple[Ints, Ints]:
        """Read `(rows, columns)` after the name of a matrix, and return both counted from 0."""
        self.tokens.expect("(")
        rows = self._read_index(matrix.shape[0])
        self.tokens.expect(",")
        columns = self._read_index(matrix.shape[1])
        self.tokens.expect(")")
        # Even an empty selection can have listed every row or every column.
        self.count_elements(max(len(rows) * len(columns), sum(matrix.shape)))
        return rows, columns

    def _range(self, parts: list[Floats]) -> Floats:
        """Return the row of whole numbers that `parts` describes as [first, last] or as [first, step, last]."""
        if any(part.size != 1 or not part.item().is_integer() for part in parts):
            raise self.tokens.error("a range must be made of whole numbers")
        first = parts[0].item()
        last = parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        length = 0 if step == 0 else max(np.floor((last - first) / step) + 1, 0)
        self.count_elements(length)
        return np.asarray(first + step * np.arange(length, dtype=float)[np.newaxis])

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        """Return the result of a binary operator."""
        if not _acts_elementwise(operator, left, right):
            problem = f"{operator} between matrices of sizes {left.shape} and {right.shape} is not understood"
            raise self.tokens.error(problem)
        self.count_elements(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return np.asarray(_OPERATORS[operator](left, right))

    def _read_nested(self, read: Callable[[], Floats], *, in_matrix: bool) -> Floats:
        """Call `read` one level of brackets deeper. `in_matrix` says whether the brackets are square."""
        if len(self._in_matrix) > MAX_DEPTH:
            raise self.tokens.error(f"an expression is nested deeper than the limit of {MAX_DEPTH}")
        self._in_matrix.append(in_matrix)
        value = read()
        self._in_matrix.pop()
        return value

    def _follows_space_in_matrix(self) -> bool:
        """Return whether the next token follows a space inside square brackets, where a space can part elements."""
        return self._in_matrix[-1] and self.tokens.next.follows_space

    def _read_sum(self) -> Floats:
        """Read products that are joined by `+` and `-`."""
        value = self._read_product()
        while self.tokens.next.text in ("+", "-"):
            if self._follows_space_in_matrix() and not self.tokens.after_next.follows_space:
                break  # `[a -b]` has two elements, whereas `[a - b]` has one
            operator = self.tokens.take().text
            value = self._apply(operator, value, self._read_product())
        return value

    def _read_product(self) -> Floats:
        """Read signed powers that are joined by multiplication and division."""
        value = self._read_signed(self._read_power)
        while self.tokens.next.text in ("*", "/", ".*", "./"):
            operator = self.tokens.take().text
            value = self._apply(operator, value, self._read_signed(self._read_power))
        return value

    def _read_signed(self, read_unsigned: Callable[[], Floats]) -> Floats:
        """Read any number of signs, and apply them to the value that `read_unsigned` reads after them."""
        is_negative = False
        while self.tokens.next.text in ("+", "-"):
            if self.tokens.take().text == "-":
                is_negative = not is_negative
        value = read_unsigned()
        if is_negative:
            return self._apply("*", value, scalar(-1))
        return value

    def _read_power(self) -> Floats:
        """Read an operand with its powers and transposes, which MATLAB applies from left to right."""
        value = self._read_operand()
        while self.tokens.next.text in ("^", ".^", "'", ".'"):
            operator = self.tokens.take().text
            if operator in ("'", ".'"):
                value = value.T
            else:
                exponent = self._read_signed(self._read_operand)
                value = self._apply(operator, value, exponent)
        return value

    def _read_operand(self) -> Floats:
        """Read a number, something in brackets, a variable, a call of a function, or a constant."""
        token = self.tokens.next
        if token.kind == "number":
            self.tokens.take()
            self._numbers_written += 1
            return scalar(float(token.text.lower().replace("d", "e")))  # MATLAB reads 1d2 as 1e2
        if token.text == "(":
            return self._read_parenthesised()
        if self.tokens.accept("["):
            return self._read_nested(self._read_matrix, in_matrix=True)
        variable = self.variables.get(token.text)
        if variable is not None:
            self.tokens.take()
            if self.tokens.next.text != "(" or self._follows_space_in_matrix():  # `[a (1)]` has two elements
                return variable
            rows, columns = self.read_indices(variable)
            return variable[np.ix_(rows, columns)]
        if token.text in _FUNCTIONS:
            self.tokens.take()
            argument = self._read_parenthesised()
            self.count_elements(argument.size)
            return _FUNCTIONS[token.text](argument)
        if token.text in _CONSTANTS:
            self.tokens.take()
            return scalar(_CONSTANTS[token.text])
        if token.text == "end" and self._end_values:
            self.tokens.take()
            return scalar(self._end_values[-1])
        raise self.tokens.unexpected()

    def _read_parenthesised(self) -> Floats:
        """Read `(expression)`."""
        self.tokens.expect("(")
        value = self._read_nested(self.read_expression, in_matrix=False)
        self.tokens.expect(")")
        return value

    def _read_index(self, length: int) -> Ints:
        """Read the index into one dimension of this length, and return its positions counted from 0."""
        if self.tokens.next.text == ":" and self.tokens.after_next.text in (",", ")"):
            self.tokens.take()
            return np.arange(length)
        self._end_values.append(length)
        index = self._read_nested(self.read_expression, in_matrix=False)
        self._end_values.pop()
        positions = index.ravel(order="F")  # MATLAB goes through a matrix column by column
        is_valid = (positions >= 1) & (positions <= length) & (positions == positions.round())
        if not is_valid.all():
            raise self.tokens.error(f"an index is not a whole number from 1 to {length}")
        return positions.astype(np.int64) - 1

    def _concatenate(self, blocks: list[Floats], axis: int) -> Floats:
        """Join matrices one below another (axis 0) or side by side (axis 1). Empty ones are left out, as in MATLAB."""
        blocks = [block for block in blocks if block.size > 0]
        if not blocks:
            return np.zeros((0, 0))
        other_axis = 1 - axis
        if len({block.shape[other_axis] for block in blocks}) > 1:
            raise self.tokens.error(_UNEQUAL_ROWS)
        self.count_elements(sum(block.size for block in blocks))
        return np.concatenate(blocks, axis)

    def _read_row(self) -> list[Floats]:
        """Read the elements of one row of a matrix, which commas or spaces part, up to the token that ends it."""
        elements = []
        while self.tokens.next.text not in _ROW_ENDS:
            elements.append(self.read_expression())
            if self.tokens.accept(","):
                continue
            if not self.tokens.next.follows_space and self.tokens.next.text not in _ROW_ENDS:
                raise self.tokens.unexpected()
        return elements

    def _read_plain_rows(self) -> Floats:
        """Read a token that holds whole rows of plain numbers."""
        rows: list[list[str]] = []
        for line, numbers in split_rows(self.tokens.next):
            if rows and len(numbers) != len(rows[0]):
                raise MatlabError(line, _UNEQUAL_ROWS)
            rows.append(numbers)
        self._numbers_written += len(rows) * len(rows[0])
        self.count_elements(len(rows) * len(rows[0]))
        self.tokens.take()
        return np.array(rows, float)

    def _read_matrix(self) -> Floats:
        """Read a matrix from just after its opening bracket to its closing one."""
        blocks: list[Floats] = []  # of one row or more
        while True:
            line = self.tokens.next.line
            if self.tokens.next.kind == "rows":
                block = self._read_plain_rows()
            else:
                block = self._concatenate(self._read_row(), axis=1)
            if block.size > 0:
                if blocks and block.shape[1] != blocks[0].shape[1]:
                    raise MatlabError(line, _UNEQUAL_ROWS)
                blocks.append(block)
            if self.tokens.take().text == "]":
                return self._concatenate(blocks, axis=0)
