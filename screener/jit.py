"""Compilation of numerical kernels with numba, under the one set of options that the proofs assume.

A *kernel* is a Python function that numba turns into machine code. Compiling them all takes up to a minute, so
the machine code is cached on disk and shared by all of a user's processes.
"""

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
# With numpy's error model, a division by zero gives an infinity or NaN, and raises nothing.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "nogil": True}

_PACKAGE = Path(__file__).parent


def kernel_sources() -> list[Path]:
    """Every source file whose contents can end up in a kernel's machine code."""
    return sorted([Path(__file__), *_PACKAGE.glob("dynamics/**/*.py"), *_PACKAGE.glob("prove/**/*.py")])


def _cache_name() -> str:
    """A directory name that changes with the kernels' source, the installation and the processor.

    Numba notices a change only in the file that defines a kernel, not in the files that it calls. And computers with
    different processors that filled one directory at once could load each other's code.
    """
    digest = hashlib.sha256()
    for path in kernel_sources():
        digest.update(path.read_bytes())
    processor = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    digest.update(os.fsencode(f"{_PACKAGE}{sys.version}{numba.__version__}{processor}"))
    return digest.hexdigest()[:16]


def _configured_directory() -> Path:
    """The directory that the user has chosen for numba's caches."""
    return Path(os.environ["NUMBA_CACHE_DIR"])


def _user_directory() -> Path:
    """This program's place in the user's cache directory."""
    return user_cache_path("screener")


def _private_temporary_directory() -> Path:
    """A temporary directory that only this user can write, because loading a cache runs its code."""
    path = Path(tempfile.gettempdir()) / f"screener-{os.getuid()}"
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(path)
    return path


@cache
def _cache_directory() -> str | None:
    """The directory of the cache, in the first place that can be written. None if there is no such place.

    The places are $NUMBA_CACHE_DIR if it is set, the user's cache directory, and a private temporary directory.
    """
    places = [_user_directory, _private_temporary_directory]
    if os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, _configured_directory)
    name = _cache_name()
    for place in places:
        try:
            directory = place() / name
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        return str(directory)
    return None


def compiled(function: Function) -> Function:
    """Decorate a kernel that Python calls. It is compiled at its first call, and its machine code is kept on disk."""
    directory = _cache_directory()
    # Numba reads this setting when a function is decorated. It is put back so that other packages keep their caches.
    previous_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = directory
    try:
        return cast(Function, numba.njit(cache=directory is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous_directory


def inlined(function: Function) -> Function:
    """Decorate a function that only kernels call. It is compiled into them, and cannot be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


@contextmanager
def compiling(group: str = "kernels") -> Iterator[None]:
    """Enclose a block that calls a group of kernels, so that only one of the processes that share a cache compiles it.

    The first process holds a lock while it compiles, and then leaves a file that says so. The others wait for the
    lock and load its work. Without locks or a writable directory, each process compiles for itself.
    """
    name = _cache_directory()
    if name is None:
        yield
        return
    directory = Path(name)
    ready = directory / f"{group}.ready"
    with ExitStack() as held_lock:
        with suppress(OSError):
            if not ready.exists():
                directory.mkdir(parents=True, exist_ok=True)
                lock_file = held_lock.enter_context((directory / "lock").open("ab"))
                fcntl.flock(lock_file, fcntl.LOCK_EX)
            if ready.exists():  # another process compiled meanwhile, and any number can load at once
                held_lock.close()
        yield
        with suppress(OSError):
            ready.touch()
