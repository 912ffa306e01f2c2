"""The table, its journal and the look-up."""
