"""Compilation of numerical kernels with numba, under the one set of options that the proofs assume.

A *kernel* is a Python function that numba turns into machine code. Compiling them all takes up to a minute, so
the machine code is cached on disk and shared by all of a user's processes. The cache only saves time, so no fault of
it stops a kernel from running.
"""

import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.sigutils import normalize_signature
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Fast-math stays off: the rounding bounds assume IEEE 754 operations in the order written.
# With numpy's error model, a division by zero gives an infinity or NaN, and raises nothing.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "nogil": True}

_PACKAGE = Path(__file__).parent
_LEAST_FREE_BYTES = 32 * 2**20  # a few times what all the kernels take
_TRIAL_BYTES = 4096  # one block of a disk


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


def _has_room(directory: Path) -> bool:
    """Whether the kernels would fit into a directory. A used-up quota shows only in the `OSError` of a trial write."""
    with tempfile.TemporaryFile(dir=directory) as trial:
        trial.write(os.urandom(_TRIAL_BYTES))
    return shutil.disk_usage(directory).free >= _LEAST_FREE_BYTES


@cache
def _cache_directory() -> str | None:
    """The directory of the cache, in the first place that can be written and has room. None if there is none.

    The places are $NUMBA_CACHE_DIR if it is set, the user's cache directory, and a private temporary directory.
    """
    places = [_user_directory, _private_temporary_directory]
    if os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, _configured_directory)
    name = _cache_name()
    for place in places:
        with suppress(OSError):
            directory = place() / name
            directory.mkdir(parents=True, exist_ok=True)
            if _has_room(directory):
                return str(directory)
    return None


class _OptionalCache(FunctionCache):  # type: ignore[misc]  # numba has no type annotations
    """Numba's cache of one kernel, except that a disk that fills up or vanishes, or a damaged file, is only a miss."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the machine code for the argument types `sig`, or None if it has to be compiled."""
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # a damaged index would keep the new code from being saved
            return None
        # Numba writes its index before the code. If the disk fills up in between, the index can name older code.
        argument_types, _ = normalize_signature(sig)
        if code is None or tuple(code.signature.args) != tuple(argument_types):
            return None
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep newly compiled code on disk, if that is possible."""
        with suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def _cache_of(function: Callable[..., Any], directory: str) -> _OptionalCache | None:
    """The cache of one kernel in `directory`, or None if that can no longer be written."""
    # Numba reads this setting when a cache is made. It is put back so that other packages keep their caches.
    previous_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = directory
    try:
        kernel_cache = _OptionalCache(function)
    except (OSError, RuntimeError):  # the second is numba's word for having found no place
        return None
    finally:
        numba.config.CACHE_DIR = previous_directory
    # Numba falls back on places of its own, where it would not notice a change in a file that the kernel calls.
    if not Path(kernel_cache.cache_path).is_relative_to(directory):
        return None
    return kernel_cache


def compiled(function: Function) -> Function:
    """Decorate a kernel that Python calls. It is compiled at its first call, and its machine code is kept on disk."""
    kernel: Any = numba.njit(**_OPTIONS)(function)
    directory = _cache_directory()
    if directory is not None:
        kernel_cache = _cache_of(function, directory)
        if kernel_cache is not None:
            kernel._cache = kernel_cache  # as `cache=True` does, which offers no choice of the class
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Decorate a function that only kernels call. It is compiled into them, and cannot be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


@contextmanager
def compiling(group: str = "kernels", *, wait: bool = True) -> Iterator[bool]:
    """Enclose a block that calls a group of kernels, so that only one of the processes that share a cache compiles it.

    The first process holds the group's lock while it compiles, and then leaves a file that says so. The others wait
    for the lock and load its work. Without locks or a writable directory, each process compiles for itself.

    The block is given whether it is this process's turn. It always is, unless another has the lock and `wait` is false.
    """
    name = _cache_directory()
    if name is None:
        yield True
        return
    directory = Path(name)
    ready = directory / f"{group}.ready"
    has_turn = True
    with ExitStack() as held_lock:
        with suppress(OSError):
            if not ready.exists():
                directory.mkdir(parents=True, exist_ok=True)
                lock_file = held_lock.enter_context((directory / f"{group}.lock").open("ab"))
                try:
                    fcntl.flock(lock_file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    has_turn = False
            if ready.exists():  # another process compiled meanwhile, and any number can load at once
                held_lock.close()
        yield has_turn
        if has_turn:
            with suppress(OSError):
                ready.touch()
