"""The format of a field file, which holds the mesh and its fields at one output time.

This module needs no MPI, so that results can be read without it. `field_writer` writes the files.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hmmpetsc.core.hdf5_reading import open_for_reading
from hmmpetsc.errors import InputError

MESH_FORMAT = 1
"""The format of the coarse scale. With n vertices and m cells in d dimensions, an HDF5 file of version 1 holds

    attributes    format_version, time (in s), and the case's fingerprint
    points        (n, d), in m
    cells         (m, d + 1): the vertices of each simplex, counted from 0
    NAME          (n,), (n, d) or (n, d, d): each field of the `Snapshot`, in SI
    view/NAME     (n, 3) or (n, 3, 3): only in 2D, each vector or tensor field once more, padded with zeros
"""
CELL_FORMAT = 2
"""The format of the fine scale. The fields are those of n active cells, and it differs from version 1 in these:

    points        (n, d), in m: the cells' centres
    corners       (k, d), in m
    cells         (n, 2^d): the corners of each cell, counted from 0, in the order of VTK
"""

POINTS = "points"
CELLS = "cells"
CORNERS = "corners"
_PADDED_GROUP = "view"

ShapesAndTypes = Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]
"""The shape and the type of each dataset in a file, by its name."""


@dataclass(frozen=True)
class FieldFileOutline:
    """What a field file holds, without the values. It is all that the index for ParaView needs."""

    path: Path
    time: float
    datasets: ShapesAndTypes


def padded_name(name: str) -> str:
    """The dataset that holds a 2D vector or tensor field in three dimensions."""
    return f"{_PADDED_GROUP}/{name}"


def is_field(name: str) -> bool:
    """Whether a name in a field file is that of a field, and not of the mesh or of the padded copies."""
    first_part = name.partition("/")[0]
    return name not in (POINTS, CELLS, CORNERS) and first_part != _PADDED_GROUP


def open_field_file(path: Path) -> h5py.File:
    """Open the file for reading. Raises InputError if it is damaged, or of a later release."""
    try:
        file = open_for_reading(path)
    except OSError as error:
        raise InputError(f"{path}: this field file is damaged ({error}). Restore or remove it") from error
    if "format_version" not in file.attrs:
        file.close()
        raise InputError(f"{path}: this is no field file of hmmpetsc. Restore or remove it")
    if file.attrs["format_version"] > CELL_FORMAT:
        file.close()
        raise InputError(f"{path}: a later release wrote this field file, in a format of its own. Upgrade hmmpetsc")
    return file


def time_of(file: h5py.File) -> float:
    """The output time of an open field file, in s."""
    return float(file.attrs["time"])


def read_outline(path: Path) -> FieldFileOutline:
    """Read the time of a field file, and the shapes and types of its datasets."""
    with open_field_file(path) as file:
        names = [name for name in file if name != _PADDED_GROUP]
        names += [padded_name(name) for name in file.get(_PADDED_GROUP, ())]
        datasets = {name: (file[name].shape, file[name].dtype) for name in names}
        return FieldFileOutline(path, time_of(file), datasets)
