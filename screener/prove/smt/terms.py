"""Real expressions, built once and then written as SMT-LIB2, handed to the `dreal` package, or evaluated."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any, TypeAlias

Operand: TypeAlias = "Term | float"

_LAST_PLACE = 1e-30
_FUNCTIONS = ("sin", "cos", "tanh")
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True, eq=False)
class Term:
    """An operation on terms, a variable, or a double taken exactly. Nothing is ever folded, so nothing is rounded."""

    operation: str
    arguments: tuple[Term, ...] = ()
    value: float | str = 0.0

    __array_ufunc__ = None

    @staticmethod
    def of(operand: Operand) -> Term:
        """A number as a term."""
        return operand if isinstance(operand, Term) else Term("number", value=float(operand))

    def _with(self, operation: str, other: Operand) -> Term:
        return Term(operation, (self, Term.of(other)))

    def __add__(self, other: Operand) -> Term:
        return total([self, Term.of(other)])

    def __sub__(self, other: Operand) -> Term:
        return self if Term.of(other).is_zero else self._with("-", other)

    def __rsub__(self, other: float) -> Term:
        return Term.of(other) - self

    def __mul__(self, other: Operand) -> Term:
        return ZERO if self.is_zero or Term.of(other).is_zero else self._with("*", other)

    def __truediv__(self, other: Operand) -> Term:
        return ZERO if self.is_zero else self._with("/", other)

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def is_zero(self) -> bool:
        """Whether it is the number 0."""
        return self.operation == "number" and self.value == 0

    def under(self, function: str) -> Term:
        """sin, cos, tanh or square of it."""
        return Term(function, (self,))


ZERO = Term("number")


def variable(name: str) -> Term:
    """The unknown of this name."""
    return Term("variable", value=name)


def total(terms: Iterable[Term]) -> Term:
    """The sum."""
    kept = tuple(term for term in terms if not term.is_zero)
    return Term("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def dot(left: Iterable[Operand], right: Iterable[Operand]) -> Term:
    """The sum of the products."""
    return total(Term.of(a) * b for a, b in zip(left, right, strict=True))


def decimal(number: float) -> str:
    """Every digit of a finite double, with no exponent, which dReal 3 cannot read."""
    if not math.isfinite(number):
        raise ValueError(f"{number} cannot be written for a solver")
    digits = format(Decimal(abs(number)), "f")
    digits += "" if "." in digits else ".0"
    return f"(- {digits})" if number < 0 else digits


def smtlib(term: Term) -> str:
    """The term in SMT-LIB2."""
    if term.operation in ("number", "variable"):
        return term.value if isinstance(term.value, str) else decimal(term.value)
    arguments = " ".join(map(smtlib, term.arguments))
    return f"(^ {arguments} 2)" if term.operation == "square" else f"({term.operation} {arguments})"


def interpret(
    term: Term, variables: Mapping[str, Any], library: Any = math, number: Callable[[float], Any] = float
) -> Any:
    """The term's value, with the sin, cos and tanh of `library`."""
    if term.operation in ("number", "variable"):
        return variables[term.value] if isinstance(term.value, str) else number(term.value)
    arguments = [interpret(argument, variables, library, number) for argument in term.arguments]
    if term.operation in _FUNCTIONS:
        return getattr(library, term.operation)(*arguments)
    return arguments[0] ** 2 if term.operation == "square" else reduce(_OPERATORS[term.operation], arguments)


def folding_error(term: Term, extents: Mapping[str, float]) -> tuple[float, float]:
    """A bound of the term with all its parts made positive, and of how far a solver's own rounding can move it.

    dReal merges constants in floating point, and dReal 3 keeps 30 decimal places of each. Every operation is
    allowed eight roundings of that bound for each argument. The error is infinite for a number that dReal cannot read.
    """
    if isinstance(term.value, str):
        return extents[term.value], 0.0
    if term.operation == "number":
        return abs(term.value), _LAST_PLACE if abs(term.value) < 2.0**100 else math.inf
    sizes, errors = zip(*(folding_error(argument, extents) for argument in term.arguments), strict=True)
    size, error = 1.0, errors[0]  # of sin, cos and tanh
    if term.operation in ("+", "-"):
        size, error = sum(sizes), sum(errors)
    elif term.operation in ("*", "square"):
        size, error = sizes[0] * sizes[-1], errors[0] * (sizes[-1] + errors[-1]) + errors[-1] * sizes[0]
    elif term.operation == "/":  # always by a number
        size = sizes[0] / sizes[1]
        error = 2 * (errors[0] + size * errors[1]) / sizes[1] if sizes[1] > 2 * errors[1] else math.inf
    return size, error + len(sizes) * 2.0**-50 * size + _LAST_PLACE
