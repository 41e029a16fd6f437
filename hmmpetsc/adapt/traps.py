"""The cells that must be the finest because a fluid is about to lie against an outline that holds it back.

Cells follow a region's outline in teeth, and each tooth of a seal traps gas for good. Refining afterwards cannot undo
that, and would have to move the gas out of rock that turns out to be the seal. So such an outline is made as sharp as
it can be before the fluid arrives, and stays so while the fluid is there.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_CONTACT = 0.1
"""Two neighbours lie at a contact of the fluids if their fractional flows differ by this much."""
_STEP_AT_A_WALL = 0.02
"""So do the two sides of a wall if their saturations differ by this much."""
_NEAR = 4
_CLOSE = 1.5
"""Both are distances from a contact, in base cells."""


class Traps(NamedTuple):
    is_near: Flags
    """(owned,): the vertices of such cells that a new mesh should refine."""
    is_close: Flags
    """(local cells,): the cells that can wait no longer."""


def find_traps(volumes: CoarseVolumes, result: StepResult, levels: int) -> Traps:
    """Collective."""
    mesh = volumes.mesh
    partition = volumes.graph.partition
    is_at_seal = volumes.is_cut_by_seal | volumes.is_parted
    if not (result.operator.has_gravity_or_capillarity and mesh.comm.allreduce(bool(is_at_seal.any()))):
        return Traps(np.zeros(mesh.owned, dtype=bool), np.zeros(len(mesh.cells), dtype=bool))

    ends = volumes.graph.connections.volumes.astype(np.int64)
    fraction = partition.with_ghosts(fractional_flows(result.state.volume_properties))
    distance = np.full(partition.local, np.inf)
    distance[ends[np.abs(fraction[ends[:, 0]] - fraction[ends[:, 1]]) > _CONTACT]] = 0
    saturation = partition.with_ghosts(result.state.saturation)[mesh.cells]
    distance[mesh.cells[volumes.is_parted & (np.ptp(saturation, axis=1) > _STEP_AT_A_WALL)]] = 0
    partition.update_ghosts(distance)
    lengths = np.linalg.norm(np.diff(volumes.graph.centres[ends], axis=1)[:, 0] / mesh.base.spacing, axis=1).repeat(2)
    for _ in range(_NEAR * 2**levels):
        np.minimum.at(distance, ends.ravel(), distance[ends[:, ::-1].ravel()] + lengths)
        partition.update_ghosts(distance)

    # Rounding must not decide at a whole number of cells.
    of_cells = np.where(is_at_seal, distance[mesh.cells].min(axis=1), np.inf) - 1e-6
    return Traps(mesh.sum_corners((of_cells <= _NEAR)[:, None].astype(np.float64)) > 0, of_cells <= _CLOSE)
