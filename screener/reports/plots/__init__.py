"""Plots of proved regions and of time responses, for `screener plot`, `screener simulate` and the HTML report.

They are drawn from a stored results table. They explain its verdicts, and certify nothing themselves.
"""
