"""The planes that the report shows: the model itself in 2D, and slices through it in 3D."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.lattice import middles


@dataclass(frozen=True, eq=False)
class Plane:
    label: str
    axes: tuple[int, int]
    lower: Floats
    upper: Floats
    """Two corners in space. In 3D they agree on the axis across the plane."""

    @property
    def across(self) -> int:
        return 3 - sum(self.axes)

    @property
    def box(self) -> list[list[float]]:
        """The range along each of its two axes."""
        return [[float(self.lower[axis]), float(self.upper[axis])] for axis in self.axes]

    def raster(self, pixels: int) -> tuple[int, int]:
        """The shape of an even raster. The page stretches a long, thin plane, so its pixels need not be square."""
        width, height = (high - low for low, high in self.box)
        columns = round((pixels * float(np.clip(width / height, 1 / 4, 4))) ** 0.5)
        return columns, pixels // columns

    def lattice(self, shape: tuple[int, int]) -> list[Floats]:
        """The middles of a raster's pixels, as coordinates along each axis of space."""
        counts = dict(zip(self.axes, shape, strict=True))
        ends = enumerate(zip(self.lower, self.upper, strict=True))
        return [middles(np.linspace(low, high, counts.get(axis, 1) + 1)) for axis, (low, high) in ends]


def planes_through(lower: Floats, upper: Floats, focus: Floats) -> list[Plane]:
    """In 3D, two upright slices through `focus` and three level ones."""
    if len(lower) == 2:
        return [Plane("", (0, 1), lower, upper)]
    size = upper - lower
    focus = np.clip(focus, lower + 1e-3 * size, upper - 1e-3 * size)
    cuts = [(1, focus[1]), (0, focus[0]), *((2, lower[2] + share * size[2]) for share in (0.98, 0.5, 0.02))]
    planes = []
    for across, position in cuts:
        first, second = (axis for axis in range(3) if axis != across)
        corners = (np.where(np.arange(3) == across, position, corner) for corner in (lower, upper))
        planes.append(Plane(f"{'xyz'[across]} = {position:.7g} m", (first, second), *corners))
    return planes
