"""The public functions, which `screener/__init__.py` exports and the command line calls.

    preparing   before a run: examples, init, inspect
    running     screening a study: run, submit, status, merge
    proving     checking a table's proofs: verify, export
    reading     reading a table: summary, compare, assess, open_table
    showing     pages and pictures: report, plot, simulate
    arguments   the defaults and conversions that they share

Each function only converts its arguments and hands them on. It imports what it needs when it is called, so that
`import screener` is quick and reading a table never loads torch, numba or MPI.

`tools/api_reference.py` makes `docs/api.md` from these functions' docstrings. Run `make docs` after changing one.
"""
