"""Writing a file so that a reader, or a restart, sees all of it or none.

The file is written under a temporary name and then renamed, which replaces an older file in one step. A viewer that
holds the older file open keeps reading that one.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""


def partial(path: Path) -> Path:
    """Return the temporary name under which `path` is written."""
    return path.with_name(path.name + PARTIAL)


@contextmanager
def naming(path: Path) -> Iterator[None]:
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
        with naming(path):
            yield
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


def write_text(path: Path, text: str, flush: bool = False) -> None:
    """Write a whole file in UTF-8. With `flush`, its content is on the disk before it takes the older file's place."""
    temporary = partial(path)
    with removed_on_failure(temporary):
        temporary.write_bytes(text.encode())
        if flush:
            flush_to_disk(temporary)
        temporary.replace(path)


def flush_to_disk(path: Path) -> None:
    """Make a file, or the names in a directory, survive the loss of the node."""
    # Some file systems cannot flush a directory, and a user may have removed a field file.
    harmless_error = OSError if path.is_dir() else FileNotFoundError
    with naming(path), suppress(harmless_error):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def to_json(value: object, indent: int | None = None) -> str:
    """Return the JSON text of a value that may hold NumPy numbers and arrays."""
    return json.dumps(value, indent=indent, default=lambda item: item.tolist())
