"""The cells on which a calibration solves its flow, and the samples by which it reads that flow."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.tolerances import WHOLE_VOXEL_SLACK
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.cell_grid import CellGrid, SplitGrid, cell_grid, grids_of
from hmmpetsc.model.rock import Rock


def calibration_grids(box: Box, rocks: tuple[Rock, ...], levels: int) -> tuple[CellGrid, SplitGrid]:
    """For a mesh that may be refined by so many levels.

    The cells are the rock's own, and are split only where they are twice as wide as the finest mesh, or more. The
    samples are narrower than that mesh, so that every dual volume holds one.
    """
    own, finest = _own_cells_and_finest_mesh(box, rocks, levels)
    cells = SplitGrid(own, _cell_parts(own, finest)).grid
    return cells, SplitGrid(cells, [np.ceil(widths).astype(np.int64) for widths in _relative_widths(cells, finest)])


def calibration_shapes(box: Box, rocks: tuple[Rock, ...], levels: int) -> tuple[list[int], list[int]]:
    """The numbers of those cells and samples along each axis, which may be too many to make."""
    own, finest = _own_cells_and_finest_mesh(box, rocks, levels)
    parts = _cell_parts(own, finest)
    samples = [
        counts * np.ceil(widths / counts) for counts, widths in zip(parts, _relative_widths(own, finest), strict=True)
    ]
    return [int(counts.sum()) for counts in parts], [int(counts.sum()) for counts in samples]


def levels_coarser_than_rock(mesh: BaseMesh, rocks: tuple[Rock, ...], levels: int) -> int:
    """How many of the levels are coarser than the rock's typical cell along some axis. Without a grid, all are."""
    if not isinstance(mesh, Box) or not grids_of(rocks):
        return levels
    axes = slice(mesh.refined_axes)
    widths = np.array([np.median(np.diff(edges)) for edges in cell_grid(mesh, rocks, (1,) * mesh.dim).edges])
    return sum(bool(is_narrower(widths[axes], mesh.spacing[axes] / 2**level).any()) for level in range(1, levels + 1))


def is_narrower(widths: Floats, spacing: Floats) -> Flags:
    """Whether cells of these widths need no cutting for a mesh of this spacing."""
    return widths / spacing + WHOLE_VOXEL_SLACK <= 1


def _own_cells_and_finest_mesh(box: Box, rocks: tuple[Rock, ...], levels: int) -> tuple[CellGrid, Floats]:
    """The second is the (d,) spacing of the mesh on its last level."""
    own = cell_grid(box, rocks, (1,) * box.dim)
    finest = box.spacing / 2**levels
    if isinstance(box, LayeredBox):
        # A layer is cut only where it holds several groups.
        own = CellGrid((*own.edges[:-1], np.union1d(own.edges[-1], box.borders)), own.thickness)
        finest[-1] = np.inf
    return own, finest


def _cell_parts(own: CellGrid, finest: Floats) -> list[Ints]:
    return [np.maximum(widths.astype(np.int64), 1) for widths in _relative_widths(own, finest)]


def _relative_widths(grid: CellGrid, spacing: Floats) -> list[Floats]:
    return [np.diff(edges) / length + WHOLE_VOXEL_SLACK for edges, length in zip(grid.edges, spacing, strict=True)]
