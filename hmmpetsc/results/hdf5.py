"""Writing arrays whose rows are spread over the ranks into one HDF5 file.

h5py is serial as most people have it. So rank 0 writes, and takes the other ranks' rows in pieces of bounded size.
"""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t
from numpy.typing import NDArray

from hmmpetsc.core.files import removed_on_failure
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.xdmf import Forms

PIECE_BYTES = 4 << 20


@dataclass(frozen=True)
class _Spread:
    """An array's form, and how many of its rows each rank has."""

    name: str
    dtype: np.dtype[Any]
    row_shape: tuple[int, ...]
    counts: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(self.counts), *self.row_shape)

    def pieces(self, rank: int) -> Iterator[slice]:
        length = max(1, PIECE_BYTES // max(1, self.dtype.itemsize * math.prod(self.row_shape)))
        count = self.counts[rank]
        return (slice(start, min(start + length, count)) for start in range(0, count, length))


class _PatientFile(io.FileIO):
    """Keeps a write error to itself until the end. HDF5 cannot close a file on a full disk, and crashes later."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and self.error is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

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
) -> Forms:
    """Collective. Returns the shape and type of each whole array."""
    spreads = _spreads(comm, arrays)
    private = comm.Dup()
    try:
        with collective_errors(comm):
            if comm.rank > 0:
                _send(private, spreads, arrays)
            else:
                pieces = _receive(private, spreads, arrays)
                try:
                    _write(path, attributes, spreads, pieces, user_block)
                except OSError:
                    for _ in pieces:  # The senders must get to the end to hear of the error.
                        pass
                    raise
    finally:
        private.Free()
    return {spread.name: (spread.shape, spread.dtype) for spread in spreads}


def _spreads(comm: MPI.Comm, arrays: Mapping[str, NDArray[Any]]) -> list[_Spread]:
    forms = comm.allgather({name: (array.shape, array.dtype.str) for name, array in arrays.items()})
    spreads = []
    for name in forms[0]:
        # A rank without rows need not know their form.
        filled = [form[name] for form in forms if form[name][0][0]] or [forms[0][name]]
        dtype = np.result_type(*{dtype for _, dtype in filled})
        spreads.append(_Spread(name, dtype, filled[0][0][1:], tuple(form[name][0][0] for form in forms)))
    return spreads


def _send(comm: MPI.Comm, spreads: Sequence[_Spread], arrays: Mapping[str, NDArray[Any]]) -> None:
    for spread in spreads:
        for piece in spread.pieces(comm.rank):
            # A synchronous send: rank 0 never holds pieces that it has not asked for.
            comm.Ssend([np.ascontiguousarray(arrays[spread.name][piece], spread.dtype), MPI.BYTE], 0)


def _receive(
    comm: MPI.Comm, spreads: Sequence[_Spread], arrays: Mapping[str, NDArray[Any]]
) -> Iterator[tuple[str, int, NDArray[Any]]]:
    """Each piece of each array, with the number of its first row."""
    for spread in spreads:
        start = 0
        for rank in range(comm.size):
            for piece in spread.pieces(rank):
                if rank == 0:
                    rows = np.ascontiguousarray(arrays[spread.name][piece], spread.dtype)
                else:
                    rows = np.empty((piece.stop - piece.start, *spread.row_shape), spread.dtype)
                    comm.Recv([rows, MPI.BYTE], rank)
                yield spread.name, start, rows
                start += len(rows)


def _write(
    path: Path,
    attributes: Mapping[str, Any],
    spreads: Sequence[_Spread],
    pieces: Iterator[tuple[str, int, NDArray[Any]]],
    user_block: int | None,
) -> None:
    with removed_on_failure(path), _PatientFile(path, "w+") as raw:
        with h5py.File(raw, "w", userblock_size=user_block) as file:
            file.attrs.update(attributes)
            datasets = _create(file, spreads)
            for name, start, rows in pieces:
                _write_rows(datasets[name], start, rows)
        if raw.error is not None:
            raise raw.error


def _create(file: h5py.File, spreads: Sequence[_Spread]) -> dict[str, Any]:
    """h5py's high-level calls would cost more than writing the arrays of a small run."""
    links, settings = h5p.create(h5p.LINK_CREATE), h5p.create(h5p.DATASET_CREATE)
    links.set_create_intermediate_group(True)
    settings.set_obj_track_times(False)  # Equal results make equal files.
    datasets = {}
    for spread in spreads:
        kind, space = h5t.py_create(spread.dtype, logical=True), h5s.create_simple(spread.shape)
        datasets[spread.name] = h5d.create(file.id, spread.name.encode(), kind, space, settings, links)
    return datasets


def _write_rows(dataset: Any, start: int, rows: NDArray[Any]) -> None:
    place = dataset.get_space()
    place.select_hyperslab((start, *(0,) * (rows.ndim - 1)), rows.shape)
    dataset.write(h5s.create_simple(rows.shape), place, rows)
