"""The electrical model of a feeder and its microgrids, whatever file it was read from.

`screener.feeders` builds a `Network`, and `OperatingPoint` solves its pre-event power flow. For each contingency,
`topology` then works out what is still connected, and `reduction` gives the admittance matrix between the sources of
each island. The dynamic models of `screener.dynamics` are built on those matrices.
"""
