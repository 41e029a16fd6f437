"""The pores of each dual volume: those of its samples, less those that its flow passes by.

A dual volume has one saturation. Where a channel runs through it, the oil in the tight rock beside that channel would
count as swept with it. So the pores of a sample that is slower than its own dual volume go to another corner of its
cell, if the flow there is closer to the sample's own. The oil in them is then swept about as late as it is in the rock.

The *speed* of a sample or of a dual volume is its throughput over its pore volume. Where the flow is even, nothing
moves. Where the fluids may start with a contact, nothing moves up or down, which would smear it.
"""

import numpy as np

from hmmpetsc.calibration.samples import Samples
from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY, TINY_TO_SQUARE
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.shapes import Shapes, Template, box_frames, box_template

_CLEAR_GAIN = 0.05
"""A corner takes half of a sample's pores if it lowers the square of the mismatch in ln(speed) by this."""
_SLOWEST = 1e-4
"""As a fraction of the model's mean speed. All that is slower counts as equally stagnant."""
_WIDEST_SPREAD = 4
"""Pores that are so much slower, in the square of ln(speed), are not swept at all. Slower ones count no more."""
_BLENDED_SHARE = 0.05
_SAME_DEPTH = 1e-6
"""In heights of a base cell."""


def corner_shares(mesh: DualMesh, samples: Samples, gravity: Floats, is_at_rest: bool) -> tuple[Floats, Floats]:
    """Collective. The (samples, d + 1) share of each sample's pores that each corner of its cell gets.

    No pores move along `gravity`, which may be zero. Also returns the (owned,) mean square by which the ln(speed) of
    a vertex's pores then differs from its own.
    """
    shares = np.eye(mesh.dim + 1)[samples.corner]
    if is_at_rest:
        return shares, np.zeros(mesh.owned)
    vertices = mesh.cells[samples.cell]
    excess, has_samples = _excess_speeds(mesh, samples, vertices)
    own_excess = excess[np.arange(len(excess)), samples.corner].clip(0)
    gain = (own_excess[:, None] ** 2 - excess**2).clip(0)
    depth = mesh.points @ gravity
    is_level = (
        np.abs(depth[vertices] - depth[samples.vertex, None]) <= _SAME_DEPTH * np.abs(gravity) @ mesh.base.spacing
    )
    shares += (gain / _CLEAR_GAIN) ** 2 * (samples.may_go_to & is_level & has_samples)
    shares /= shares.sum(axis=1, keepdims=True)

    pores = shares * samples.pore_volume[:, None]
    squares, total = (
        sum_by(vertices.ravel(), each.ravel(), len(mesh.points))
        for each in (pores * np.minimum(excess**2, _WIDEST_SPREAD), pores)
    )
    return shares, (squares / (total + TINY))[: mesh.owned]


def _excess_speeds(mesh: DualMesh, samples: Samples, vertices: Ints) -> tuple[Floats, Flags]:
    """For (samples, d + 1) vertices: by how much each one's ln(speed) exceeds the sample's, and whether it has one."""
    of_samples = np.column_stack([samples.throughput, samples.pore_volume])
    of_vertices = np.column_stack([sum_by(samples.vertex, column, len(mesh.points)) for column in of_samples.T])
    mesh.partition.update_ghosts(of_vertices)
    total_throughput, total_pores = reduced(mesh.comm, of_vertices[: mesh.owned].sum(axis=0))
    slowest = _SLOWEST * total_throughput / total_pores
    at_vertices, at_samples = (
        np.log(each[:, 0] / (each[:, 1] + TINY_TO_SQUARE) + slowest) for each in (of_vertices, of_samples)
    )
    return at_vertices[vertices] - at_samples[:, None], of_vertices[vertices, 1] > 0


def corner_pore_volumes(mesh: DualMesh, samples: Samples, shares: Floats) -> Floats:
    """(local cells, d + 1), in m³."""
    return np.column_stack([sum_by(samples.cell, share * samples.pore_volume, len(mesh.cells)) for share in shares.T])


def with_pores_in_every_rock_type(mesh: DualMesh, pore_volumes: Floats, of_cells: Floats) -> Floats:
    """Collective. Blend in a little of the cells' own pores. Both arguments and the result are (local cells, d + 1).

    A vertex may have got no sample of one of its rock types. Where only that type's saturation changes with the
    vertex's unknown, it would store nothing, and Newton's method would not converge.
    """
    has_samples = mesh.partition.with_ghosts(mesh.sum_corners(pore_volumes))[mesh.cells] > 0
    kept = of_cells * has_samples
    totals, kept_totals = (each.sum(axis=1, keepdims=True) for each in (of_cells, kept))
    blended = np.where(kept_totals > 0, kept * totals / (kept_totals + TINY), of_cells)
    own = slice(mesh.own_cell_count)
    total, total_of_cells = reduced(mesh.comm, [pore_volumes[own].sum(), of_cells[own].sum()])
    if total_of_cells == 0:
        return pore_volumes
    return (1 - _BLENDED_SHARE) * pore_volumes + _BLENDED_SHARE * total / total_of_cells * blended


def sample_shapes(mesh: DualMesh, grid: CellGrid, samples: Samples, shares: Floats, rock_types: Ints) -> Shapes:
    """Each sample is a box, with one piece for each corner that may have a share of it. `rock_types` is by corner."""
    box = box_template(mesh.dim)
    indices = samples.indices.astype(np.int32)
    return Shapes(
        template=Template(box.corners, box.simplices.repeat(mesh.dim + 1, axis=0)),
        frames=lambda rows: box_frames(grid, indices[rows]),
        rock_type=rock_types[samples.cell, samples.corner],
        volume=np.where(shares > 0, mesh.cells[samples.cell], samples.vertex[:, None]).astype(np.int32),
        weight=shares * samples.pore_volume[:, None],
    )
