"""Checkpoints: all that a restart needs, in one HDF5 file whose order does not depend on the ranks.

The file's first 512 bytes, which HDF5 leaves to its user, are a seal: the file's length and the CRC-32 of all the rest.
So damage anywhere in the file is found before HDF5 reads any of it.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from numpy.typing import NDArray

from hmmpetsc import __version__
from hmmpetsc.core.files import flush_to_disk, partial_path, remove_files, replacing
from hmmpetsc.core.tags import Tagged
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.hdf5 import PIECE_BYTES, write_arrays
from hmmpetsc.results.json_text import to_json
from hmmpetsc.simulation.records import RestartState

FORMAT_VERSION = 3
"""The format of a checkpoint. A release opens every earlier one. After the seal, a file holds

    attribute format_version    this number
    attribute program_version   the release that wrote it
    attribute mark              the `CheckpointHeader`, as JSON
    attribute scalars           the `simulation.stored.StoredScalars` with those of the scale, as JSON
    attribute case              the text of case.toml
    datasets state/NAME         the arrays of the scale: see `simulation.coarse.stored` and `simulation.fine.loop`

Version 1 lacks the array `saturation`. `simulation.stored` works that out. Versions 1 and 2 lack the scalars
`method_of_0_1_0` and `calibration`, and their runs go on as they began: uncalibrated, with each base cell's own rock.
"""

_HEADER_ATTRIBUTE = "mark"
_STATE_GROUP = "state"
_SEAL_BYTES = 512
_CHECKPOINTS_KEPT = 2
"""The older one is there to fall back on if the newer one is damaged."""


@dataclass(frozen=True)
class CheckpointHeader(Tagged):
    """Where a run stands: what a restart must know beside the simulation's own state."""

    time: float
    """The simulated time, in s."""
    steps: int
    field_file_count: int
    """How many field files had been written. A restart removes any later ones."""
    fingerprint: str
    """The digest of all in the case that must stay the same for the checkpoint to fit."""
    wall_seconds: Mapping[str, float]
    """The wall time so far, as `total` and by stage."""
    grid_digests: Mapping[str, str] = field(default_factory=dict)
    """`CheckedCase.grid_digests`, since the case's text does not show what its files held."""
    late_changes: Sequence[Mapping[str, Any]] = field(default_factory=list)
    """Each `tasks.changed_case.LateChange` so far."""
    warnings: Sequence[str] = field(default_factory=list)
    """Those that the steps so far have drawn."""

    TAGS = {
        "time": "time",
        "steps": "steps",
        "field_file_count": "field_files",
        "fingerprint": "fingerprint",
        "wall_seconds": "wall_seconds",
        "grid_digests": "grid_digests",
        "late_changes": "late_changes",
        "warnings": "warnings",
    }


class CheckpointFile:
    """An open checkpoint, of which each rank reads the rows that it wants. It is a `StoredState`.

    `header` and `scalars` stay valid after it is closed.
    """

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
        self.format_version = int(attributes["format_version"])
        self.header = CheckpointHeader.from_record(json.loads(attributes[_HEADER_ATTRIBUTE]))
        self.scalars: Mapping[str, Any] = json.loads(attributes["scalars"])
        self.case_text: str = attributes["case"]

    def length(self, name: str) -> int:
        """The number of rows that one of the state's arrays has, over all ranks."""
        return len(self._file[_STATE_GROUP][name])

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """Read the rows from `start` up to `stop` of one of the state's arrays."""
        return self._file[_STATE_GROUP][name][start:stop]

    def close(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class CheckpointSearch:
    """What was found among the checkpoints of a folder."""

    newest_whole: Path | None = None
    damaged: tuple[Path, ...] = ()
    """The damaged ones that are newer than that, newest first."""


def write_checkpoint(comm: MPI.Comm, path: Path, state: RestartState, header: CheckpointHeader, case_text: str) -> None:
    """Collective. Write the file under a temporary name. It becomes `path` when rank 0 calls `commit_checkpoint`.

    The two are apart because committing waits for the disk, which the run need not do.
    """
    attributes = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        _HEADER_ATTRIBUTE: to_json(header.to_record()),
        "scalars": to_json(dict(state.scalars)),
        "case": case_text,
    }
    arrays = {f"{_STATE_GROUP}/{name}": rows for name, rows in state.arrays.items()}
    write_arrays(comm, partial_path(path), attributes, arrays, user_block=_SEAL_BYTES)


def commit_checkpoint(path: Path) -> None:
    """Seal, flush and rename a written checkpoint. The oldest one is removed only when this one is safe on the disk."""
    with replacing(path) as temporary:
        with temporary.open("r+b") as file:
            seal = _compute_seal(file)
            file.seek(0)
            file.write(seal)
        flush_to_disk(temporary)
    flush_to_disk(path.parent)
    oldest_first = layout.numbered_files(path.parent)
    remove_files(oldest_first[:-_CHECKPOINTS_KEPT])


def search_checkpoints(folder: Path) -> CheckpointSearch:
    """Go through the checkpoints of a results folder from the newest, until one is whole."""
    damaged: list[Path] = []
    for path in reversed(layout.numbered_files(folder / layout.CHECKPOINTS)):
        if is_whole(path):
            return CheckpointSearch(path, tuple(damaged))
        damaged.append(path)
    return CheckpointSearch(None, tuple(damaged))


def is_whole(path: Path) -> bool:
    """Whether a checkpoint's seal matches the rest of the file. This reads all of it."""
    with path.open("rb") as file:
        stored_seal = file.read(_SEAL_BYTES)
        return stored_seal == _compute_seal(file)


def _compute_seal(file: BinaryIO) -> bytes:
    file.seek(_SEAL_BYTES)
    checksum = 0
    while piece := file.read(PIECE_BYTES):
        checksum = zlib.crc32(piece, checksum)
    length = file.tell()
    text = f"hmmpetsc checkpoint\nbytes {length}\ncrc32 {checksum:08x}\n"
    return text.encode().ljust(_SEAL_BYTES, b"\0")
