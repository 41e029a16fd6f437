"""Telling a grid file's format, from its first bytes where they show it, and else from its name or its text.

Each format's reader is imported only when it is needed, because h5py is slow to load.
"""

import re
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridFile
from hmmpetsc.readers.text import read_bytes, read_text

_NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURE = b"PK\x03\x04"
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_USER_BLOCK = 512
"""An HDF5 file may begin with this many bytes of its writer's own, as those of MATLAB do."""

_LINE_OF_A_DECK = re.compile(
    r"""
    ^[ \t]*+
    (?: /(?!/)                              # a slash that closes a record, and starts no comment
      | -?[.\d][^/\n]*+ /(?![\w/])          # numbers, and then a slash that is not that of a date or a fraction
      | \w[^/\n]*+ / [ \t]*+ (?:--|$)       # any record whose slash ends the line
      | INCLUDE\b )
    """,
    re.MULTILINE | re.IGNORECASE | re.VERBOSE,
)


def open_grid_file(path: Path) -> GridFile:
    """Open a file as NumPy, HDF5, GRDECL or CSV, whichever it is."""
    head = read_bytes(path, _HDF5_USER_BLOCK + len(_HDF5_SIGNATURE))
    if not head:
        raise InputError(f"{path}: the file is empty. Export it again.")
    suffix = path.suffix.lower()

    if head.startswith((_NPY_SIGNATURE, _ZIP_SIGNATURE)) or suffix in (".npy", ".npz"):
        from hmmpetsc.readers.grids.numpy_file import NpyFile, NpzFile

        is_archive = head.startswith(b"PK")  # An empty archive's signature shares only these letters.
        return NpzFile(path) if is_archive else NpyFile(path)

    is_hdf5 = head.startswith(_HDF5_SIGNATURE) or head[_HDF5_USER_BLOCK:] == _HDF5_SIGNATURE
    if is_hdf5 or suffix in (".h5", ".hdf5"):
        from hmmpetsc.readers.grids.hdf5_file import open_hdf5

        return open_hdf5(path)

    if is_deck(path):
        from hmmpetsc.readers.eclipse.grdecl import GrdeclFile

        return GrdeclFile(path)

    from hmmpetsc.readers.grids.csv_file import open_csv

    return open_csv(path)


def is_deck(path: Path) -> bool:
    """Whether a text file is in Eclipse's format rather than CSV."""
    suffix = path.suffix.lower()
    if suffix in (".grdecl", ".inc"):
        return True
    if suffix in (".csv", ".tsv"):
        return False
    text = read_text(path)
    # Looking for a slash first spares a large table the slower search.
    return "/" in text and _LINE_OF_A_DECK.search(text) is not None
