"""The permeability and the porosity of a rock with regions, each as one field."""

import numpy as np

from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.model.cell_grid import grids_of
from hmmpetsc.model.fields import Field, Grid, Tensor, common_edges
from hmmpetsc.model.periodic_regions import with_region_laid_over
from hmmpetsc.model.regions import Regions


def merged_rock(regions: Regions) -> tuple[Tensor, Field]:
    """No region may be a group of the mesh. Rock with grids and without a period is read at the voxels' centres."""
    base, *others = regions.rocks
    merged = base
    for region in others:
        merged = with_region_laid_over(merged, region)
    assert merged.permeability is not None and merged.porosity is not None
    grids = grids_of(regions.rocks)
    if not grids:
        return merged.permeability, merged.porosity

    edges = common_edges(grids)
    own_parts = [*(base.permeability.parts if base.permeability else ()), base.porosity]

    def gridded(field: Field) -> Field:
        if field.period or any(field is part for part in own_parts):
            return field
        values = field.at(lattice_points([middles(borders) for borders in edges]))
        return Grid(np.reshape(values, [len(borders) - 1 for borders in edges]), edges, source=grids[0].source)

    return merged.permeability.with_parts(gridded), gridded(merged.porosity)
