"""Turning the NumPy arrays of a user's program into a permeability on a grid of their own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Grid, Tensor

# Values of `dtype.kind`: Boolean, signed and unsigned integer, and floating point.
_VALUE_KINDS = "biuf"
_LENGTH_KINDS = "iuf"
_MOST_SHAPES_SHOWN = 3


def gridded_tensor(given: Floats | Sequence[Floats], size: Sequence[float] | None) -> Tensor:
    """Return a permeability on equal voxels, with its low corner at the origin. The arrays are checked and copied.

    given   (nx, ny) or (nx, ny, nz)   one array for isotropic rock, or a list of d for the tensor's diagonal. Masked
                                       voxels are sealed
    size    (d,)                       the grid's extent along each axis. None makes each voxel 1 wide
    """
    is_diagonal = isinstance(given, list | tuple)
    arrays = _copied_as_floats(list(given) if is_diagonal else [given])
    shape = _common_shape(arrays)
    dim = len(shape)
    if is_diagonal and len(arrays) != dim:
        raise InputError(f"permeability: the diagonal of a {dim}D grid has {dim} arrays")
    for array in arrays:
        _check_values(array)

    edges = _equally_spaced_edges(shape, size)
    grids = [Grid(array, edges) for array in arrays]
    diagonal = grids if is_diagonal else grids * dim
    return Tensor.diagonal(*diagonal)


def _copied_as_floats(arrays: Sequence[ArrayLike]) -> list[Floats]:
    """Masked values become 0."""
    if not arrays or not all(_is_real_array(array) for array in arrays):
        raise InputError("permeability: give a NumPy array of real numbers, or a list of one for each axis")
    unmasked = (np.ma.filled(array, 0) for array in arrays)
    return [np.array(array, dtype=np.float64, order="C") for array in unmasked]


def _is_real_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in _VALUE_KINDS


def _common_shape(arrays: Sequence[Floats]) -> tuple[int, ...]:
    shape = arrays[0].shape
    is_grid = len(shape) in (2, 3) and 0 not in shape
    if not is_grid or any(array.shape != shape for array in arrays):
        shapes = " and ".join(str(array.shape) for array in arrays[:_MOST_SHAPES_SHOWN])
        raise InputError(f"permeability: the shape is {shapes}. Give one shape, indexed [x, y] or [x, y, z]")
    return shape


def _check_values(array: Floats) -> None:
    is_valid = np.isfinite(array) & (array >= 0)
    if not is_valid.all():
        raise InputError("permeability: some values are negative or not finite. Set inactive voxels to 0, or mask them")


def _equally_spaced_edges(shape: tuple[int, ...], size: Sequence[float] | None) -> tuple[Floats, ...]:
    dim = len(shape)
    extents = np.array(shape if size is None else size)
    has_a_number_per_axis = extents.shape == (dim,) and extents.dtype.kind in _LENGTH_KINDS
    if not has_a_number_per_axis or not np.all(np.isfinite(extents) & (extents > 0)):
        raise InputError(f"size: give {dim} numbers above 0, the grid's extent along each axis")
    return tuple(np.linspace(0, extent, count + 1) for extent, count in zip(extents, shape, strict=True))
