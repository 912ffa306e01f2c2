"""Arithmetic that bounds its own rounding: intervals, sin, cos and tanh, and positive definiteness."""
