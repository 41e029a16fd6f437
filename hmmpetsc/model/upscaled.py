"""Rock that has been upscaled to a coarse grid."""

from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.fields import GridSource

FORMAT_NAME = "hmmpetsc-model"
"""The attribute `format`, by which `readers.grids.hdf5_file` tells such a file from any other HDF5 file."""
FORMAT_VERSION = 1
"""The format of an upscaled model in HDF5. Arrays are indexed by block along x, y and z. A file of version 1 holds

    attributes                   format, version, and unit = "mD"
    permeability, lower, upper   (*blocks, d, d), in mD: each block's tensor and its two bounds
    porosity                     (*blocks), if the model has one
    edges_x, edges_y, edges_z    the borders of the blocks, in m. A 2D model has no edges_z
"""


@dataclass(frozen=True, eq=False)
class UpscaledModel:
    """A coarse model in SI. Arrays are indexed by block along x, y and z, and the last of these axes is up."""

    edges: tuple[Floats, ...]
    permeability: Floats
    """(*blocks, d, d): the geometric mean of the bounds if two-sided, else the upper one."""
    lower: Floats
    """From the dual solve if two-sided, else the harmonic mean of K."""
    upper: Floats
    porosity: Floats | None
    solves: int
    source: GridSource | None = None
    """How the fine rock stood in its file. GRDECL is written with the same directions of I, J and K."""
    top_depth: float | None = None
    """The depth of the model's top, in m. None stands for the depth below a height of 0 on the last axis."""
