"""Compilation with numba, under the one set of options that the proofs assume."""

import fcntl
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Fast-math stays off: the rounding bounds assume IEEE 754 operations in the order written.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "nogil": True}


def _private_temporary() -> Path:
    """A directory of this user's alone, because loading a cache runs its code."""
    path = Path(tempfile.gettempdir()) / f"screener-{os.getuid()}"
    path.mkdir(mode=0o700, exist_ok=True)
    found = path.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(path)
    return path


@cache
def _cache_directory() -> str | None:
    """The first that can be written of three places, in a directory named after the kernels' source and the CPU.

    Numba notices a change only in the file that defines a kernel, not in those that it calls. And nodes of two kinds
    that filled one directory at once could load each other's code.
    """
    package = Path(__file__).parent
    sources = [Path(__file__), *package.glob("dynamics/*.py"), *package.glob("prove/**/*.py")]
    cpu = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    target = f"{package}{sys.version}{numba.__version__}{cpu}"
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources)) + os.fsencode(target)).hexdigest()
    places: tuple[Callable[[], Path], ...] = (
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]),
        lambda: user_cache_path("screener"),
        _private_temporary,
    )
    for place in places[not os.environ.get("NUMBA_CACHE_DIR") :]:
        with suppress(OSError):
            directory = place() / digest[:16]
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
            return str(directory)
    return None


def compiled(function: Function) -> Function:
    """Compile a kernel that Python calls, and keep its machine code on disk."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_directory()
    try:
        return cast(Function, numba.njit(cache=_cache_directory() is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, for inlining into them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


@contextmanager
def compiling() -> Iterator[None]:
    """Let one process fill an empty cache while the others that share it wait, and then load its work."""
    directory = Path(_cache_directory() or os.devnull)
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
