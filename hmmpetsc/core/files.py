"""Writing a file so that a reader, or a restart, sees all of it or none."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed `write` does not say which file it was."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def partial(path: Path) -> Path:
    """The name to write under. After the renaming, a viewer that holds the old file open keeps the old file."""
    return path.with_name(path.name + PARTIAL)


@contextmanager
def removed_on_failure(path: Path) -> Iterator[None]:
    try:
        with naming(path):
            yield
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


def write_text(path: Path, text: str, flush: bool = False) -> None:
    with removed_on_failure(partial(path)):
        partial(path).write_bytes(text.encode())
        if flush:
            flush_to_disk(partial(path))
        partial(path).replace(path)


def flush_to_disk(path: Path) -> None:
    """Make a file, or the names in a directory, survive the loss of the node."""
    # Some file systems cannot flush a directory, and a user may have removed a field file.
    with naming(path), suppress(OSError if path.is_dir() else FileNotFoundError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON of a value that may hold NumPy numbers and arrays."""
    return json.dumps(value, indent=indent, default=lambda item: item.tolist())
