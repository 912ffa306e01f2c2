"""A program that answers one query with the `dreal` Python package, in the words of the dReal executable.

It is run as `python -m screener.prove.smt.package FILE`, where the file holds a pickled query and its precision δ. The
package holds Python's global lock and has no time limit, so `solver` gives it this process, which can be killed.
"""

import pickle
import sys
from pathlib import Path

import dreal

from screener.prove.smt.query import Query
from screener.prove.smt.terms import interpret


def answer(query: Query, delta: float) -> str:
    """`unsat` if the query has no solution. Else `delta-sat`, and a line with each variable's range near one."""
    variables = {name: dreal.Variable(name) for name in query.variables}
    conditions = []
    # A slack lets its term be slightly negative, so that dReal's own rounding cannot hide a solution.
    for term, slack in zip(query.terms, query.slacks, strict=True):
        conditions.append(interpret(term, variables, dreal, dreal.Expression) >= -slack)
    for unknown, lower, upper in zip(variables.values(), query.lower.tolist(), query.upper.tolist(), strict=True):
        conditions.append(unknown >= lower)
        conditions.append(unknown <= upper)
    box = dreal.CheckSatisfiability(dreal.And(*conditions), delta)
    if box is None:
        return "unsat"
    ranges = [f"{name} : [{interval.lb()!r}, {interval.ub()!r}]" for name, interval in box.items()]
    return "\n".join(["delta-sat", *ranges])


if __name__ == "__main__":
    given_query, given_delta = pickle.loads(Path(sys.argv[1]).read_bytes())
    print(answer(given_query, given_delta))
