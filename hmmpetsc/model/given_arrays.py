"""Arrays from a user's program as a permeability on a grid of their own."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Grid, Tensor


def gridded_tensor(given: Floats | Sequence[Floats], size: Sequence[float] | None) -> Tensor:
    """One array is isotropic, and a list of d arrays is a diagonal. Masked voxels are sealed."""
    is_diagonal = isinstance(given, list | tuple)
    parts = list(given) if is_diagonal else [given]
    if not parts or not all(isinstance(part, np.ndarray) and part.dtype.kind in "biuf" for part in parts):
        raise InputError("permeability: give a NumPy array of real numbers, or a list of one for each axis")
    arrays = [np.array(np.ma.filled(part, 0), dtype=np.float64, order="C") for part in parts]
    shape = arrays[0].shape
    if len(shape) not in (2, 3) or 0 in shape or any(array.shape != shape for array in arrays):
        shapes = " and ".join(str(array.shape) for array in arrays[:3])
        raise InputError(f"permeability: the shape is {shapes}. Give one shape, indexed [x, y] or [x, y, z]")
    if is_diagonal and len(arrays) != len(shape):
        raise InputError(f"permeability: the diagonal of a {len(shape)}D grid has {len(shape)} arrays")
    if not all((np.isfinite(array) & (array >= 0)).all() for array in arrays):
        raise InputError("permeability: some values are negative or not finite. Set inactive voxels to 0, or mask them")
    extents = np.array(shape if size is None else size)
    if (
        extents.shape != (len(shape),)
        or extents.dtype.kind not in "iuf"
        or not (0 < extents).all()
        or np.inf in extents
    ):
        raise InputError(f"size: give {len(shape)} numbers above 0, the grid's extent along each axis")
    edges = tuple(np.linspace(0, extent, count + 1) for extent, count in zip(extents, shape, strict=True))
    grids = [Grid(array, edges) for array in arrays]
    return Tensor.diagonal(*(grids if is_diagonal else grids * len(shape)))
