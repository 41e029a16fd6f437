"""Checkpoints: a `State` in one HDF5 file, in an order that does not depend on the ranks.

The file's first 512 bytes, which HDF5 leaves to its user, are a seal: the length and the CRC-32 of all the rest. So
damage anywhere in the file is found before HDF5 reads any of it.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from numpy.typing import NDArray

from hmmpetsc import __version__
from hmmpetsc.core.files import flush_to_disk, partial, removed_on_failure, to_json
from hmmpetsc.core.tags import Tagged
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.folder import remove
from hmmpetsc.results.hdf5 import PIECE_BYTES, write_arrays
from hmmpetsc.simulation.records import RestartState

FORMAT_VERSION = 1
KEPT = 2
_SEAL_BYTES = 512


@dataclass(frozen=True)
class CheckpointHeader(Tagged):
    """Where a run stands, beside the simulation's own state."""

    time: float
    steps: int
    field_files: int
    fingerprint: str
    wall_seconds: Mapping[str, float]

    TAGS = {
        "time": "time",
        "steps": "steps",
        "field_files": "field_files",
        "fingerprint": "fingerprint",
        "wall_seconds": "wall_seconds",
    }


class CheckpointFile:
    """An open checkpoint, of which each rank reads the rows that it wants."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = h5py.File(path, "r")
        attributes = dict(self._file.attrs)
        if attributes["format_version"] > FORMAT_VERSION:
            self.close()
            raise InputError(
                f"{path}: hmmpetsc {attributes['program_version']} wrote this checkpoint, in a format that "
                f"hmmpetsc {__version__} does not know. Upgrade hmmpetsc"
            )
        self.mark = CheckpointHeader.from_record(json.loads(attributes["mark"]))
        self.scalars: Mapping[str, Any] = json.loads(attributes["scalars"])

    def length(self, name: str) -> int:
        return len(self._file["state"][name])

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        return self._file["state"][name][start:stop]

    def close(self) -> None:
        self._file.close()


def write_checkpoint(comm: MPI.Comm, path: Path, state: RestartState, mark: CheckpointHeader, case: str) -> None:
    """Collective. The file is no checkpoint until rank 0 has called `commit`."""
    attributes = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "mark": to_json(mark.to_record()),
        "scalars": to_json(dict(state.scalars)),
        "case": case,
    }
    arrays = {f"state/{name}": array for name, array in state.arrays.items()}
    write_arrays(comm, partial(path), attributes, arrays, user_block=_SEAL_BYTES)


def commit(path: Path) -> None:
    """Seal, flush and rename. The oldest checkpoint goes only when the new one is safe on the disk."""
    with removed_on_failure(partial(path)):
        with partial(path).open("r+b") as file:
            seal = _seal_of(file)
            file.seek(0)
            file.write(seal)
        flush_to_disk(partial(path))
        partial(path).replace(path)
    flush_to_disk(path.parent)
    remove(layout.numbered(path.parent)[:-KEPT])


def newest_whole(folder: Path) -> tuple[Path | None, list[Path]]:
    """The newest whole checkpoint, and the damaged ones that are newer."""
    damaged: list[Path] = []
    for path in reversed(layout.numbered(folder / layout.CHECKPOINTS)):
        if is_whole(path):
            return path, damaged
        damaged.append(path)
    return None, damaged


def is_whole(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(_SEAL_BYTES) == _seal_of(file)


def _seal_of(file: BinaryIO) -> bytes:
    file.seek(_SEAL_BYTES)
    checksum = 0
    while piece := file.read(PIECE_BYTES):
        checksum = zlib.crc32(piece, checksum)
    return f"hmmpetsc checkpoint\nbytes {file.tell()}\ncrc32 {checksum:08x}\n".encode().ljust(_SEAL_BYTES, b"\0")
