"""What the formats that hold plain named arrays have in common.

Such a file does not say which of an array's axes is x, y or z, and it may hold a grid as one long list. The request's
`axes` and `shape` supply that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.stated_units import with_stated_unit
from hmmpetsc.readers.grids.voxels import GridRequest, StoredArray, Voxels, checked_axes
from hmmpetsc.readers.limits import check_voxels

_REAL_KINDS = "biuf"
"""NumPy's letters for flags, signed and unsigned integers, and floats."""


class ArrayFile(ABC):
    """A `GridFile` of plain arrays. A format gives their `names`, and reads one in `stored_array`."""

    names: tuple[str, ...]

    @abstractmethod
    def stored_array(self, name: str) -> StoredArray:
        """An array with the shape and the type that it has in the file."""

    def stated_unit(self, name: str) -> str:
        """The unit that the file gives an array. It is empty if there is none."""
        return ""

    def read(self, name: str, request: GridRequest) -> Voxels:
        """An array as (i, j, k). If the file also has one named ACTNUM, that says which cells are active."""
        stored = self.stored_array(name)
        values, notices = _arrange_as_ijk(stored, request)
        voxels = with_stated_unit(Voxels(values, notices=notices), name, self.stated_unit(name), request)
        actnum_names = [other for other in self.names if other.lower() == "actnum" and other != name]
        if not actnum_names:
            return voxels
        stored_actnum = self.stored_array(actnum_names[0])
        if stored_actnum.shape != stored.shape:
            raise InputError(
                f"{request.path}: {actnum_names[0]} has shape {stored_actnum.shape}, "
                f"but {name} has {stored.shape}. Save them alike."
            )
        actnum, _ = _arrange_as_ijk(stored_actnum, request)
        return replace(voxels, active=actnum > 0)


def check_array_header(shape: tuple[int, ...], dtype: np.dtype[np.generic], place: str) -> None:
    """Refuse an array that is too large or holds no real numbers, before its data take any memory."""
    if dtype.kind not in _REAL_KINDS:
        raise InputError(f"{place}: holds values of type {dtype}. Save real numbers.")
    check_voxels(shape, place)


@contextmanager
def refused_if_damaged(path: Path, fault: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message. They each raise errors of many kinds."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: {fault} ({error}). Save it again.") from None


def _arrange_as_ijk(array: StoredArray, request: GridRequest) -> tuple[StoredArray, tuple[str, ...]]:
    """The array with the three axes (i, j, k), and a notice if the order of its values was assumed."""
    array, notices = _with_requested_shape(array, request)
    if array.ndim > 3:
        raise InputError(f"{request.path}: an array of shape {array.shape} is no grid. Give one value for each cell.")
    if array.ndim == 1 and request.shape is None and request.axes is None:
        raise InputError(f"{request.path}: {array.size:,} values stand in one list. Give `shape`, the grid's cells.")
    axes = checked_axes(request, array.ndim)
    for letter in "xyz":
        if letter not in axes:
            axes += letter
            array = array[..., np.newaxis]
    return array.transpose([axes.index(letter) for letter in "xyz"]), notices


def _with_requested_shape(array: StoredArray, request: GridRequest) -> tuple[StoredArray, tuple[str, ...]]:
    """The array folded into the request's `shape`, and a notice if the order of its values was assumed."""
    if request.shape is None or array.shape == tuple(request.shape):
        return array, ()
    shape = tuple(request.shape)
    check_voxels(shape, request.path)
    if array.size != math.prod(shape):
        raise InputError(
            f"{request.path}: holds {array.size:,} values, but shape = {list(shape)} needs {math.prod(shape):,}. "
            "Correct `shape` or the file."
        )
    # Axes of length 1 say nothing of the order of the values.
    stored_lengths = [length for length in array.shape if length > 1]
    requested_lengths = [length for length in shape if length > 1]
    gains_axes = len(stored_lengths) < len(requested_lengths)
    if not gains_axes and stored_lengths != requested_lengths:
        raise InputError(
            f"{request.path}: the array has shape {list(array.shape)}, not {list(shape)}. "
            "Leave `shape` out, and name the array's axes in `axes`."
        )
    if gains_axes and request.axes is None:
        notice = f"{request.path}: the values are taken with x running fastest. Give `axes` for another order."
        return array.reshape(shape, order="F"), (notice,)
    return array.reshape(shape, order="C"), ()
