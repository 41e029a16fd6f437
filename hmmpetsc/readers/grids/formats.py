"""Telling a grid file's format, from its first bytes where they show it. Each reader is imported when it is needed."""

import re
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridFile
from hmmpetsc.readers.text import read_bytes, read_text

# A line that a slash ends, one that starts with a slash or with numbers before one, or an INCLUDE.
_CLOSED_RECORD = re.compile(
    r"^[ \t]*+(?:/(?!/)|-?[.\d][^/\n]*+/(?![\w/])|\w[^/\n]*+/[ \t]*+(?:--|$)|INCLUDE\b)", re.MULTILINE | re.IGNORECASE
)


def open_grid_file(path: Path) -> GridFile:
    head, suffix = read_bytes(path, 520), path.suffix.lower()
    if not head:
        raise InputError(f"{path}: the file is empty. Export it again.")
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04")) or suffix in (".npy", ".npz"):
        from hmmpetsc.readers.grids.numpy_file import NpyFile, NpzFile

        return NpzFile(path) if head.startswith(b"PK") else NpyFile(path)
    if b"\x89HDF" in (head[:4], head[512:516]) or suffix in (".h5", ".hdf5"):
        from hmmpetsc.readers.grids.hdf5_file import open_hdf5

        return open_hdf5(path)
    if is_deck(path):
        from hmmpetsc.readers.eclipse.grdecl import GrdeclFile

        return GrdeclFile(path)
    from hmmpetsc.readers.grids.csv_file import open_csv

    return open_csv(path)


def is_deck(path: Path) -> bool:
    """Whether a text file is in Eclipse's format rather than a table."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv", ".grdecl", ".inc"):
        return suffix in (".grdecl", ".inc")
    text = read_text(path)
    return "/" in text and _CLOSED_RECORD.search(text) is not None
