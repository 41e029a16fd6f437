"""Closing the point contacts of gridded rock that is taken cell by cell.

Two permeable voxels that touch only at a corner share a vertex, and would conduct through it as through a face. One
such contact can join two channels. So a vertex belongs to the most permeable cell round it, and any other cell reaches
it only as well as the best chain of faces between the two allows. Layers and smooth rock are left as they are.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.dual import DualMesh


@kernel
def _bottlenecks(cells: Ints, across: Ints, strength: Floats, vertices: int) -> Floats:
    corners = cells.shape[1]
    best, reach = np.full(vertices, -1, np.int64), np.zeros(cells.shape)
    for c in range(len(cells)):
        for a in range(corners):
            if best[cells[c, a]] < 0 or strength[c] > strength[best[cells[c, a]] // corners] * (1 + 1e-9):
                best[cells[c, a]] = c * corners + a
    for piece in best:
        reach[piece // corners, piece % corners] = strength[piece // corners]
    changed = True
    while changed:
        changed = False
        for c in range(len(cells)):
            for face in range(corners):
                other = across[c, face] // corners
                for a in range(corners if other >= 0 else 0):
                    for b in range(corners):
                        if cells[other, b] == cells[c, a] and min(reach[other, b], strength[c]) > reach[c, a]:
                            reach[c, a], changed = min(reach[other, b], strength[c]), True
    return reach


def corner_factors(mesh: DualMesh, strength: Floats) -> Floats:
    """What each cell's tensor is multiplied by at each corner. `strength` is a size of that tensor."""
    reach = _bottlenecks(mesh.cells, mesh.neighbours(), strength, len(mesh.points))
    throttled = (reach < strength[:, None]) & (mesh.cells < mesh.owned)
    return mesh.least_of_ranks(np.divide(reach, strength[:, None], out=np.ones_like(reach), where=throttled))
