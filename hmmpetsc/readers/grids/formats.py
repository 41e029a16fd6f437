"""Telling a grid file's format, from its first bytes where they show it, and else from its name or its text.

The readers of binary files and of decks are imported only when they are needed, because they are slow to load.
"""

import re
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.csv_file import open_csv
from hmmpetsc.readers.grids.esri_file import EsriFile, is_esri_raster
from hmmpetsc.readers.grids.gslib_file import open_gslib
from hmmpetsc.readers.grids.gslib_header import variable_count
from hmmpetsc.readers.grids.voxels import GridFile
from hmmpetsc.readers.text import read_beginning, read_bytes, read_text

_NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURE = b"PK\x03\x04"
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_USER_BLOCK = 512
"""An HDF5 file may begin with this many bytes of its writer's own, as those of MATLAB do."""

_DECK_SUFFIXES = (".grdecl", ".inc")
_HEAD_OF_A_GRASS_RASTER = re.compile(r"^north:.*\nsouth:", re.MULTILINE | re.IGNORECASE)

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
    """Open a file as NumPy, HDF5, an ESRI raster, GSLIB, GRDECL or CSV, whichever it is."""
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

    if suffix not in _DECK_SUFFIXES:
        # The header of each of these would pass for the title of a CSV file.
        beginning = read_beginning(path)
        if is_esri_raster(beginning):
            return EsriFile(path)
        if count := variable_count(beginning):
            return open_gslib(path, count)
        if _HEAD_OF_A_GRASS_RASTER.search(beginning):
            raise InputError(f"{path}: this is a raster in the format of GRASS. Export it as an ESRI ASCII grid.")

    if is_deck(path):
        from hmmpetsc.readers.eclipse.grdecl import GrdeclFile

        return GrdeclFile(path)

    return open_csv(path)


def is_deck(path: Path) -> bool:
    """Whether a text file is in Eclipse's format rather than CSV."""
    suffix = path.suffix.lower()
    if suffix in _DECK_SUFFIXES:
        return True
    if suffix in (".csv", ".tsv"):
        return False
    text = read_text(path)
    # Looking for a slash first spares a large table the slower search.
    return "/" in text and _LINE_OF_A_DECK.search(text) is not None
