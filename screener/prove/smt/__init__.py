"""dReal, an SMT solver for real arithmetic, as a second and independent prover.

`obligations` turns a certificate into queries, whose `formulas` are built from `terms`. `solver` runs dReal on one.
"""
