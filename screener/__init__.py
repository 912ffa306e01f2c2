"""Proved transient-stability screening of networked microgrids."""
