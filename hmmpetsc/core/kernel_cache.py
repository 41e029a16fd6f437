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

from llvmlite import binding as llvm
from numba.core import caching, config

_LONGEST_SILENCE = 10.0
"""Seconds of compiling between two lines of progress."""


class KernelCache(caching.FunctionCache):
    """The machine code of one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """A run loads few of the kernels that it imports. So numba's own set-up, which visits the disk, is put off."""
        self._function = function
        self._is_open = False
        source = os.stat(function.__code__.co_filename)
        # numba renews a kernel when its own file changes. Do so too when something changes that it builds in.
        self.stamp = (source.st_mtime, source.st_size, _imported_stamp(function.__module__))

    @property
    def cache_path(self) -> str:
        self._open()
        return self._cache_path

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

    def _open(self) -> None:
        if not self._is_open:
            with _writable_cache_folder():
                super().__init__(self._function)
            self._cache_file._source_stamp = self.stamp
            self._is_open = True

    @contextmanager
    def _locked(self, mode: int) -> Iterator[None]:
        lock_path = os.path.join(self.cache_path, "kernels.lock")
        with ExitStack() as stack:
            with suppress(OSError):  # The file system may have no locks.
                lock = stack.enter_context(open(lock_path, "a+b"))
                fcntl.flock(lock, mode)
            yield


@functools.cache
def _imported_stamp(module_name: str) -> str:
    """A digest of the kernels and constants that a module has at hand when its first kernel is defined."""
    own = vars(sys.modules[module_name])
    modules = [each for each in own.values() if isinstance(each, ModuleType) and each.__name__.startswith("hmmpetsc.")]
    stamps: list[tuple[str, object]] = []
    for names in (own, *map(vars, modules)):
        for name, value in names.items():
            if isinstance(value, int | float):
                stamps.append((name, value))
            elif callable(value) and isinstance(cache := getattr(value, "_cache", None), KernelCache):
                stamps.append((name, cache.stamp))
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

    generator = context.codegen()
    context.refresh = lambda: rtsys.initialize(context)
    generator.unserialize_library = functools.partial(_load_machine_code, generator)
    try:
        yield
    finally:
        del context.refresh
        del generator.unserialize_library


def _load_machine_code(generator: Any, stored: tuple[str, str, tuple[bytes, bytes]]) -> Any:
    """As numba does, but the kernel's LLVM code is parsed only if a kernel that calls it has to be compiled."""
    name, _, (machine_code, llvm_code) = stored
    library = generator.create_library(name)
    library.enable_object_caching()
    library._set_compiled_object(machine_code)
    library._finalize_final_module()
    library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(llvm_code))
    library.get_pointer_to_function = generator._engine.get_function_address
    return library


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
