"""Choosing the engine from how the program was started."""

from contextlib import AbstractContextManager

from screener.engines.local import local_engine
from screener.engines.mpi import launched_ranks, mpi_engine
from screener.engines.seam import Engine
from screener.errors import InputError


def open_engine(workers: int | None = None) -> AbstractContextManager[Engine | None]:
    """The ranks under an MPI launcher, and otherwise local processes. Ranks other than the master get None."""
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    return mpi_engine() if launched_ranks() > 1 else local_engine(workers)
