"""Laying a file's cells over the mesh: which layers and axes are kept, and where the voxels' edges lie.

A file always has the three axes of the indices i, j and k. A 2D mesh keeps two of them, so its second axis is the
file's y for a layer, but the file's z for a vertical section. Hence the names `file_axis` and `mesh_axis`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import LENGTH, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridRequest, StoredArray, Voxels
from hmmpetsc.readers.limits import shape_in_words

_FILE_AXES = (0, 1, 2)
_LAYER_AXIS = 2

_SIZE_TOLERANCE = 1e-3
"""Sizes that differ by less than this fraction are the same size, rounded by whoever typed them."""
_EVEN_WIDTH_TOLERANCE = 1e-12
"""Cells whose widths differ by less than this fraction are even. Their edges then carry no rounding of a long sum."""


class MeshCorners(NamedTuple):
    """The lowest and the highest corner of the mesh's bounding box, in m."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Placement:
    """How the arrays of a file, indexed (i, j, k), lie in the mesh."""

    layers: slice
    """The indices k that are kept."""
    axes: tuple[int, ...]
    """The file's axis behind each of the mesh's."""
    backward: tuple[bool, ...]
    """Whether each of i, j and k runs against its axis."""
    edges: tuple[Floats, ...]
    """The rising borders of the voxels along each of the mesh's axes, in m."""
    thickness: float | None
    """The cells' size along the axis that a 2D mesh drops, in m, if the file gives it."""
    notices: tuple[str, ...]

    def along_mesh_axes(self, array: StoredArray) -> StoredArray:
        """A view of an (i, j, k) array that has the mesh's axes, with each index running along its axis."""
        view = array[:, :, self.layers]
        reversed_axes = tuple(axis for axis in self.axes if self.backward[axis])
        dropped_axes = tuple(axis for axis in _FILE_AXES if axis not in self.axes)
        return np.flip(view, reversed_axes).squeeze(dropped_axes)


def place_voxels(voxels: Voxels, request: GridRequest, corners: MeshCorners | None) -> Placement:
    """Lay a file's cells over the box of the request's `origin` and `size`, or else over the mesh's bounding box.

    Without either, the grid starts at 0 and has the file's own size. A file that gives its own place keeps that.
    """
    layers = _kept_layers(request, voxels.values.shape[_LAYER_AXIS])
    shape = voxels.values[:, :, layers].shape
    axes = _kept_axes(shape, _dimension(shape, voxels, request, corners), request)
    for key, vector in (("origin", request.origin), ("size", request.size)):
        if vector is not None and len(vector) != len(axes):
            raise InputError(f"{request.path}: `{key}` has {len(vector)} entries. Give {len(axes)}, one per axis.")

    own_place_notices: tuple[str, ...] = ()
    if request.origin is None and any(voxels.origin[axis] is not None for axis in axes):
        request, own_place_notices = _with_own_place(voxels, layers, axes, request, corners)

    edges = []
    thickness = None
    for file_axis in _FILE_AXES:
        widths = _kept_widths(voxels, file_axis, layers)
        if file_axis in axes:
            edges.append(_edges(shape[file_axis], widths, axes.index(file_axis), request, corners))
        elif widths is not None:
            thickness = float(widths[0])

    notices = () if corners is None else _check_coverage(edges, corners, request)
    return Placement(layers, axes, voxels.backward, tuple(edges), thickness, own_place_notices + notices)


def unless_resized(voxels: Voxels, request: GridRequest) -> Voxels:
    """For a format that names no unit of length: the request's `size` replaces the file's own sizes and place."""
    if request.size is None or all(widths is None for widths in voxels.widths):
        return voxels
    notice = f"{request.path}: since `size` is given, the file's own cell sizes and place are not used."
    return replace(voxels, widths=Voxels.widths, origin=Voxels.origin, notices=(*voxels.notices, notice))


def _with_own_place(
    voxels: Voxels, layers: slice, axes: tuple[int, ...], request: GridRequest, corners: MeshCorners | None
) -> tuple[GridRequest, tuple[str, ...]]:
    """The request with the file's own `origin`, and notices. A grid that fits a mesh far away is moved onto it."""
    lower = np.array(corners.lower) if corners else np.zeros(len(axes))
    upper = np.array(corners.upper) if corners else np.ones(len(axes))
    own_lower = lower.copy()
    own_upper = upper.copy()
    for mesh_axis, file_axis in enumerate(axes):
        start = voxels.origin[file_axis]
        widths = voxels.widths[file_axis]
        if start is None or widths is None:
            continue
        if file_axis == _LAYER_AXIS:
            start += widths[layers.stop :].sum()
            widths = widths[layers]
        own_lower[mesh_axis] = start
        own_upper[mesh_axis] = start + widths.sum()

    tolerance = _SIZE_TOLERANCE * (upper - lower)
    covers_mesh = np.all(own_lower <= lower + tolerance) and np.all(own_upper >= upper - tolerance)
    if corners is None or covers_mesh:
        return replace(request, origin=tuple(own_lower.tolist())), ()
    spans = f"the file's grid spans {_span_text(own_lower, own_upper)}, but the mesh {_span_text(lower, upper)}"
    is_apart = np.any(own_lower >= upper - tolerance) or np.any(own_upper <= lower + tolerance)
    has_size_of_mesh = np.all(np.abs((own_upper - own_lower) - (upper - lower)) <= tolerance)
    if is_apart and has_size_of_mesh:
        return request, (f"{request.path}: {spans}. They have one size, so the grid is moved onto the mesh.",)
    raise InputError(
        f"{request.path}: {spans}. Move the mesh, place the grid's lowest corner with `origin`, "
        "or stretch the grid with `size`."
    )


def _span_text(lower: Floats, upper: Floats) -> str:
    low, high = (", ".join(f"{coordinate:.9g}" for coordinate in corner) for corner in (lower, upper))
    return f"({low}) to ({high}) m"


def _kept_layers(request: GridRequest, layer_count: int) -> slice:
    first, last = request.layers or (1, layer_count)
    if not 1 <= first <= last <= layer_count:
        raise InputError(
            f"{request.path}: layers = [{first}, {last}] does not fit. "
            f"Give a first and a last one from 1 to {layer_count}."
        )
    return slice(first - 1, last)


def _dimension(shape: tuple[int, ...], voxels: Voxels, request: GridRequest, corners: MeshCorners | None) -> int:
    """The dimension of the mesh. Without a mesh it is that which the request, the file or the grid's shape shows."""
    if corners is not None:
        return len(corners.lower)
    if request.size is not None:
        return len(request.size)
    if request.origin is not None:
        return len(request.origin)
    if voxels.dim is not None:
        return voxels.dim
    return 2 if 1 in shape else 3


def _kept_axes(shape: tuple[int, ...], dim: int, request: GridRequest) -> tuple[int, ...]:
    """The file's axes that the mesh has. A 2D mesh drops the last axis that is one cell long."""
    if dim == 3:
        return _FILE_AXES
    if 1 not in shape:
        raise InputError(
            f"{request.path}: the grid has {shape_in_words(shape)} cells, but the mesh is 2D. "
            "Pick one layer, as in layers = [1, 1], or use a 3D mesh."
        )
    dropped = max(axis for axis in _FILE_AXES if shape[axis] == 1)
    return tuple(axis for axis in _FILE_AXES if axis != dropped)


def _kept_widths(voxels: Voxels, file_axis: int, layers: slice) -> Floats | None:
    """The sizes of the kept cells along an axis, in the order of rising coordinate, if the file gives them."""
    widths = voxels.widths[file_axis]
    if widths is None:
        return None
    if file_axis == _LAYER_AXIS:
        widths = widths[layers]
    return widths[::-1] if voxels.backward[file_axis] else widths


def _edges(
    cell_count: int, widths: Floats | None, mesh_axis: int, request: GridRequest, corners: MeshCorners | None
) -> Floats:
    """The borders of the voxels along one of the mesh's axes, in m: (cell_count + 1,).

    `widths` are the file's own cell sizes, or None. They give the cells' proportions, and must fit the grid's length.
    """
    if request.origin is not None:
        start = request.origin[mesh_axis]
    elif corners is not None:
        start = corners.lower[mesh_axis]
    else:
        start = 0.0

    if widths is None:
        length = _length(cell_count, None, mesh_axis, request, corners)
        return start + length * _even_fractions(cell_count)
    offsets = np.concatenate([[0.0], widths.cumsum()])
    own_length = offsets[-1]
    length = _length(cell_count, own_length, mesh_axis, request, corners)
    is_even = np.ptp(widths) <= _EVEN_WIDTH_TOLERANCE * widths[0]
    fractions = _even_fractions(cell_count) if is_even else offsets / own_length
    return start + length * fractions


def _even_fractions(cell_count: int) -> Floats:
    return np.arange(cell_count + 1) / cell_count


def _length(
    cell_count: int, own_length: float | None, mesh_axis: int, request: GridRequest, corners: MeshCorners | None
) -> float:
    """The grid's length along one of the mesh's axes, in m. `own_length` is the sum of the file's cell sizes."""
    if request.size is not None:
        length = request.size[mesh_axis]
        source = "`size`"
    elif own_length is not None and (corners is None or request.origin is not None):
        length = own_length
        source = "the file"
    elif corners is not None:
        length = corners.upper[mesh_axis] - corners.lower[mesh_axis]
        source = "the mesh"
    else:
        return float(cell_count)  # Nothing gives a size, so each cell is 1 m wide.

    letter = "xyz"[mesh_axis]
    if not 0 < length < np.inf:
        raise InputError(f"{request.path}: {source} gives {length:g} m along {letter}. Give a positive size.")
    tolerance = _SIZE_TOLERANCE * length
    if own_length is not None and abs(own_length - length) > tolerance:
        length_if_in_feet = own_length * unit_factor("ft", LENGTH)
        if abs(length_if_in_feet - length) < tolerance:
            remedy = "If the file is in feet, say so in it with GRIDUNIT."
        else:
            remedy = "Make them agree, or place the grid with `origin` and a `size` that is the file's."
        raise InputError(
            f"{request.path}: its own cell sizes add up to {own_length:.6g} m along {letter}, "
            f"but {source} has {length:.6g} m. {remedy}"
        )
    return length


def _check_coverage(edges: list[Floats], corners: MeshCorners, request: GridRequest) -> tuple[str, ...]:
    """Refuse a grid that misses the mesh, and return a notice if it covers only a part."""
    grid_lower = np.array([borders[0] for borders in edges])
    grid_upper = np.array([borders[-1] for borders in edges])
    mesh_lower = np.array(corners.lower)
    mesh_upper = np.array(corners.upper)
    if np.any(grid_lower >= mesh_upper) or np.any(grid_upper <= mesh_lower):
        raise InputError(f"{request.path}: the grid lies wholly outside the mesh. Correct `origin` and `size`.")
    tolerance = _SIZE_TOLERANCE * (mesh_upper - mesh_lower)
    if np.any(grid_lower > mesh_lower + tolerance) or np.any(grid_upper < mesh_upper - tolerance):
        return (f"{request.path}: the grid covers only part of the mesh. Beyond it, the nearest cell holds.",)
    return ()
