"""Proposing certificates for large islands: a network on one microgrid, and a quadratic on all other states."""
