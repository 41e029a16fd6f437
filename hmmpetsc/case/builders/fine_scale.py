"""The cells of the fine scale, and whether two-point fluxes on them can do justice to a case."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.case import memory
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.mesh import refinement
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.messages import AlreadyReported, KeyLocation
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid, cell_grid, sample_rock
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.fine.wells import closed_box, complete_well

_SAMPLED_CELLS = 5000
"""Of a larger grid, so many cells are tried here. The run tries them all."""
_CELLS_PER_PERIOD = 7.999
"""Eight, less a margin for rounding. With fewer, a run draws a warning."""
_LEAST_CELLS_PER_PERIOD = 1.999


def build_cell_grid(
    case: TableValues,
    rocks: tuple[Rock, ...],
    wells: Sequence[Well | None],
    boundaries: Sequence[Boundary | None],
    context: BuildContext,
) -> CellGrid:
    """Collective. `case` is the top table of the case file. A well or a boundary that was refused is None."""
    box = context.mesh
    root = case.location
    scale = root / "solver" / "scale"
    if not isinstance(box, Box):
        raise scale.error(
            "two-point fluxes need cells that are boxes, and the mesh of a file has triangles or tetrahedra. "
            'Give mesh.size and mesh.cells, or use "coarse"'
        )
    if not rocks or (root / "rock").has_problems_within() or (root / "mesh").has_problems_within():
        raise AlreadyReported

    refine = refinement(case["mesh"], box.dim)
    grid = cell_grid(box, rocks, refine)
    active_count = estimate_active_cells(box, rocks, grid)
    with scale.prefix_errors():
        memory.require_room_for_cells(active_count, context.comm)
        _check_periods(grid, rocks, scale)
    if warning := memory.warning_of_cells(active_count, context.comm):
        scale.warn(warning)
    for axis, (cells, blocks) in enumerate(zip(grid.shape, box.shape, strict=True)):
        if cells < blocks // refine[axis]:
            scale.warn(
                f"along {'xyz'[axis]} the rock's own cells are only {cells}, and coarser than mesh.cells, which the "
                "fine scale does not use on gridded rock. To split them, set mesh.refine"
            )
    sides = closed_box(grid, [boundary for boundary in boundaries if boundary])
    regions = Regions(box, rocks)
    for number, well in enumerate(wells):
        with (root / "well" / number).collect_errors():
            if well is not None:
                complete_well(well, grid, sides, regions)
    return grid


def estimate_active_cells(box: Box, rocks: tuple[Rock, ...], grid: CellGrid) -> int:
    """From a sample, if the grid is large. Raises InputError for rock in it that the fine scale cannot take."""
    if grid.cell_count <= _SAMPLED_CELLS:
        indices = np.argwhere(np.ones(grid.shape, dtype=bool))
    else:
        indices = np.random.default_rng(seed=0).integers(grid.shape, size=(_SAMPLED_CELLS, grid.dim))
    rock = sample_rock(Regions(box, rocks), grid.centres(indices))
    return int(rock.is_active.sum()) * grid.cell_count // len(indices)


def _check_periods(grid: CellGrid, rocks: tuple[Rock, ...], location: KeyLocation) -> None:
    """A two-scale formula is sampled once in each cell, which shows false patterns unless the cells resolve it."""
    fields = [field for rock in rocks for field in rock.fields]
    widest = np.array([np.diff(edges).max() for edges in grid.edges])
    counts = [
        field.period[axis] / widest[axis]
        for field in fields
        if isinstance(field, Formula) and field.period
        for axis in field.fast_axes
    ]
    cells_per_period = min(counts, default=np.inf)
    fault = f"a period of the rock spans only {cells_per_period:.2g} cells"
    if cells_per_period < _LEAST_CELLS_PER_PERIOD:
        raise InputError(f'{fault}, which would sample a false pattern. Raise mesh.cells, or use "coarse"')
    if cells_per_period < _CELLS_PER_PERIOD:
        location.warn(f"{fault}, which is a rough picture of it. Raise mesh.cells")
