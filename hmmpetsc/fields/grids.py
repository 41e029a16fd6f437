"""An earlier path of these names."""

from hmmpetsc.readers.grids.read import read_grid, read_permeability
from hmmpetsc.readers.grids.voxels import GridRequest

__all__ = ["GridRequest", "read_grid", "read_permeability"]
