"""Which active cells a rank owns, and which pairs of active cells share a face. Everything here is collective.

A rank owns one range of the numbers of `numbering`, less the inactive cells. All ranks own about equally many.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.mesh.balance import even_share
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.regions import Regions
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import Route, rows_before
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.fine.census import CellCounts, survey_cells
from hmmpetsc.volumes.fine.numbering import cell_indices, cell_numbers

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Each pair of active cells that share a face, and of which this rank owns one or both.

    Local cells are the own ones, and then the ghosts.
    """

    pairs: tuple[Ints, ...]
    """For each axis, (pairs, 2): two local cells."""
    ghost_numbers: Ints
    """(ghosts,): their numbers in the grid."""
    ghost_volumes: Ints
    """(ghosts,): the global numbers of their control volumes."""


def own_active_cells(comm: MPI.Comm, grid: CellGrid, regions: Regions, boundaries: Sequence[Boundary]) -> Ints:
    """Their numbers, rising. Raises InputError for a fault in the rock, or for a selection that takes nothing."""
    with collective_errors(comm):
        active, own_counts = survey_cells(grid, regions, boundaries, range(*even_share(comm, grid.cell_count)))
    counts: CellCounts = comm.allreduce(own_counts)
    counts.require_content(regions, range(len(boundaries)))
    places = rows_before(comm, len(active)) + np.arange(len(active))
    return Route(comm, places * comm.size // counts.active).send(active)


def place_among(numbers: Ints, own_numbers: Ints) -> Ints:
    """The place of each number in the rising `own_numbers`, or ABSENT."""
    places = np.searchsorted(own_numbers, numbers)
    return np.where(np.append(own_numbers, ABSENT)[places] == numbers, places, ABSENT)


def find_neighbours(comm: MPI.Comm, grid: CellGrid, own_numbers: Ints, own_volumes: Ints) -> Neighbours:
    """`own_volumes` holds the global number of each own cell's control volume."""
    indices = cell_indices(own_numbers, grid.shape)
    first, last = own_numbers[[0, -1]] if len(own_numbers) else (grid.cell_count, grid.cell_count)
    # For each axis: the own cell of each pair, and the number of the other cell, which may be inactive.
    candidates = []
    for axis in range(grid.dim):
        lower_cells, above = _next_along(grid, indices, axis, 1)
        upper_cells, below = _next_along(grid, indices, axis, -1)
        # Numbers rise along each axis. A pair of own cells is listed from its lower end only.
        is_foreign = below < first
        candidates.append((np.append(lower_cells, upper_cells[is_foreign]), np.append(above, below[is_foreign])))

    foreign = np.unique(np.concatenate([others[(others < first) | (others > last)] for _, others in candidates]))
    foreign_volumes = _ask_owners(comm, foreign, own_numbers, own_volumes)
    is_active = foreign_volumes != ABSENT
    ghost_numbers = foreign[is_active]

    pairs = []
    for cells, others in candidates:
        as_ghost = place_among(others, ghost_numbers)
        local = np.where(as_ghost == ABSENT, place_among(others, own_numbers), len(own_numbers) + as_ghost)
        pairs.append(np.column_stack([cells, local])[local != ABSENT])
    return Neighbours(tuple(pairs), ghost_numbers, foreign_volumes[is_active])


def _next_along(grid: CellGrid, indices: Ints, axis: int, offset: int) -> tuple[Ints, Ints]:
    """The places of the cells that have a neighbour so far along the axis, and the number of that neighbour."""
    shifted = indices[:, axis] + offset
    cells = np.flatnonzero((shifted >= 0) & (shifted < grid.shape[axis]))
    neighbours = indices[cells]
    neighbours[:, axis] += offset
    return cells, cell_numbers(neighbours, grid.shape)


def _ask_owners(comm: MPI.Comm, numbers: Ints, own_numbers: Ints, own_volumes: Ints) -> Ints:
    """The global number of the control volume of each of some cells, or ABSENT for an inactive one."""
    # A rank without cells answers for no number.
    last_numbers = np.maximum.accumulate(comm.allgather(own_numbers.max(initial=ABSENT)))
    route = Route(comm, np.searchsorted(last_numbers[:-1], numbers))
    places = place_among(route.send(numbers), own_numbers)
    return route.reply(np.append(own_volumes, ABSENT)[places])
