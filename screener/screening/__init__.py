"""Screening one contingency: from the study and the event to a record with a verdict.

This package asks `screener.learn` for candidate certificates, passes them to the prover, and decides which of the
proved ones are kept. `contingency.screen` is its entry point.
"""
