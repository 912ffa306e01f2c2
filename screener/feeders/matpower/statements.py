"""Following a case file's assignments in order. A statement that is not understood stops the load."""

import numpy as np

from screener.arrays import Floats
from screener.feeders.matpower.expressions import Expressions, scalar
from screener.feeders.matpower.tokens import tokenise

_BUS = "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_BRANCH = (
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
    "MU_ANGMIN MU_ANGMAX"
)
_GEN = (
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
    "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
)
# What MATPOWER's index functions return, in order. That is not the order of the columns.
COLUMNS = {
    function: dict(zip(names.split(), values, strict=True))
    for function, names, values in (
        ("idx_bus", _BUS, [*range(1, 5), *range(1, 18)]),
        ("idx_brch", _BRANCH, [*range(1, 12), *range(14, 20), 12, 13, 20, 21]),
        ("idx_gen", _GEN, [*range(1, 11), *range(22, 26), *range(11, 22)]),
    )
}
_SEPARATORS = (";", ",", "\n")


def _name(parser: Expressions) -> str:
    if parser.next.kind != "name":
        raise parser.error()
    return parser.take().text


def _names(parser: Expressions) -> list[str]:
    """Those before the closing bracket."""
    names = []
    while not parser.accept("]"):
        names.append(parser.accept("~") or _name(parser))
        parser.accept(",")
    return names


def _header(parser: Expressions) -> str:
    """Read `function mpc = name`, and return the prefix of the variables that are its result."""
    while parser.accept(*_SEPARATORS):
        pass
    if not parser.accept("function"):
        return "mpc."
    prefix = "" if parser.next.text == "[" else f"{_name(parser)}."  # format 1 returns loose variables
    while parser.next.text not in ("\n", ";", ""):
        parser.take()
    return prefix


def _words(parser: Expressions) -> bool:
    """Read text or a cell array of it, if that comes next. Names and versions play no part in the model."""
    if parser.next.kind == "text":
        return bool(parser.take())
    if not parser.accept("{"):
        return False
    while not parser.accept("}"):
        if parser.next.kind not in ("text", "number") and parser.next.text not in _SEPARATORS:
            raise parser.error()
        parser.take()
    return True


def _assignment(parser: Expressions) -> None:
    name = _name(parser)
    if parser.accept("="):
        if any(known.startswith(f"{name}.") for known in parser.variables):
            raise parser.error(f"replacing the whole of {name} is not understood")
        parser.variables[name] = None if _words(parser) else parser.expression()
        return
    matrix = parser.variables.get(name)
    if matrix is None or parser.next.text != "(":
        raise parser.error(f"the statement that starts with {name[:40]!r} is not understood")
    rows, columns = parser.indices(matrix)
    parser.expect("=")
    value, shape = parser.expression(), (len(rows), len(columns))
    if value.shape not in ((1, 1), shape, shape[::-1] if 1 in shape else shape):
        raise parser.error(f"a matrix of size {value.shape} cannot be put in a place of size {shape}")
    parser.spend(matrix.size)
    parser.variables[name] = changed = matrix.copy()
    changed[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)


def _statement(parser: Expressions) -> None:
    if parser.accept("define_constants"):
        parser.variables |= {name: scalar(value) for table in COLUMNS.values() for name, value in table.items()}
    elif parser.accept("["):
        names = _names(parser)
        parser.expect("=")
        if parser.next.text not in COLUMNS or len(names) > len(COLUMNS[parser.next.text]):
            raise parser.error()
        parser.variables |= dict(zip(names, map(scalar, COLUMNS[parser.take().text].values()), strict=False))
        if parser.accept("("):
            parser.expect(")")
    else:
        _assignment(parser)


@np.errstate(all="ignore")
def evaluate(source: str) -> dict[str, Floats]:
    """The numeric fields of the case that the file returns."""
    parser = Expressions(tokenise(source))
    prefix, ended = _header(parser), False
    while parser.next.kind != "end":
        if parser.accept(*_SEPARATORS):
            continue
        if parser.accept("end", "return", "endfunction"):
            ended = True
        elif ended:
            raise parser.error()
        else:
            _statement(parser)
        if parser.next.text not in (*_SEPARATORS, ""):
            raise parser.error()
    fields = parser.variables.items()
    return {name.removeprefix(prefix): value for name, value in fields if name.startswith(prefix) and value is not None}
