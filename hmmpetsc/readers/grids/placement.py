"""Laying a file's cells over the mesh: which layers and axes are kept, and where the voxels' edges lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels

# Sizes that differ by less than this share are the same size, rounded by whoever typed them.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Placement:
    layers: slice
    axes: tuple[int, ...]
    """The file's axis behind each of the mesh's."""
    backward: tuple[bool, ...]
    edges: tuple[Floats, ...]
    thickness: float | None
    """The file's own size along the dropped axis."""
    notices: tuple[str, ...]

    def orient(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of an (i, j, k) array along the mesh's axes."""
        steps = (slice(None, None, -1 if self.backward[a] else 1) if a in self.axes else 0 for a in range(3))
        return array[:, :, self.layers][tuple(steps)]


def place(voxels: Voxels, request: GridRequest, lower: Floats | None, upper: Floats | None) -> Placement:
    layers = _layers(request, voxels.values.shape[2])
    shape = voxels.values[:, :, layers].shape
    widths = [w[layers] if w is not None and axis == 2 else w for axis, w in enumerate(voxels.widths)]
    stated = next((len(vector) for vector in (lower, request.size, request.origin) if vector is not None), voxels.dim)
    axes = _kept_axes(shape, stated or (2 if 1 in shape else 3), request)
    for name, vector in (("origin", request.origin), ("size", request.size)):
        if vector is not None and len(vector) != len(axes):
            raise InputError(f"{request.path}: `{name}` has {len(vector)} entries. Give {len(axes)}, one per axis.")
    edges = []
    for n, axis in enumerate(axes):
        own = widths[axis]
        own = own[::-1] if own is not None and voxels.backward[axis] else own
        box = None if lower is None or upper is None else (float(lower[n]), float(upper[n]))
        edges.append(_edges(own, shape[axis], n, box, request))
    dropped = next((widths[axis] for axis in range(3) if axis not in axes), None)
    notices = () if lower is None or upper is None else _coverage(edges, lower, upper, request)
    thickness = None if dropped is None else float(dropped[0])
    return Placement(layers, axes, voxels.backward, tuple(edges), thickness, notices)


def _layers(request: GridRequest, count: int) -> slice:
    first, last = request.layers or (1, count)
    if not 1 <= first <= last <= count:
        raise InputError(
            f"{request.path}: layers = [{first}, {last}] does not fit. Give a first and a last one from 1 to {count}."
        )
    return slice(first - 1, last)


def _kept_axes(shape: tuple[int, ...], dim: int, request: GridRequest) -> tuple[int, ...]:
    if dim == 3:
        return (0, 1, 2)
    if 1 not in shape:
        raise InputError(
            f"{request.path}: the grid has {' × '.join(map(str, shape))} cells, but the mesh is 2D. "
            "Pick one layer, as in layers = [1, 1], or use a 3D mesh."
        )
    dropped = max(axis for axis in range(3) if shape[axis] == 1)
    return tuple(axis for axis in range(3) if axis != dropped)


def _edges(own: Floats | None, count: int, axis: int, box: tuple[float, float] | None, request: GridRequest) -> Floats:
    steps = np.arange(count + 1.0) if own is None else np.concatenate([[0.0], own.cumsum()])
    start = request.origin[axis] if request.origin is not None else box[0] if box else 0.0
    if request.size is not None:
        size, source = request.size[axis], "`size`"
    elif box is None or (request.origin is not None and own is not None):
        size, source = steps[-1], "the file"
    else:
        size, source = box[1] - box[0], "the mesh"
    if not 0 < size < np.inf:
        raise InputError(f"{request.path}: {source} gives {size:g} m along {'xyz'[axis]}. Give a positive size.")
    if own is not None and abs(steps[-1] - size) > _ROUNDING * size:
        in_feet = abs(0.3048 * steps[-1] - size) < _ROUNDING * size
        raise InputError(
            f"{request.path}: its own cell sizes add up to {steps[-1]:.6g} m along {'xyz'[axis]}, but {source} has "
            f"{size:.6g} m. "
            + (
                "If the file is in feet, say so in it with GRIDUNIT."
                if in_feet
                else "Make them agree, or place the grid with `origin` and a `size` that is the file's."
            )
        )
    is_even = own is None or np.ptp(own) <= 1e-12 * own[0]
    return start + size * (np.arange(count + 1) / count if is_even else steps / steps[-1])


def _coverage(edges: list[Floats], lower: Floats, upper: Floats, request: GridRequest) -> tuple[str, ...]:
    low, high = np.array([[axis[0], axis[-1]] for axis in edges]).T
    if np.any(low >= upper) or np.any(high <= lower):
        raise InputError(f"{request.path}: the grid lies wholly outside the mesh. Correct `origin` and `size`.")
    slack = _ROUNDING * np.subtract(upper, lower)
    if np.any(low > lower + slack) or np.any(high < upper - slack):
        return (f"{request.path}: the grid covers only part of the mesh. Beyond it, the nearest cell holds.",)
    return ()
