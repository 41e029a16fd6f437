"""Writing a file so that a reader, or a restart, sees all of it or none."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hmmpetsc.results.layout import PARTIAL


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed `write` does not say which file it was."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives another name to write under. A viewer that holds the old file open keeps the old file."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with naming(path):
            yield partial
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode())
        flush_to_disk(partial)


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
