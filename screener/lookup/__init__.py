"""The look-up: whether a measured state of the microgrids lies in the regions that a table has proved stable.

    table         `Lookup`, the object that `screener.open_table` returns
    measurements  checking a caller's measurements, and turning them into an array
    margins       evaluating many contingencies' certificates at once

Nothing here imports torch, numba, MPI or pandas, so that a control room's program stays small and starts quickly.
"""
