"""Counting the active cells, and what each region and each boundary selects of them. This needs no MPI.

`hmmpetsc check` counts all cells. A run counts a share on each rank, and adds them up.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid, sample_rock
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.thin_walls import is_thin_wall
from hmmpetsc.volumes.fine.faces import outer_faces
from hmmpetsc.volumes.fine.numbering import cell_indices

_BATCH = 200_000
"""Cells at a time, so that a grid of mostly inactive cells needs no memory for those."""


@dataclass(frozen=True)
class CellCounts:
    active: int
    porous: int
    of_regions: list[int]
    """Inactive cells count too, since a region may be what makes them so."""
    of_boundaries: list[int]
    """Outer faces of active cells."""

    def __add__(self, other: "CellCounts") -> "CellCounts":
        return CellCounts(
            self.active + other.active,
            self.porous + other.porous,
            list(map(operator.add, self.of_regions, other.of_regions)),
            list(map(operator.add, self.of_boundaries, other.of_boundaries)),
        )

    def require_content(self, regions: Regions, boundary_numbers: Sequence[int]) -> None:
        """For the counts of a whole grid. Raises InputError if it has no pores, or if something selects nothing."""
        if self.porous == 0:
            raise InputError("rock.porosity: it is 0 in every cell. Check the rock's files, and where the mesh lies")
        remedy = "Correct its selection, in which lengths are in metres, or raise mesh.refine"
        problems = [
            f"rock.region.{number}: it holds the centre of no cell. {remedy}"
            for number, count in enumerate(self.of_regions)
            if count == 0 and not is_thin_wall(regions, number)
        ]
        problems += [
            f"boundary.{number}: it selects no outer face of an active cell. {remedy}"
            for number, count in zip(boundary_numbers, self.of_boundaries, strict=True)
            if count == 0
        ]
        if problems:
            raise InputError(*problems)


def count_cells(grid: CellGrid, regions: Regions, boundaries: Sequence[Boundary]) -> CellCounts:
    """Those of the whole grid."""
    return survey_cells(grid, regions, boundaries, range(grid.cell_count))[1]


def survey_cells(
    grid: CellGrid, regions: Regions, boundaries: Sequence[Boundary], numbers: range
) -> tuple[Ints, CellCounts]:
    """The active ones among the cells with these numbers, and their counts."""
    active = []
    counts = []
    # An empty range makes one empty batch.
    for first in range(0, max(len(numbers), 1), _BATCH):
        part = numbers[first : first + _BATCH]
        batch = np.arange(part.start, part.stop)
        indices = cell_indices(batch, grid.shape)
        rock = sample_rock(regions, grid.centres(indices))
        is_active = rock.is_active
        faces = outer_faces(grid, indices[is_active] if boundaries else indices[:0])
        active.append(batch[is_active])
        counts.append(
            CellCounts(
                active=int(is_active.sum()),
                porous=int(np.count_nonzero(rock.porosity)),
                of_regions=rock.membership[1:].sum(axis=1).tolist(),
                of_boundaries=[int(faces.selected_by(boundary).any(axis=1).sum()) for boundary in boundaries],
            )
        )
    return np.concatenate(active), sum(counts[1:], start=counts[0])
