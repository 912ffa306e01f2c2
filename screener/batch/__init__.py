"""Whole studies and whole tables, spread over an engine's workers."""
