"""Plots of proved regions and of time responses. Nothing here certifies."""
