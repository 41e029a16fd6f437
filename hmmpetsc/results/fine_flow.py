"""The flow on a fine grid, as arrays."""

from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class FineFlow:
    """Values at the voxels' middles, in SI. Arrays are indexed [x, y] or [x, y, z], and are NaN outside the mesh."""

    time: float
    edges: tuple[Floats, ...]
    """The voxel borders along each axis."""
    pressure: Floats
    """Of the wetting phase."""
    velocity: Floats
    """The total Darcy velocity: (*voxels, d)."""
    permeability: Floats
    """The rock's own: (*voxels, d, d)."""
    saturation: Floats
    """The coarse one. The method has no other."""
    coarse_pressure: Floats
    coarse_velocity: Floats
