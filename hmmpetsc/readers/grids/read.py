"""Reading one array as a `Grid`, or a permeability as a `Tensor`. The package's docstring lists the steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.readers.grids import array_names
from hmmpetsc.readers.grids.formats import open_grid_file
from hmmpetsc.readers.grids.placement import MeshCorners, place_voxels
from hmmpetsc.readers.grids.voxel_values import PropertyKind, field_grid
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest
from hmmpetsc.readers.text import enough_memory

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

__all__ = ["GridRequest", "LoadedGrid", "LoadedTensor", "MissingArray", "read_grid", "read_permeability"]

Loaded = TypeVar("Loaded")
GridCache = dict[Any, Any]
"""Holds each opened file under its path, and each result under the call that gave it. It starts as an empty dict."""


class MissingArray(InputError):
    """The file is sound, but does not hold the array that was asked for."""


@dataclass(frozen=True)
class LoadedGrid:
    """What `read_grid` returns."""

    grid: Grid
    notices: tuple[str, ...] = ()
    """What the user should know: what was assumed, and how many cells are inactive, zero or raised."""
    thickness: float | None = None
    """For a 2D grid, the cells' size along the axis that was dropped, in m, if the file gives it."""


@dataclass(frozen=True)
class LoadedTensor:
    """What `read_permeability` returns. The notices and the thickness are as in `LoadedGrid`."""

    tensor: Tensor
    notices: tuple[str, ...] = ()
    thickness: float | None = None


def read_grid(
    request: GridRequest,
    lower: Floats | None,
    upper: Floats | None,
    comm: "MPI.Comm | None" = None,
    cache: GridCache | None = None,
) -> LoadedGrid:
    """One array of a file as a field in SI.

    lower, upper   (d,), in m: the corners of the mesh's bounding box, which the grid fills. If they are None the grid
                   has the file's own size, and its cells are 1 m wide where the file gives none
    comm           makes the call collective. One rank of each node reads, and the node's ranks share the result
    cache          is added to. Calls that share it parse each file once, and equal calls return the same object
    """
    if request.key is not None and request.default_key in ("PERMY", "PERMZ"):
        # The requests for one array that serves several axes become equal, so that it is loaded once.
        request = replace(request, default_key="PERMX")
    return _load_once(_load_grid, request, _mesh_corners(lower, upper), comm, cache)


def read_permeability(
    request: GridRequest,
    lower: Floats | None,
    upper: Floats | None,
    comm: "MPI.Comm | None" = None,
    cache: GridCache | None = None,
) -> LoadedTensor:
    """The permeability in a file as a tensor field in m². The arguments are those of `read_grid`.

    A request with a `key` gives an isotropic tensor. Without one, every entry that the file holds is taken.
    """
    return _load_once(_load_permeability, request, _mesh_corners(lower, upper), comm, cache)


def _mesh_corners(lower: Floats | None, upper: Floats | None) -> MeshCorners | None:
    if lower is None or upper is None:
        return None
    return MeshCorners(tuple(map(float, lower)), tuple(map(float, upper)))


def _load_once(
    load: Callable[[GridFile, GridRequest, MeshCorners | None], Loaded],
    request: GridRequest,
    corners: MeshCorners | None,
    comm: "MPI.Comm | None",
    cache: GridCache | None,
) -> Loaded:
    """Open the file and call `load` on it, on one rank of each node, unless the cache has the result."""
    known = {} if cache is None else cache
    path = Path(request.path)

    def open_and_load() -> Loaded:
        # Values that are not finite are refused with a message, so NumPy need not warn of them.
        with enough_memory(path), np.errstate(all="ignore"):
            if path not in known:
                known[path] = open_grid_file(path)
            return load(known[path], request, corners)

    # A request is known by its text, because a caller may have given it lists, which have no hash.
    call = (load, repr(request), corners)
    if call not in known:
        if comm is None or comm.size == 1:
            known[call] = open_and_load()
        else:
            from hmmpetsc.parallel.sharing import once_per_node

            known[call] = once_per_node(comm, open_and_load)
    return known[call]


def _load_grid(file: GridFile, request: GridRequest, corners: MeshCorners | None) -> LoadedGrid:
    name = array_names.requested_array(file.names, request)
    if name is None:
        raise MissingArray(array_names.missing_array_message(file.names, request))
    voxels = file.read(name, request)
    placement = place_voxels(voxels, request, corners)
    kind = array_names.property_kind(name, request)
    grid, value_notices = field_grid(name, kind, voxels, placement, request)
    notices = (*voxels.notices, *placement.notices, *value_notices)
    return LoadedGrid(grid, notices, placement.thickness)


def _load_permeability(file: GridFile, request: GridRequest, corners: MeshCorners | None) -> LoadedTensor:
    request = replace(request, default_key="PERMX")
    xx_name = array_names.tensor_entry_array(file.names, 0, 0)
    # An upscaled model offers its dataset `permeability` entry by entry, so there that key means all of them.
    key_means_all_entries = request.key == "permeability" and xx_name == "PERMXX"
    if xx_name is not None and (request.key is None or key_means_all_entries):
        return _load_tensor_entries(file, xx_name, request, corners)
    loaded = _load_grid(file, request, corners)
    diagonal = [loaded.grid] * loaded.grid.values.ndim
    return LoadedTensor(Tensor.diagonal(*diagonal), loaded.notices, loaded.thickness)


def _load_tensor_entries(
    file: GridFile, xx_name: str, request: GridRequest, corners: MeshCorners | None
) -> LoadedTensor:
    """A tensor with an array for each entry.

    The array `xx_name`, the permeability along x, places them all. It also stands in for a missing diagonal entry.
    """
    xx_voxels = file.read(xx_name, request)
    placement = place_voxels(xx_voxels, request, corners)
    dim = len(placement.axes)
    if xx_voxels.dim is not None and xx_voxels.dim < dim:
        raise InputError(f"{request.path}: the model is 2D, but the mesh is 3D. Use a 2D mesh.")

    notices = [*xx_voxels.notices, *placement.notices]
    distinct_grids: list[Grid] = []
    entries: dict[tuple[int, int], Grid] = {}
    for row, column in combinations_with_replacement(range(dim), 2):
        is_diagonal = row == column
        name = array_names.tensor_entry_array(file.names, placement.axes[row], placement.axes[column])
        if name is None and is_diagonal:
            name = xx_name
            letter = "xyz"[placement.axes[row]]
            notices.append(f"{request.path}: there is no permeability along {letter}, so {xx_name} is used for it.")
        if name is None:
            continue

        voxels = xx_voxels if name == xx_name else file.read(name, request)
        if voxels.values.shape != xx_voxels.values.shape:
            raise InputError(f"{request.path}: {name} and {xx_name} differ in shape. Save them alike.")
        kind: PropertyKind = "permeability" if is_diagonal else "off-diagonal"
        new_grid, value_notices = field_grid(name, kind, voxels, placement, request)
        if not is_diagonal and not new_grid.values.any():
            continue

        # Entries with equal values share one grid, which is then stored and evaluated once.
        grid = next((grid for grid in distinct_grids if np.array_equal(grid.values, new_grid.values)), None)
        if grid is None:
            grid = new_grid
            distinct_grids.append(grid)
            notices += [*voxels.notices, *value_notices]
        entries[row, column] = grid

    distinct_notices = tuple(dict.fromkeys(notices))
    return LoadedTensor(_symmetric_tensor(entries, dim), distinct_notices, placement.thickness)


def _symmetric_tensor(upper_triangle: dict[tuple[int, int], Grid], dim: int) -> Tensor:
    """The tensor that has these entries, by row and column, and their mirror images. The others are 0."""
    zero: Field = Constant(0.0)
    rows = [[zero] * dim for _ in range(dim)]
    for (row, column), grid in upper_triangle.items():
        rows[row][column] = grid
        rows[column][row] = grid
    return Tensor(tuple(map(tuple, rows)))
