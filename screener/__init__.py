"""Proved transient-stability screening of networked microgrids. The names here are the public API."""

from screener.api.preparing import examples, init, inspect
from screener.api.reading import assess, compare, open_table, summary
from screener.api.running import export, merge, run, status, submit, verify
from screener.api.showing import plot, report, simulate
from screener.errors import InputError, ScreenerError
from screener.version import VERSION as __version__

__all__ = [
    "InputError",
    "ScreenerError",
    "__version__",
    "assess",
    "compare",
    "examples",
    "export",
    "init",
    "inspect",
    "merge",
    "open_table",
    "plot",
    "report",
    "run",
    "simulate",
    "status",
    "submit",
    "summary",
    "verify",
]
