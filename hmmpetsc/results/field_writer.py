"""Writing a field file. `field_file` describes the format."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.files import partial_path
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.field_file import CELL_FORMAT, CELLS, CORNERS, MESH_FORMAT, POINTS, FieldFileOutline, padded_name
from hmmpetsc.results.hdf5 import write_arrays
from hmmpetsc.simulation.records import Snapshot

_VECTOR_2D = (2,)
_TENSOR_2D = (2, 2)


def write_field_file(comm: MPI.Comm, path: Path, snapshot: Snapshot, fingerprint: str) -> FieldFileOutline:
    """Collective. Write every rank's part of the snapshot into one file, which appears only when it is whole."""
    attributes = {
        "format_version": MESH_FORMAT if snapshot.corners is None else CELL_FORMAT,
        "time": float(snapshot.time),
        "fingerprint": fingerprint,
    }
    arrays = {POINTS: snapshot.points, CELLS: snapshot.cells, **snapshot.fields}
    if snapshot.corners is not None:
        arrays[CORNERS] = snapshot.corners
    for name, values in snapshot.fields.items():
        # ParaView draws arrows and stream lines only of vectors with three components.
        if values.shape[1:] in (_VECTOR_2D, _TENSOR_2D):
            arrays[padded_name(name)] = _padded_to_3d(values)

    datasets = write_arrays(comm, partial_path(path), attributes, arrays)
    with collective_errors(comm):
        if comm.rank == 0:
            partial_path(path).replace(path)
    return FieldFileOutline(path, snapshot.time, datasets)


def _padded_to_3d(values: NDArray[Any]) -> NDArray[Any]:
    """From (n, 2) to (n, 3), or from (n, 2, 2) to (n, 3, 3), with zeros."""
    if values.shape[1:] == _VECTOR_2D:
        vectors = np.zeros((len(values), 3), values.dtype)
        vectors[:, :2] = values
        return vectors
    tensors = np.zeros((len(values), 3, 3), values.dtype)
    tensors[:, :2, :2] = values
    return tensors
