"""Fields on a grid of voxels: from a file, from random numbers, or from a NumPy array."""

import math
from pathlib import Path

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.log_normal import log_normal
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.file_names import ARRAY_FILE
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Grid, Tensor
from hmmpetsc.readers.grids.read import GridRequest, LoadedGrid, LoadedTensor, read_grid, read_permeability

_SAME_THICKNESS = 1e-3
"""The relative difference up to which a file's layer is as thick as the mesh."""


def grid_from_file(table: TableValues, keyword: str | None, context: BuildContext) -> Grid:
    """Collective. One array of a file. `keyword` is its name in GRDECL, such as PORO, for a table without a `key`."""
    request = grid_request(table, keyword, context)
    mesh = context.mesh
    loaded = read_grid(request, mesh.lower, mesh.upper, context.comm, cache=context.file_cache)
    _pass_on_notices(loaded, table, mesh)
    return loaded.grid


def tensor_from_file(table: TableValues, context: BuildContext) -> Tensor:
    """Collective. All the components of permeability that a file holds."""
    request = grid_request(table, None, context)
    mesh = context.mesh
    loaded = read_permeability(request, mesh.lower, mesh.upper, context.comm, cache=context.file_cache)
    _pass_on_notices(loaded, table, mesh)
    return loaded.tensor


def grid_request(table: TableValues, keyword: str | None, context: BuildContext) -> GridRequest:
    """What a table that has the key `file` asks of it."""
    return GridRequest(
        Path(table["file"]),
        key=table["key"],
        default_key=keyword,
        shape=table["shape"],
        axes=table["axes"],
        layers=table["layers"],
        origin=table["origin"],
        size=table["size"],
        porosity=context.porosity,
        # The table of a `satnum` does not declare these two.
        scale=table["unit"] if "unit" in table else None,
        minimum=table["minimum"] if "minimum" in table else None,
    )


def _pass_on_notices(loaded: LoadedGrid | LoadedTensor, table: TableValues, mesh: BaseMesh) -> None:
    table.location.note(*loaded.notices)
    if loaded.thickness and not math.isclose(loaded.thickness, mesh.thickness, rel_tol=_SAME_THICKNESS):
        table.location.note(
            f"{table['file']}: its layer is {loaded.thickness:g} m thick, "
            f"but mesh.thickness = {mesh.thickness:g} m is what counts"
        )


def random_grid(table: TableValues, mesh: BaseMesh) -> Grid:
    """The log-normal field of a table that has the key `random`."""
    statistics: TableValues = table["random"]
    shape = statistics.per_axis("shape", mesh.dim)
    if math.prod(shape) > limits.RANDOM_VOXELS:
        raise (statistics.location / "shape").error(f"the limit is {limits.RANDOM_VOXELS:,} voxels: use fewer")
    correlation_in_metres = statistics.per_axis("correlation", mesh.dim) or 0.0
    correlation_in_voxels = np.multiply(correlation_in_metres, shape) / _grid_size(table, mesh)
    values = log_normal(shape, statistics["mean"], statistics["sigma"], correlation_in_voxels, statistics["seed"])
    return _grid_of_equal_voxels(values, table, mesh)


def grid_from_array(table: TableValues, si_unit: str, context: BuildContext) -> Grid:
    """The field of a table that has the key `array`. In the document, a reference to a file replaces the array."""
    values = _with_axes_of_mesh(table["array"], context.mesh.dim)
    location = table.location
    is_tensor_shaped = values.shape == (values.ndim, values.ndim)
    if is_tensor_shaped and location.key.endswith("permeability"):
        location.warn("this array is taken as a grid of voxels. For one tensor, give a list of lists")
    zero_count = values.size - np.count_nonzero(values)
    if zero_count and location.key.startswith("rock"):
        location.note(f"{location}: {zero_count:,} of {values.size:,} voxels hold 0")
    _move_to_array_file(values, table, si_unit, context)
    return _grid_of_equal_voxels(values, table, context.mesh)


def _with_axes_of_mesh(values: Floats, dim: int) -> Floats:
    """On a 2D mesh, a 3D array that is one voxel thick loses that axis, or the last such axis."""
    thin_axes = [axis for axis, length in enumerate(values.shape) if length == 1]
    if dim == 2 and values.ndim == 3 and thin_axes:
        values = values.squeeze(thin_axes[-1])
    if values.ndim != dim:
        raise InputError(
            f"the mesh is {dim}D, but the array has the shape {values.shape}. "
            "Index it [x, y] or [x, y, z]; for a tensor, give a list of arrays"
        )
    return values


def _move_to_array_file(values: Floats, table: TableValues, si_unit: str, context: BuildContext) -> None:
    """TOML cannot hold an array, so the stored case reads it as a grid file."""
    name = table.location.key.replace(".", "_")
    # In a file, the top layer comes first.
    context.arrays[name] = np.flip(values, axis=2) if values.ndim == 3 else values
    del table.raw["array"]
    table.raw.update(file=ARRAY_FILE, key=name, axes="xyz"[: values.ndim])
    table.raw.setdefault("unit", si_unit)


def _grid_of_equal_voxels(values: Floats, table: TableValues, mesh: BaseMesh) -> Grid:
    """`values` are in the table's `unit`, and fill the box of its `origin` and `size`."""
    origin = table.per_axis("origin", mesh.dim) or tuple(mesh.lower)
    edges = []
    for low, length, count in zip(origin, _grid_size(table, mesh), values.shape, strict=True):
        edges.append(low + length * (np.arange(count + 1) / count))
    factor_to_si: float | None = table["unit"]
    return Grid(values if factor_to_si is None else values * factor_to_si, tuple(edges))


def _grid_size(table: TableValues, mesh: BaseMesh) -> tuple[float, ...]:
    return table.per_axis("size", mesh.dim) or tuple(mesh.upper - mesh.lower)
