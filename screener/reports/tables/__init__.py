"""Results as pandas tables, and their formats."""
