"""Writing arrays whose rows are spread over the ranks into one HDF5 file.

Most installations of h5py cannot write in parallel. So rank 0 writes, and takes the other ranks' rows in pieces of
bounded size. No rank ever holds a whole array.
"""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t
from numpy.typing import NDArray

from hmmpetsc.core.files import removed_on_failure
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.field_file import ShapesAndTypes

PIECE_BYTES = 4 << 20
"""The most that one message carries, unless a single row is longer."""


class _RankPart(NamedTuple):
    """What one rank tells the others of its rows of an array."""

    row_count: int
    row_shape: tuple[int, ...]
    dtype: str


@dataclass(frozen=True)
class _DistributedArray:
    """An array whose rows lie on the ranks, in rank order."""

    name: str
    dtype: np.dtype[Any]
    row_shape: tuple[int, ...]
    row_counts: tuple[int, ...]
    """How many rows each rank has."""
    own_rows: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(self.row_counts), *self.row_shape)

    def piece_ranges(self, rank: int) -> Iterator[slice]:
        """How a rank's rows are cut into messages."""
        row_bytes = max(1, self.dtype.itemsize * math.prod(self.row_shape))
        rows_per_piece = max(1, PIECE_BYTES // row_bytes)
        row_count = self.row_counts[rank]
        for start in range(0, row_count, rows_per_piece):
            yield slice(start, min(start + rows_per_piece, row_count))

    def own_piece(self, piece_range: slice) -> NDArray[Any]:
        return np.ascontiguousarray(self.own_rows[piece_range], self.dtype)


class _Piece(NamedTuple):
    """Some rows on their way into the file."""

    name: str
    first_row: int
    """Their place in the whole array."""
    rows: NDArray[Any]


class _DeferredErrorFile(io.FileIO):
    """A file that hides a write error from HDF5, and keeps the first one in `error`.

    HDF5 cannot close a file on a full disk, and crashes later. So it is told that every write has succeeded.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        all_bytes = memoryview(data).cast("B")
        unwritten = all_bytes
        try:
            while unwritten and self.error is None:
                written_count = super().write(unwritten)
                unwritten = unwritten[written_count:]
        except OSError as error:
            self.error = error
        return len(all_bytes)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def write_arrays(
    comm: MPI.Comm,
    path: Path,
    attributes: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
    user_block: int | None = None,
) -> ShapesAndTypes:
    """Collective. Write one file, and return the shape and the type of each whole array.

    attributes   of the file. Rank 0's are written
    arrays       this rank's rows of each dataset, by its name. Every rank gives the same names. "a/b" makes a group a
    user_block   how many bytes at the file's start HDF5 leaves free

    If the writing fails, the file is removed and every rank raises the OSError.
    """
    distributed = _distributed_arrays(comm, arrays)
    # On a communicator of their own, the pieces cannot be taken for a caller's messages.
    private_comm = comm.Dup()
    try:
        with collective_errors(comm):
            if comm.rank == 0:
                pieces = _receive_pieces(private_comm, distributed)
                try:
                    _write_file(path, attributes, distributed, pieces, user_block)
                except OSError:
                    # The senders must get to the end to hear of the error.
                    _discard(pieces)
                    raise
            else:
                _send_pieces(private_comm, distributed)
    finally:
        private_comm.Free()
    return {array.name: (array.shape, array.dtype) for array in distributed}


def _distributed_arrays(comm: MPI.Comm, arrays: Mapping[str, NDArray[Any]]) -> list[_DistributedArray]:
    """Collective. Agree on each array's shape and type. The list is in rank 0's order on every rank."""
    own_parts = {name: _RankPart(len(rows), rows.shape[1:], rows.dtype.str) for name, rows in arrays.items()}
    parts_by_rank = comm.allgather(own_parts)
    distributed = []
    for name in parts_by_rank[0]:
        parts = [parts_of_rank[name] for parts_of_rank in parts_by_rank]
        # A rank without rows need not know their shape or type. If no rank has any, rank 0 decides.
        deciding = [part for part in parts if part.row_count > 0] or [parts[0]]
        dtype = np.result_type(*{part.dtype for part in deciding})
        row_counts = tuple(part.row_count for part in parts)
        distributed.append(_DistributedArray(name, dtype, deciding[0].row_shape, row_counts, arrays[name]))
    return distributed


def _send_pieces(comm: MPI.Comm, arrays: Sequence[_DistributedArray]) -> None:
    for array in arrays:
        for piece_range in array.piece_ranges(comm.rank):
            # The send is synchronous, so that rank 0 never holds pieces that it has not asked for.
            comm.Ssend([array.own_piece(piece_range), MPI.BYTE], dest=0)


def _receive_pieces(comm: MPI.Comm, arrays: Sequence[_DistributedArray]) -> Iterator[_Piece]:
    """On rank 0: each piece of each array, its own too. A piece is received only when it is asked for."""
    for array in arrays:
        first_row = 0
        for rank in range(comm.size):
            for piece_range in array.piece_ranges(rank):
                rows = _rows_from_rank(comm, array, rank, piece_range)
                yield _Piece(array.name, first_row, rows)
                first_row += len(rows)


def _rows_from_rank(comm: MPI.Comm, array: _DistributedArray, rank: int, piece_range: slice) -> NDArray[Any]:
    if rank == 0:
        return array.own_piece(piece_range)
    row_count = piece_range.stop - piece_range.start
    rows = np.empty((row_count, *array.row_shape), array.dtype)
    comm.Recv([rows, MPI.BYTE], source=rank)
    return rows


def _discard(pieces: Iterator[_Piece]) -> None:
    for _ in pieces:
        pass


def _write_file(
    path: Path,
    attributes: Mapping[str, Any],
    arrays: Sequence[_DistributedArray],
    pieces: Iterator[_Piece],
    user_block: int | None,
) -> None:
    with removed_on_failure(path), _DeferredErrorFile(path, "w+") as raw_file:
        with h5py.File(raw_file, "w", userblock_size=user_block) as file:
            file.attrs.update(attributes)
            datasets = _create_datasets(file, arrays)
            for piece in pieces:
                _write_piece(datasets[piece.name], piece)
        if raw_file.error is not None:
            raise raw_file.error


def _create_datasets(file: h5py.File, arrays: Sequence[_DistributedArray]) -> dict[str, h5d.DatasetID]:
    """This uses h5py's low-level calls. The high-level ones would cost more than writing the arrays of a small run."""
    link_settings = h5p.create(h5p.LINK_CREATE)
    link_settings.set_create_intermediate_group(True)
    dataset_settings = h5p.create(h5p.DATASET_CREATE)
    # Without time stamps, equal results make equal files.
    dataset_settings.set_obj_track_times(False)

    datasets = {}
    for array in arrays:
        datatype = h5t.py_create(array.dtype, logical=True)
        dataspace = h5s.create_simple(array.shape)
        name = array.name.encode()
        datasets[array.name] = h5d.create(file.id, name, datatype, dataspace, dataset_settings, link_settings)
    return datasets


def _write_piece(dataset: h5d.DatasetID, piece: _Piece) -> None:
    start = [0] * piece.rows.ndim
    start[0] = piece.first_row
    place_in_file = dataset.get_space()
    place_in_file.select_hyperslab(tuple(start), piece.rows.shape)
    place_in_memory = h5s.create_simple(piece.rows.shape)
    dataset.write(place_in_memory, place_in_file, piece.rows)
