"""Grids in NumPy's `.npy` and `.npz` files. Pickled objects are never loaded."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile
from hmmpetsc.readers.grids.voxels import check_numeric


class NpyFile(ArrayFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.names = ("the array",)

    def array(self, name: str) -> NDArray[Any]:
        with _intact(self.path), self.path.open("rb") as stream:
            return _read(stream, str(self.path))


class NpzFile(ArrayFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        with _intact(path), zipfile.ZipFile(path) as archive:
            self.names = tuple(name[:-4] for name in archive.namelist() if name.endswith(".npy"))
        if not self.names:
            raise InputError(f"{path}: this archive holds no NumPy array. If it is a workbook, save the sheet as CSV.")

    def array(self, name: str) -> NDArray[Any]:
        with _intact(self.path), zipfile.ZipFile(self.path) as archive, archive.open(f"{name}.npy") as stream:
            return _read(stream, f"{self.path}: {name}")


def _read(stream: IO[bytes], place: str) -> NDArray[Any]:
    header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    check_numeric(shape, dtype, place)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


@contextmanager
def _intact(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each raise kinds of their own.
        raise InputError(f"{path}: the NumPy file is damaged or cut short ({error}). Save it again.") from None
