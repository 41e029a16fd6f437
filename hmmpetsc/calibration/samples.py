"""Which part of the rock's cells each dual volume holds.

A *sample* is one of the rock's cells, or an equal part of one where the mesh may get as fine as that cell. It goes
whole to the nearest corner of the simplex that holds its centre. So a dual volume is a block of samples, and what flows
between two dual volumes is a plain sum over the faces between their samples.

Where the mesh is coarser than a cell of the rock, the parts of that cell stay together. Cut in two, a cell of a channel
would bring its water to two dual volumes, and sweep the tight rock in both.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.calibration.fine_flow import CellFlows, RockFlow
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.lattice import held_points
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.calibration_grid import is_narrower
from hmmpetsc.model.cell_grid import SplitGrid
from hmmpetsc.volumes.coarse.barriers import Barriers
from hmmpetsc.volumes.coarse.near_walls import corners_in_reach

_NUDGE = 1e-4 * np.sqrt([2.0, 3.0, 5.0])
"""Along each axis, in widths of a sample. It takes a centre off the faces of the mesh, and off the middles between its
vertices, where rounding would decide."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The active samples in the local cells of a mesh. Each array has a row for each."""

    indices: Ints
    """(n, d): the place in the split grid."""
    cell: Ints
    """The local cell of the mesh that holds it."""
    corner: Ints
    """The corner of that cell which it goes to."""
    vertex: Ints
    """That corner's local vertex."""
    may_go_to: Flags
    """(n, d + 1): the corners that it could belong to."""
    is_sealed_off: Flags
    """Whether dead rock parts it from all of those."""
    pore_volume: Floats
    potential: Floats
    """That of its whole cell of rock, in Pa."""
    low_flux: Floats
    """(n, d), as in `CellFlows`, like the next two."""
    high_flux: Floats
    high_transmissibility: Floats

    @property
    def throughput(self) -> Floats:
        """What passes through each: the larger of its inflow and its outflow."""
        inflow = (self.low_flux.clip(0) - self.high_flux.clip(None, 0)).sum(axis=1)
        outflow = (self.high_flux.clip(0) - self.low_flux.clip(None, 0)).sum(axis=1)
        return np.maximum(inflow, outflow)


def take_samples(mesh: DualMesh, barriers: Barriers, split: SplitGrid, flow: RockFlow) -> Samples:
    """Collective. Within a cell of rock, the flux along each axis is linear between its two faces."""
    axes = [middles(edges) + nudge * np.diff(edges) for edges, nudge in zip(split.grid.edges, _NUDGE, strict=False)]
    heights = mesh.base.mesh_heights(axes[-1]) if isinstance(mesh.base, LayeredBox) else axes[-1]
    numbers, cell = held_points(mesh.corners, [*axes[:-1], heights])
    indices = np.column_stack(np.unravel_index(numbers, split.grid.shape))
    rock = flow.at(split.parents(indices))
    is_active = (rock.pore_volume > 0) | rock.own_transmissibility.any(axis=1)
    rock = CellFlows(*(values[is_active] for values in rock))
    indices = indices[is_active]
    cell = cell[is_active]
    parents = split.parents(indices)

    points = np.column_stack([axis[index] for axis, index in zip(axes, indices.T, strict=True)])
    may_go_to, is_sealed_off = barriers.own_side(cell, points, corners_in_reach(mesh, cell, points))
    centres = flow.grid.centres(parents) + _NUDGE[: mesh.dim] * flow.grid.sizes(parents)
    stays_whole = is_narrower(flow.grid.sizes(parents), _spacings(mesh)[cell])
    corner = _nearest_corners(mesh, cell, np.where(stays_whole, centres, points), may_go_to)

    place, parts = split.places_within_parents(indices)
    share = 1 / parts.prod(axis=1, keepdims=True)
    share_of_face = share * parts
    growth = (rock.high_flux - rock.low_flux) / parts
    transmissibility = np.where(place == parts - 1, rock.high_transmissibility, rock.own_transmissibility)
    return Samples(
        indices=indices,
        cell=cell,
        corner=corner,
        vertex=mesh.cells[cell, corner],
        may_go_to=may_go_to,
        is_sealed_off=is_sealed_off,
        pore_volume=rock.pore_volume * share[:, 0],
        potential=rock.potential,
        low_flux=(rock.low_flux + place * growth) * share_of_face,
        high_flux=(rock.low_flux + (place + 1) * growth) * share_of_face,
        high_transmissibility=transmissibility * share_of_face * parts,
    )


def _spacings(mesh: DualMesh) -> Floats:
    """(local cells, d), in m: that of the uniform mesh whose level each cell is on, or on the way to."""
    base = mesh.base
    relative_extents = np.ptp(mesh.corners, axis=1) / base.spacing
    return relative_extents[:, : base.refined_axes].min(axis=1, keepdims=True) * base.spacing


def _nearest_corners(mesh: DualMesh, cells: Ints, points: Floats, may_go_to: Flags) -> Ints:
    """Lengths count in spacings of the base mesh, in which its cells have right angles."""
    distances = np.empty(may_go_to.shape)
    for corner in range(mesh.dim + 1):
        offsets = (points - mesh.points[mesh.cells[cells, corner]]) / mesh.base.spacing
        distances[:, corner] = np.einsum("nk,nk->n", offsets, offsets)
    return np.where(may_go_to, distances, np.inf).argmin(axis=1)
