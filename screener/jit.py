"""Compilation with numba, under the one set of options that the proofs assume."""

import fcntl
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Fast-math stays off: the rounding bounds assume IEEE 754 operations in the order written.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "nogil": True}


@cache
def _cache_directory() -> str:
    """A directory named after the kernels' source.

    Numba notices a change only in the file that defines a kernel, not in those that it calls.
    """
    package = Path(__file__).parent
    sources = [Path(__file__), *package.glob("dynamics/*.py"), *package.glob("prove/*.py")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("screener")) / digest[:16])


def compiled(function: Function) -> Function:
    """Compile a kernel that Python calls, and keep its machine code on disk."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_directory()
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no directory can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, for inlining into them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


@contextmanager
def compiling() -> Iterator[None]:
    """Let one process fill an empty cache while the others that share it wait, and then load its work."""
    directory = Path(_cache_directory())
    with ExitStack() as stack:
        with suppress(OSError):  # without locks or a writable directory, each process compiles for itself
            if not (directory / "ready").exists():
                directory.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((directory / "lock").open("ab")), fcntl.LOCK_EX)
            if (directory / "ready").exists():
                stack.close()
        yield
        with suppress(OSError):
            (directory / "ready").touch()
