"""Proposing ellipsoids around the equilibrium that satisfy the prover's matrix inequality."""
