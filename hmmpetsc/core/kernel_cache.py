"""The cache on disk of our own kernels: quick to load, safe for many processes, and usable in a read-only installation.

It builds on private parts of numba, which is why `pyproject.toml` caps numba's version. It changes nothing for the
numba code of a program that imports hmmpetsc.
"""

import fcntl
import functools
import hashlib
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core import caching, config

_LONGEST_SILENCE = 10.0
"""Seconds of compiling between two lines of progress."""


class KernelCache(caching.FunctionCache):
    """The machine code of one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        with _writable_cache_folder():
            super().__init__(function)
        # numba renews a kernel when its own file changes. Do so too when something changes that it builds in.
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _imported_stamp(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, or None if numba must compile it."""
        code = None
        with self._locked(fcntl.LOCK_SH), _without_compiler(context), suppress(OSError):
            code = super().load_overload(signature, context)
        if code is None:
            _progress.count_kernel()
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        """Without the lock, two processes that save two signatures at once would give both the same file."""
        with self._locked(fcntl.LOCK_EX), suppress(OSError):  # A full disk costs a compilation, not the run.
            super().save_overload(signature, code)

    @contextmanager
    def _locked(self, mode: int) -> Iterator[None]:
        with ExitStack() as stack:
            with suppress(OSError):  # The file system may have no locks.
                lock = stack.enter_context(open(os.path.join(self.cache_path, "kernels.lock"), "a+b"))
                fcntl.flock(lock, mode)
            yield


@functools.cache
def _imported_stamp(module_name: str) -> str:
    """A digest of the kernels and constants that a module has at hand when its first kernel is defined."""
    own = vars(sys.modules[module_name])
    modules = [each for each in own.values() if isinstance(each, ModuleType) and each.__name__.startswith("hmmpetsc.")]
    stamps = []
    for names in (own, *map(vars, modules)):
        for name, value in names.items():
            if isinstance(value, int | float):
                stamps.append((name, value))
            elif callable(value) and isinstance(cache := getattr(value, "_cache", None), KernelCache):
                stamps.append((name, cache._cache_file._source_stamp))
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


class _CompilingProgress:
    """Tells the user, through the logger `hmmpetsc`, why nothing seems to happen."""

    def __init__(self) -> None:
        self._kernels = 0
        self._spoken = 0.0

    def count_kernel(self) -> None:
        self._kernels += 1
        if self._kernels == 1:
            self._say("compiling the kernels that this run needs: up to a minute, and only once")
        elif time.monotonic() - self._spoken > _LONGEST_SILENCE:
            self._say(f"compiling kernel {self._kernels}")

    def _say(self, text: str) -> None:
        self._spoken = time.monotonic()
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0:
            logging.getLogger("hmmpetsc").warning(text)


_progress = _CompilingProgress()


@functools.cache
def location() -> Path | None:
    """The first of the places that numba tries that can be written."""
    chosen = [Path(config.CACHE_DIR)] if config.CACHE_DIR else []
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    return next(filter(_is_writable, [*chosen, Path(__file__).parents[1] / "__pycache__", users]), None)


@contextmanager
def _writable_cache_folder() -> Iterator[None]:
    """A cache reads numba's setting once, as it is made."""
    setting = config.CACHE_DIR
    if location() is None:
        config.CACHE_DIR = _private_folder()
    try:
        yield
    finally:
        config.CACHE_DIR = setting


@contextmanager
def _without_compiler(context: Any) -> Iterator[None]:
    """Before it loads a kernel, numba imports all that it could compile. Machine code needs only its symbols."""
    from numba.core.runtime import rtsys
    from numba.cpython import hashing  # noqa: F401 (defines symbols)

    context.refresh = lambda: rtsys.initialize(context)
    try:
        yield
    finally:
        del context.refresh


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _private_folder() -> str:
    """Cached kernels are code, so nobody else may be able to write there."""
    folder = Path(tempfile.gettempdir(), f"hmmpetsc-kernels-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="hmmpetsc-kernels-")
