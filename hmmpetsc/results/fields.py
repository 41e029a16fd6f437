"""The field files, one per output time."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.files import partial
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.hdf5 import write_arrays
from hmmpetsc.results.xdmf import VIEW, Entry
from hmmpetsc.simulation.records import Snapshot

FORMAT_VERSION = 1


def write_fields(comm: MPI.Comm, path: Path, snapshot: Snapshot, fingerprint: str) -> Entry:
    """Collective."""
    arrays = {"points": snapshot.points, "cells": snapshot.cells, **snapshot.fields}
    for name, values in snapshot.fields.items():
        if values.shape[1:] in ((2,), (2, 2)):
            arrays[f"{VIEW}/{name}"] = _in_three_dimensions(values)
    attributes = {"format_version": FORMAT_VERSION, "time": float(snapshot.time), "fingerprint": fingerprint}
    forms = write_arrays(comm, partial(path), attributes, arrays)
    with collective_errors(comm):
        if comm.rank == 0:
            partial(path).replace(path)
    return Entry(path, snapshot.time, forms)


def _in_three_dimensions(values: NDArray[Any]) -> NDArray[Any]:
    """ParaView draws arrows and stream lines only of vectors with three components."""
    padded = np.zeros((len(values), *(3,) * (values.ndim - 1)), values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
