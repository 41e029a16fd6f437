"""What a user asks of a grid file, and what the reader of each format hands back."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.limits import check_voxels


@dataclass(frozen=True)
class GridRequest:
    """`scale` is the factor from the file's unit to SI. `minimum`, `origin` and `size` are in SI."""

    path: Path
    key: str | None = None
    default_key: str | None = None
    scale: float | None = None
    shape: tuple[int, ...] | None = None
    axes: str | None = None
    layers: tuple[int, int] | None = None
    minimum: float | None = None
    origin: tuple[float, ...] | None = None
    size: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Voxels:
    """One array of a file, indexed (i, j, k) with k = 0 on top. NaN stands for no value."""

    values: NDArray[Any]
    active: Flags | None = None
    widths: tuple[Floats | None, ...] = (None, None, None)
    """The file's own cell sizes along i, j and k, in metres."""
    backward: tuple[bool, ...] = (False, False, True)
    """Whether each index runs against its axis."""
    scale: float | None = None
    """The factor to SI, where the file or its format fixes the unit."""
    dim: int | None = None
    """The dimension, where the file states it."""
    notices: tuple[str, ...] = ()


class GridFile(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The arrays that the file offers."""

    def read(self, name: str, request: GridRequest) -> Voxels: ...


def checked_axes(request: GridRequest, count: int) -> str:
    """The letters for an array with `count` axes."""
    axes = (request.axes or "xyz"[:count]).lower()
    if len(axes) != count or len(set(axes)) != count or not set(axes) <= set("xyz"):
        raise InputError(
            f"{request.path}: axes = {axes!r} does not fit {count} axes. "
            'Name each once with x, y or z, as in "zyx" or "yx".'
        )
    return axes


def arrange(array: NDArray[Any], request: GridRequest) -> tuple[NDArray[Any], tuple[str, ...]]:
    """A plain array as (i, j, k), by the request's `shape` and `axes`, and a notice if an order was assumed."""
    notices: tuple[str, ...] = ()
    if request.shape is not None and array.shape != tuple(request.shape):
        shape = tuple(request.shape)
        _check_reshape(array.shape, shape, request.path)
        is_list = array.squeeze().ndim < sum(n > 1 for n in shape)
        array = array.reshape(shape, order="F" if is_list and request.axes is None else "C")
        if is_list and request.axes is None:
            notices = (f"{request.path}: the values are taken with x running fastest. Give `axes` for another order.",)
    if array.ndim > 3:
        raise InputError(f"{request.path}: an array of shape {array.shape} is no grid. Give one value for each cell.")
    if array.ndim == 1 and request.shape is None and request.axes is None:
        raise InputError(f"{request.path}: {array.size:,} values stand in one list. Give `shape`, the grid's cells.")
    axes = checked_axes(request, array.ndim)
    axes += "".join(letter for letter in "xyz" if letter not in axes)
    return array[(..., *[None] * (3 - array.ndim))].transpose([axes.index(letter) for letter in "xyz"]), notices


def _check_reshape(found: tuple[int, ...], shape: tuple[int, ...], path: Path) -> None:
    check_voxels(shape, path)
    if math.prod(found) != math.prod(shape):
        raise InputError(
            f"{path}: holds {math.prod(found):,} values, but shape = {list(shape)} needs {math.prod(shape):,}. "
            "Correct `shape` or the file."
        )
    own, asked = ([n for n in lengths if n > 1] for lengths in (found, shape))
    if len(own) >= len(asked) and own != asked:
        raise InputError(
            f"{path}: the array has shape {list(found)}, not {list(shape)}. "
            "Leave `shape` out, and name the array's axes in `axes`."
        )


def check_numeric(shape: tuple[int, ...], dtype: np.dtype[Any], place: str) -> None:
    """To be called on an array's header, before its data take any memory."""
    if dtype.kind not in "biuf":
        raise InputError(f"{place}: holds values of type {dtype}. Save real numbers.")
    check_voxels(shape, place)
