"""The public functions. Each does what the command of the same name does.

Imports wait until a function needs them, so that reading a table never loads torch, numba or MPI.
"""
