"""Proved transient-stability screening of networked microgrids.

The names in `__all__` are the whole public Python API, and `docs/api.md` is their reference. Every function but
`open_table` does what the `screener` command of the same name does. The subpackages are internal, and may change.

    import screener

    results = screener.run("study.toml", "table.h5")  # a DataFrame with a verdict for each contingency
    screener.report("table.h5")  # writes table.html
"""

from screener.api.preparing import examples, init, inspect
from screener.api.proving import export, verify
from screener.api.reading import assess, compare, open_table, summary
from screener.api.running import merge, run, status, submit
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
