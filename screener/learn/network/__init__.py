"""Proposing Lyapunov functions that are a quadratic plus a network of tanh units, for a few states."""
