"""The flow on the rock's own grid, as `hmmpetsc.reconstruct` returns it."""

from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class FineFlow:
    """The reconstructed flow at one output time, with one value at the middle of each voxel.

    Arrays are indexed [x, y] or [x, y, z], and are NaN at the voxels outside the mesh. Below, `*voxels` stands for the
    numbers of voxels along the d axes.

    Attributes:
        time              in s
        edges             d arrays, in m: the voxel borders along each axis, one more than it has voxels
        pressure          (*voxels), in Pa: the wetting phase's, with the variation that the fine rock adds
        velocity          (*voxels, d), in m/s: the total Darcy velocity, likewise
        permeability      (*voxels, d, d), in m²: the rock's own, and not the effective one
        saturation        (*voxels): the wetting saturation. It is each lamina's own where the run was in the
                          capillary limit, and elsewhere the run's, interpolated
        coarse_pressure   (*voxels), in Pa: the run's wetting pressure, interpolated
        coarse_velocity   (*voxels, d), in m/s: the run's total Darcy velocity, interpolated
    """

    time: float
    edges: tuple[Floats, ...]
    pressure: Floats
    velocity: Floats
    permeability: Floats
    saturation: Floats
    coarse_pressure: Floats
    coarse_velocity: Floats
