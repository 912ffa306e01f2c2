"""Following the statements of a MATPOWER case file in order, to find the matrices that it defines.

`case.read_case` calls `evaluate` with the file's text. These statements are understood, and any other stops the load:

    function mpc = case33bw                    the header
    mpc.baseMVA = 10;                          an assignment to a variable
    mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;     an assignment to part of a matrix
    [PQ, PV, REF] = idx_bus;                   a call of an index function, which names MATPOWER's columns
    define_constants;                          a shorthand for calling all the index functions
    return                                     or `end` or `endfunction`, after the last of the others
"""

import numpy as np

from screener.arrays import Floats
from screener.feeders.matpower.columns import INDEX_FUNCTIONS
from screener.feeders.matpower.expressions import ExpressionParser, scalar
from screener.feeders.matpower.tokens import TokenStream, tokenise

_SEPARATORS = (";", ",", "\n")  # the tokens that end a statement


def _read_name(tokens: TokenStream) -> str:
    """Read a token that must be a name."""
    if tokens.next.kind != "name":
        raise tokens.unexpected()
    return tokens.take().text


def _read_output_names(tokens: TokenStream) -> list[str]:
    """Read the names in `[a, b, ~] = ...`, from after the opening bracket. `~` marks an output that is not wanted."""
    names = []
    while not tokens.accept("]"):
        if tokens.accept("~"):
            names.append("~")
        else:
            names.append(_read_name(tokens))
        tokens.accept(",")
    return names


def _read_header(tokens: TokenStream) -> str:
    """Read `function mpc = name` if it is there, and return the prefix, such as "mpc.", of the result's fields."""
    while tokens.next.text in _SEPARATORS:
        tokens.take()
    if not tokens.accept("function"):
        return "mpc."
    # MATPOWER's format 1 returns separate variables, as in `function [baseMVA, bus, gen, branch] = name`. Its prefix is
    # empty, so every numeric variable counts as a field.
    returns_separate_variables = tokens.next.text == "["
    prefix = "" if returns_separate_variables else f"{_read_name(tokens)}."
    while tokens.next.kind != "end" and tokens.next.text not in ("\n", ";"):
        tokens.take()
    return prefix


def _skip_cell_array(tokens: TokenStream) -> None:
    """Read past a cell array of text and numbers, such as `{'a'; 'b'}`."""
    tokens.expect("{")
    while not tokens.accept("}"):
        if tokens.next.kind not in ("text", "number", "rows") and tokens.next.text not in _SEPARATORS:
            raise tokens.unexpected()
        tokens.take()


def _assign_variable(parser: ExpressionParser, name: str) -> None:
    """Read what follows `name =`, and assign it. Text, such as bus names, plays no part in the model: it is None."""
    tokens = parser.tokens
    if any(variable.startswith(f"{name}.") for variable in parser.variables):
        raise tokens.error(f"replacing the whole of {name} is not understood")
    if tokens.next.kind == "text":
        tokens.take()
        parser.variables[name] = None
    elif tokens.next.text == "{":
        _skip_cell_array(tokens)
        parser.variables[name] = None
    else:
        parser.variables[name] = parser.read_expression()


def _assign_part(parser: ExpressionParser, name: str) -> None:
    """Read `(rows, columns) = value` after the name of a matrix, and change those elements of it."""
    tokens = parser.tokens
    matrix = parser.variables.get(name)
    if matrix is None or tokens.next.text != "(":
        raise tokens.error(f"the statement that starts with {name[:40]!r} is not understood")
    rows, columns = parser.read_indices(matrix)
    tokens.expect("=")
    value = parser.read_expression()

    shape = (len(rows), len(columns))
    fitting_shapes = [(1, 1), shape]
    if 1 in shape:  # MATLAB lets a row fill a column, and a column fill a row
        fitting_shapes.append((len(columns), len(rows)))
    if value.shape not in fitting_shapes:
        raise tokens.error(f"a matrix of size {value.shape} cannot be put in a place of size {shape}")
    parser.count_elements(matrix.size)
    changed = matrix.copy()  # another variable may share the array
    changed[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    parser.variables[name] = changed


def _call_index_function(parser: ExpressionParser) -> None:
    """Read a statement such as `[F_BUS, T_BUS] = idx_brch` from after its opening bracket, and assign the names."""
    tokens = parser.tokens
    names = _read_output_names(tokens)
    tokens.expect("=")
    outputs = INDEX_FUNCTIONS.get(tokens.next.text)
    if outputs is None or len(names) > len(outputs):
        raise tokens.unexpected()
    tokens.take()
    for name, value in zip(names, outputs.values(), strict=False):
        parser.variables[name] = scalar(value)
    if tokens.accept("("):
        tokens.expect(")")


def _follow_statement(parser: ExpressionParser) -> None:
    """Read one statement, and carry it out on the parser's variables."""
    tokens = parser.tokens
    if tokens.accept("define_constants"):
        for outputs in INDEX_FUNCTIONS.values():
            for name, value in outputs.items():
                parser.variables[name] = scalar(value)
    elif tokens.accept("["):
        _call_index_function(parser)
    else:
        name = _read_name(tokens)
        if tokens.accept("="):
            _assign_variable(parser, name)
        else:
            _assign_part(parser, name)


@np.errstate(all="ignore")  # as in MATLAB, 1/0 is Inf; the values that the model uses are checked later
def evaluate(source: str) -> dict[str, Floats]:
    """Return the numeric fields of the case that the text defines, by name: "baseMVA", "bus", "gen" and so on."""
    tokens = TokenStream(tokenise(source))
    parser = ExpressionParser(tokens)
    prefix = _read_header(tokens)
    has_returned = False
    while tokens.next.kind != "end":
        if tokens.accept(*_SEPARATORS):
            continue
        if tokens.accept("end", "return", "endfunction"):
            has_returned = True
        elif has_returned:
            raise tokens.unexpected()
        else:
            _follow_statement(parser)
        if tokens.next.kind != "end" and tokens.next.text not in _SEPARATORS:
            raise tokens.unexpected()

    fields = {}
    for name, value in parser.variables.items():
        if name.startswith(prefix) and value is not None:
            fields[name.removeprefix(prefix)] = value
    return fields
