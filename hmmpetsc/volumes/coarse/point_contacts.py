"""Closing the point contacts of gridded rock that is taken cell by cell.

Two permeable voxels that touch only at a corner share a vertex, and would conduct through it as through a face. One
such contact can join two channels. So a vertex belongs to the most permeable cell round it, and any other cell reaches
it only as well as the best chain of faces between the two allows. Layers and smooth rock are left as they are.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.dual import DualMesh

_CLEARLY_MORE = 1 + 1e-9
"""Among cells of equal rock the first keeps a vertex, whatever the rounding."""


def contact_factors(mesh: DualMesh, permeability: Floats) -> Floats:
    """Collective. (cells, d + 1): the factor on each cell's tensor at each corner. `permeability` is (cells,)."""
    bottleneck = _bottlenecks(mesh.cells, mesh.neighbours(), permeability, len(mesh.points))
    # Only the owner of a vertex sees all cells round it.
    is_lowered = (bottleneck < permeability[:, None]) & (mesh.cells < mesh.owned)
    factors = np.divide(bottleneck, permeability[:, None], out=np.ones_like(bottleneck), where=is_lowered)
    return mesh.least_of_ranks(factors)


@kernel
def _bottlenecks(cells: Ints, neighbours: Ints, permeability: Floats, vertex_count: int) -> Floats:
    """(cells, d + 1): the least permeability on the best chain of cells from each corner to its vertex's best cell.

    cells          (cells, d + 1)   vertex numbers
    neighbours     (cells, d + 1)   as `DualMesh.neighbours` gives them
    permeability   (cells,)
    """
    corners = cells.shape[1]
    best_cell = np.full(vertex_count, -1, np.int64)
    for cell in range(len(cells)):
        for vertex in cells[cell]:
            if best_cell[vertex] < 0 or permeability[cell] > permeability[best_cell[vertex]] * _CLEARLY_MORE:
                best_cell[vertex] = cell

    bottleneck = np.zeros(cells.shape)
    for cell in range(len(cells)):
        for corner in range(corners):
            if best_cell[cells[cell, corner]] == cell:
                bottleneck[cell, corner] = permeability[cell]

    has_changed = True
    while has_changed:
        has_changed = False
        for cell in range(len(cells)):
            for face in range(corners):
                if neighbours[cell, face] < 0:
                    continue
                other = neighbours[cell, face] // corners
                for corner in range(corners):
                    for other_corner in range(corners):
                        if cells[other, other_corner] != cells[cell, corner]:
                            continue
                        through_other = min(bottleneck[other, other_corner], permeability[cell])
                        if through_other > bottleneck[cell, corner]:
                            bottleneck[cell, corner] = through_other
                            has_changed = True
    return bottleneck
