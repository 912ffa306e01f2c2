"""Proved transient-stability screening of networked microgrids. The names here are the public API."""

from screener.api import assess, export, init, inspect, merge, run, status, submit, summary, verify
from screener.errors import InputError, ScreenerError
from screener.version import VERSION as __version__

__all__ = [
    "InputError",
    "ScreenerError",
    "__version__",
    "assess",
    "export",
    "init",
    "inspect",
    "merge",
    "run",
    "status",
    "submit",
    "summary",
    "verify",
]
