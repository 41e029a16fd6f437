"""Writing a file so that a reader, or a restart, sees all of it or none.

The file is written under a temporary name and then renamed, which replaces an older file in one step. A viewer that
holds the older file open keeps reading that one.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""


def partial_path(path: Path) -> Path:
    """Return the temporary name under which `path` is written."""
    return path.with_name(path.name + PARTIAL)


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Put `path` into any OSError that the block raises, because a failed `write` does not say which file it was."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        raise OSError(error.errno, reason, str(path)) from error


@contextmanager
def removed_on_failure(path: Path) -> Iterator[None]:
    """Remove the file that the block writes if the block fails or is interrupted. An OSError names the file."""
    try:
        with errors_naming(path):
            yield
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give the block a temporary path to write to. If the block ends well, that file takes the place of `path`."""
    temporary = partial_path(path)
    with removed_on_failure(temporary):
        yield temporary
        temporary.replace(path)


def replace_text(path: Path, text: str, flush: bool = False) -> None:
    """Write a whole file in UTF-8. With `flush`, its content is on the disk before it takes the older file's place."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())
        if flush:
            flush_to_disk(temporary)


def remove_files(paths: Iterable[Path]) -> None:
    """Remove files in the given order. One that is gone already is no error."""
    for path in paths:
        path.unlink(missing_ok=True)


def flush_to_disk(path: Path) -> None:
    """Make a file, or the names in a directory, survive the loss of the node."""
    # Some file systems cannot flush a directory, and a user may have removed a field file.
    harmless_error = OSError if path.is_dir() else FileNotFoundError
    with errors_naming(path), suppress(harmless_error):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
