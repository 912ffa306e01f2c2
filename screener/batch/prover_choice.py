"""Checking the options `--prover` and `--proof-time-limit`, which `screener run` and `screener verify` share."""

from screener.errors import InputError
from screener.prove.smt.solver import Solver, find_solver


def solver_for(prover: str, time_limit_s: float) -> Solver | None:
    """Check the options that concern proving. Return dReal if `prover` asks for it, or None for the built-in prover."""
    if prover not in ("builtin", "dreal"):
        raise InputError(f"the prover must be builtin or dreal, not {prover!r}")
    if not time_limit_s > 0:  # written so that NaN is refused too
        raise InputError(f"the time limit must be positive, not {time_limit_s}")
    return find_solver() if prover == "dreal" else None
