"""Lyapunov functions, their levels and the regions that they describe."""
