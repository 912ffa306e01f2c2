"""Feeder models as planners hold them, solved into a linear network."""
