"""dReal as a second prover."""
