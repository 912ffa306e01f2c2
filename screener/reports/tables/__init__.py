"""Results as pandas data frames, and as text, CSV or JSON.

These modules serve the commands `summary`, `compare`, `assess` and `inspect`, and the Python functions of those names.
"""
