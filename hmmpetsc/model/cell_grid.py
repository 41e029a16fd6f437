"""The cells of the fine scale: a rectilinear grid that fills the box of the mesh, and the rock in each cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import subdivided, voxels_holding
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.fields import SLIVER, Field, Grid
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock import Rock

_NEGLIGIBLE_OFF_DIAGONAL = 1e-6
"""As a fraction of the geometric mean of the two diagonal entries."""


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A cell is named by its index along each axis. An argument `indices` is (cells, d)."""

    edges: tuple[Floats, ...]
    """For each axis, the rising coordinates of the cells' borders, in m."""
    thickness: float
    """The extent across the plane in 2D, in m. It is 1 in 3D."""

    @property
    def dim(self) -> int:
        return len(self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def cell_count(self) -> int:
        """With the inactive ones."""
        return math.prod(self.shape)

    def points(self, indices: Ints) -> Floats:
        """(n, d), in m: the low corner of each cell. An index may be one past the last cell."""
        return np.column_stack([edges[indices[:, axis]] for axis, edges in enumerate(self.edges)])

    def holding(self, points: Floats) -> Ints:
        """(n, d): the cell that holds each of (n, d) points, or is nearest to it."""
        by_axis = zip(self.edges, points.T, strict=True)
        return np.column_stack([voxels_holding(edges, coordinates) for edges, coordinates in by_axis])

    def centres(self, indices: Ints) -> Floats:
        return (self.points(indices) + self.points(indices + 1)) / 2

    def sizes(self, indices: Ints) -> Floats:
        """(cells, d): the extent along each axis, in m."""
        return self.points(indices + 1) - self.points(indices)

    def volumes(self, indices: Ints) -> Floats:
        """(cells,), in m³."""
        return self.sizes(indices).prod(axis=1) * self.thickness


class SplitGrid:
    """`grid` has the cells of another, its parent, each cut into equal parts."""

    def __init__(self, parent: CellGrid, parts: Sequence[Ints]) -> None:
        """`parts` holds, for each axis, the number of parts of each of the parent's cells along it."""
        self._parts = parts
        self._starts = [np.concatenate([[0], counts.cumsum()]) for counts in parts]
        self._parent_of = [np.repeat(np.arange(len(counts)), counts) for counts in parts]
        edges = tuple(subdivided(borders, counts) for borders, counts in zip(parent.edges, parts, strict=True))
        self.grid = CellGrid(edges, parent.thickness)

    def parents(self, indices: Ints) -> Ints:
        """(cells, d): the indices of the cells that these are parts of."""
        return _by_axis(self._parent_of, indices)

    def places_within_parents(self, indices: Ints) -> tuple[Ints, Ints]:
        """Along each axis, which part of its parent each cell is, and of how many. Both are (cells, d)."""
        parents = self.parents(indices)
        return indices - _by_axis(self._starts, parents), _by_axis(self._parts, parents)

    def children(self, parents: Ints) -> tuple[Ints, Ints]:
        """All parts of the cells with these (n, d) indices: the row of each one's parent, and its own indices."""
        rows = np.arange(len(parents))
        indices = _by_axis(self._starts, parents)
        for axis, parts in enumerate(self._parts):
            counts = parts[parents[rows, axis]]
            rows = rows.repeat(counts)
            indices = indices.repeat(counts, axis=0)
            indices[:, axis] += np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
        return rows, indices


def _by_axis(tables: Sequence[Ints], indices: Ints) -> Ints:
    return np.column_stack([table[index] for table, index in zip(tables, indices.T, strict=True)])


@dataclass(frozen=True, eq=False)
class CellRock:
    """The rock at the centres of some cells."""

    permeability: Floats
    """(cells, d), in m²: along each axis."""
    porosity: Floats
    membership: Flags
    """(rock entries, cells), as `Regions` takes it."""

    @property
    def is_active(self) -> Flags:
        """A cell with neither pores nor permeability is no part of the model."""
        return (self.porosity > 0) | self.permeability.any(axis=1)


def grids_of(rocks: Sequence[Rock]) -> list[Grid]:
    """Those that give a permeability, a porosity or the outline of a region."""
    fields: list[Field | None] = []
    for rock in rocks:
        fields += [rock.porosity, *rock.selection.conditions]
        if rock.permeability is not None:
            fields += rock.permeability.parts
    return [field for field in fields if isinstance(field, Grid)]


def cell_grid(box: Box, rocks: Sequence[Rock], refine: Sequence[int]) -> CellGrid:
    """The rock's own cells within the box, each split into `refine` parts along each axis.

    Where the rock has several grids, every border of each counts. Rock without a grid takes the blocks of the box,
    which are split already.
    """
    grids = grids_of(rocks)
    edges = []
    for axis, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
        if grids:
            borders = borders_within([grid.edges[axis] for grid in grids], low, high)
            edges.append(subdivided(borders, np.full(len(borders) - 1, refine[axis])))
        else:
            edges.append(np.linspace(low, high, box.shape[axis] + 1))
    return CellGrid(tuple(edges), box.thickness)


def borders_within(edges_of_grids: Sequence[Floats], low: float, high: float) -> Floats:
    """From `low` to `high`. A grid's outer voxels reach as far as need be, so only its inner borders count."""
    sliver = SLIVER * min(np.diff(edges).min() for edges in edges_of_grids)
    inner = np.unique(np.concatenate([edges[1:-1] for edges in edges_of_grids]))
    inner = inner[(inner > low + sliver) & (inner < high - sliver)]
    is_distinct = np.diff(inner, prepend=low) > sliver
    return np.concatenate([[low], inner[is_distinct], [high]])


def sample_rock(regions: Regions, centres: Floats) -> CellRock:
    """Raises InputError for rock that is impossible, or that two-point fluxes cannot represent."""
    membership = regions.membership_at(centres)
    permeability = np.empty(centres.shape)
    choice = regions.choice(membership, "permeability")
    for number, tensor in enumerate(regions.given("permeability")):
        has_it = choice == number
        tensors = tensor.at(centres[has_it])
        permeability[has_it] = np.diagonal(tensors, axis1=1, axis2=2)
        _refuse_where((permeability[has_it] < 0).any(axis=1), centres[has_it], "the permeability is negative")
        _require_diagonal(tensors, centres[has_it])

    return CellRock(permeability, sample_porosity(regions, centres, membership), membership)


def sample_porosity(regions: Regions, points: Floats, membership: Flags | None = None) -> Floats:
    """At (n, d) points of a box. Their `membership` may be given, to save finding it again."""
    porosity = np.empty(len(points))
    choice = regions.choice(regions.membership_at(points) if membership is None else membership, "porosity")
    for number, field in enumerate(regions.given("porosity")):
        has_it = choice == number
        porosity[has_it] = field.at(points[has_it])
    _refuse_where((porosity < 0) | (porosity > 1), points, "the porosity is not between 0 and 1")
    return porosity


def _require_diagonal(tensors: Floats, centres: Floats) -> None:
    for a, b in combinations(range(centres.shape[1]), 2):
        negligible = _NEGLIGIBLE_OFF_DIAGONAL * np.sqrt(tensors[:, a, a] * tensors[:, b, b])
        _refuse_where(
            np.abs(tensors[:, a, b]) > negligible,
            centres,
            f"the permeability is a full tensor, with a part {'xyz'[a]}{'xyz'[b]},",
            "The two-point fluxes of the fine scale see only the permeability along the axes, and would give a wrong "
            'flow. Use solver.scale = "coarse"',
        )


def _refuse_where(is_faulty: Flags, centres: Floats, fault: str, remedy: str = "Correct it") -> None:
    if is_faulty.any():
        place = centres[is_faulty.argmax()].round(6).tolist()
        raise InputError(f"rock: {fault} at {place} m. {remedy}")
