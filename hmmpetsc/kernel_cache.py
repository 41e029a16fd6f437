"""Makes numba's cache on disk quick to load, safe for many processes, and usable in a read-only installation."""

import fcntl
import functools
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any


def location() -> Path | None:
    """The first of the places that numba tries that can be written."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    places = [*([Path(chosen)] if chosen else []), Path(__file__).parent / "__pycache__", user]
    return next(filter(_is_writable, places), None)


@functools.cache
def prepare() -> None:
    """Call this before the first kernel is defined."""
    from numba.core import caching, config

    if location() is None:
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()
        config.reload_config()
    # Two processes that save two signatures of a kernel at once give both the same file, and later run the wrong one.
    cache: Any = caching.Cache
    cache.save_overload = _locked(cache.save_overload, fcntl.LOCK_EX)
    cache.load_overload = _locked(_without_compiler(cache.load_overload), fcntl.LOCK_SH)


def depend_on_imports(kernel: Any) -> None:
    """numba renews a kernel when its own file changes. Do so too when a file changes whose kernels it has built in."""
    imported = [each for each in kernel.py_func.__globals__.values() if type(each) is type(kernel)]
    with suppress(AttributeError):  # Compilation is switched off.
        stamps = {each._cache._cache_file._source_stamp for each in imported if each.__module__ != kernel.__module__}
        index = kernel._cache._cache_file
        index._source_stamp = (index._source_stamp, *sorted(stamps, key=repr))


def _locked(method: Callable[..., Any], mode: int) -> Callable[..., Any]:
    def call(cache: Any, *arguments: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError):  # The file system may have no locks.
                lock = stack.enter_context(open(os.path.join(cache.cache_path, "kernels.lock"), "a+b"))
                fcntl.flock(lock, mode)
            with suppress(OSError):  # A full disk costs a compilation, not the run.
                return method(cache, *arguments)
        return None

    return call


def _without_compiler(load: Callable[..., Any]) -> Callable[..., Any]:
    """Before it loads a kernel, numba imports all that it could compile. Machine code needs only its symbols."""

    def call(cache: Any, signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys
        from numba.cpython import hashing  # noqa: F401 (defines symbols)

        context.refresh = lambda: rtsys.initialize(context)
        try:
            return load(cache, signature, context)
        finally:
            del context.refresh

    return call


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> str:
    """Cached kernels are code, so nobody else may be able to write there."""
    folder = Path(tempfile.gettempdir(), f"hmmpetsc-kernels-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="hmmpetsc-kernels-")
