"""Grids in NumPy's `.npy` and `.npz` files. Pickled objects are never loaded."""

import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy_format

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile, check_array_header, refused_if_damaged
from hmmpetsc.readers.grids.voxels import StoredArray

_DAMAGED = "the NumPy file is damaged or cut short"


class NpyFile(ArrayFile):
    """A `.npy` file. Its one array has no name of its own, so messages call it "the array"."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names = ("the array",)

    def stored_array(self, name: str) -> StoredArray:
        with refused_if_damaged(self.path, _DAMAGED), self.path.open("rb") as stream:
            return _read_npy(stream, str(self.path))


class NpzFile(ArrayFile):
    """A `.npz` file, which is a zip archive with a `.npy` file for each array."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with refused_if_damaged(path, _DAMAGED), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        self.names = tuple(member.removesuffix(".npy") for member in members if member.endswith(".npy"))
        if not self.names:
            raise InputError(f"{path}: this archive holds no NumPy array. If it is a workbook, save the sheet as CSV.")

    def stored_array(self, name: str) -> StoredArray:
        with (
            refused_if_damaged(self.path, _DAMAGED),
            zipfile.ZipFile(self.path) as archive,
            archive.open(f"{name}.npy") as stream,
        ):
            return _read_npy(stream, f"{self.path}: {name}")


def _read_npy(stream: IO[bytes], place: str) -> StoredArray:
    """Check the array's header, and only then read its data. A message begins with `place`."""
    version = npy_format.read_magic(stream)
    if version == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(stream)
    check_array_header(shape, dtype, place)
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)
