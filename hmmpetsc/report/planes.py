"""The planes that the report shows: the model itself in 2D, and slices through it in 3D."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.lattice import middles

X, Y, Z = range(3)

RasterShape = tuple[int, int]
"""The number of pixels along each of a plane's two axes."""

_MAX_ASPECT = 4.0
"""The page stretches a longer, thinner plane to this aspect. `MAX_ASPECT` in `assets/images.js` is the same."""
_SLICE_HEIGHTS = (0.98, 0.5, 0.02)
"""Of the horizontal slices, as fractions of the model's height: near the top, in the middle and near the bottom."""
_EVEN_GRID_TOLERANCE = 1e-3
"""A grid counts as even if no voxel border is further from its even place than this fraction of a voxel."""
_SIDE_MARGIN = 1e-3
"""A vertical slice keeps this fraction of the model's extent from its sides, where it would cut no cell."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A rectangle whose sides lie along two of the axes of space."""

    label: str
    """Where it lies, such as "z = 10 m". It is empty in 2D."""
    axes: tuple[int, int]
    """The axes of space that run to the right and upwards in the picture."""
    lower: Floats
    """(d,), in m: its low corner in space."""
    upper: Floats
    """(d,), in m: its high corner. In 3D the two corners agree on the normal axis."""

    @property
    def normal_axis(self) -> int:
        """The axis of space across the plane."""
        (axis,) = {X, Y, Z} - set(self.axes)
        return axis

    @property
    def box(self) -> list[list[float]]:
        """The low and the high end along each of its two axes, in m."""
        return [[float(self.lower[axis]), float(self.upper[axis])] for axis in self.axes]

    def raster_shape(self, pixel_count: int) -> RasterShape:
        """The shape of a raster of about so many pixels, which look square on the page."""
        width, height = (high - low for low, high in self.box)
        shown_aspect = float(np.clip(width / height, 1 / _MAX_ASPECT, _MAX_ASPECT))
        columns = round((pixel_count * shown_aspect) ** 0.5)
        return columns, pixel_count // columns

    def pixel_centres(self, shape: RasterShape) -> list[Floats]:
        """For each axis of space, the coordinates of a raster's pixels. Along the normal axis there is one."""
        pixels_along = dict(zip(self.axes, shape, strict=True))
        centres = []
        for axis in range(len(self.lower)):
            count = pixels_along.get(axis, 1)
            edges = np.linspace(self.lower[axis], self.upper[axis], count + 1)
            centres.append(middles(edges))
        return centres


def planes_through(lower: Floats, upper: Floats, focus: Floats) -> list[Plane]:
    """The planes for a model with this bounding box. In 3D, two are vertical through `focus`, and three horizontal."""
    if len(lower) == 2:
        return [Plane("", (X, Y), lower, upper)]
    extent = upper - lower
    margin = _SIDE_MARGIN * extent
    focus = np.clip(focus, lower + margin, upper - margin)
    planes = [_slice(lower, upper, Y, focus[Y]), _slice(lower, upper, X, focus[X])]
    for fraction in _SLICE_HEIGHTS:
        planes.append(_slice(lower, upper, Z, lower[Z] + fraction * extent[Z]))
    return planes


def even_voxel_counts(grid_edges: Sequence[Floats], plane: Plane) -> RasterShape | None:
    """The voxels along the plane's two axes, if the grid with these borders is even and just fills it. Else None."""
    for axis in plane.axes:
        edges = grid_edges[axis]
        even_edges, voxel_width = np.linspace(plane.lower[axis], plane.upper[axis], len(edges), retstep=True)
        if np.abs(edges - even_edges).max() >= _EVEN_GRID_TOLERANCE * voxel_width:
            return None
    columns, rows = (len(grid_edges[axis]) - 1 for axis in plane.axes)
    return columns, rows


def axes_of_slice(normal_axis: int) -> tuple[int, int]:
    """The two axes of space that lie in a slice, in their order."""
    first, second = (axis for axis in (X, Y, Z) if axis != normal_axis)
    return first, second


def slice_label(normal_axis: int, position: float) -> str:
    """Where a slice lies, such as "z = 10 m"."""
    return f"{'xyz'[normal_axis]} = {position:.7g} m"


def _slice(lower: Floats, upper: Floats, normal_axis: int, position: float) -> Plane:
    """The slice through a box at this position along the normal axis."""
    is_normal = np.arange(3) == normal_axis
    return Plane(
        label=slice_label(normal_axis, position),
        axes=axes_of_slice(normal_axis),
        lower=np.where(is_normal, position, lower),
        upper=np.where(is_normal, position, upper),
    )
