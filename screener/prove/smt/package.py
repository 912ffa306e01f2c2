"""One query through the `dreal` package, answered in the executable's words: `python -m … PICKLED_QUERY`.

The bindings hold the GIL and have no time limit, so they get a process of their own.
"""

import pickle
import sys
from pathlib import Path

import dreal

from screener.prove.smt.query import Query
from screener.prove.smt.terms import interpret


def answer(query: Query, delta: float) -> str:
    """`unsat`, or `delta-sat` and a box."""
    variables = {name: dreal.Variable(name) for name in query.variables}
    formulas = [
        interpret(term, variables, dreal, dreal.Expression) >= -slack
        for term, slack in zip(query.terms, query.slacks, strict=True)
    ]
    for unknown, lower, upper in zip(variables.values(), query.lower.tolist(), query.upper.tolist(), strict=True):
        formulas += [unknown >= lower, unknown <= upper]
    box = dreal.CheckSatisfiability(dreal.And(*formulas), delta)
    if box is None:
        return "unsat"
    return "\n".join(["delta-sat", *(f"{name} : [{part.lb()!r}, {part.ub()!r}]" for name, part in box.items())])


if __name__ == "__main__":
    print(answer(*pickle.loads(Path(sys.argv[1]).read_bytes())))
