"""A box whose vertices lie in planes, one for each group of the rock's layers.

The *plan* is the mesh seen from above: triangles in 3D, and segments in 2D. Between two planes lies a *slab*, in which
each cell of the plan makes a *prism* of d simplices. With the plan's corners in order, simplex k of a prism has the
corners 0 to k in the lower plane, and then k to d − 1 in the upper one. A *column* is all prisms over one cell of the
plan.

A vertex stands for the whole thickness of its group, wherever its plane lies. So the mesh is refined only in plan.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.leaves import Leaves

_OFF_THE_PLANE = 1e-7
"""In thicknesses of a slab. A point so near to a plane is in a simplex that has a whole face in it."""


@dataclass(frozen=True, kw_only=True)
class LayeredBox(Box):
    """The last entry of `shape` counts the slabs, which are one fewer than the groups."""

    borders: tuple[float, ...]
    """(groups + 1,): the heights at which the groups meet, from the bottom of the box to its top."""
    centres: tuple[float, ...]
    """(groups,): the height at which each group conducts."""

    @cached_property
    def plan(self) -> Box:
        return Box(self.origin[:-1], self.size[:-1], self.shape[:-1])

    @cached_property
    def planes(self) -> Floats:
        """(groups,): the heights of the vertices. They are the centres, but the outer two lie in the box's sides."""
        return np.array([self.lower[-1], *self.centres[1:-1], self.upper[-1]])

    @property
    def thicknesses(self) -> Floats:
        """(groups,)."""
        return np.diff(self.borders)

    @property
    def cells_kept_together(self) -> int:
        """Those of a column."""
        return self.shape[-1] * self.dim

    @property
    def refined_axes(self) -> int:
        return self.dim - 1

    def corners(self, cells: Ints) -> Floats:
        columns, in_column = np.divmod(np.asarray(cells, np.int64), self.cells_kept_together)
        return self._extruded(self.plan.corners(columns), in_column, self.planes)

    def group_at(self, heights: Floats) -> Ints:
        """The group that holds each height. For a vertex, that is the number of its plane."""
        return np.searchsorted(self.borders[1:-1], heights, side="right")

    def mesh_heights(self, heights: Floats) -> Floats:
        """For heights in the rock, those in the mesh at which only the vertices of the same group count."""
        towards_a_slab = np.append(np.diff(self.planes), self.planes[-2] - self.planes[-1])
        return (self.planes + _OFF_THE_PLANE * towards_a_slab)[self.group_at(heights)]

    def plan_corner_numbers(self, cells: Ints) -> tuple[Ints, Flags]:
        """For the leaves of these base cells: which corner of the plan each corner is, and whether it is on top."""
        steps = np.asarray(cells, np.int64)[:, None] % self.dim
        is_upper = np.arange(self.dim + 1) > steps
        return np.arange(self.dim + 1) - is_upper, is_upper

    def plan_corners(self, leaves: Leaves) -> Floats:
        """(leaves, d, d − 1): the cell of the plan under each."""
        steps = leaves.base[:, None] % self.dim
        places = np.arange(self.dim) + (np.arange(self.dim) > steps)
        return np.take_along_axis(leaves.corners[..., :-1], places[..., None], axis=1)

    def to_plan(self, leaves: Leaves) -> tuple[Leaves, Ints]:
        """The leaves of the plan under some whole columns, and the row of one simplex over each: the lowest."""
        columns, in_column = np.divmod(leaves.base, self.cells_kept_together)
        rows = np.flatnonzero(in_column == self.dim - 1)
        return Leaves(columns[rows], leaves.corners[rows, :-1, :-1]), rows

    def from_plan(self, plan: Leaves) -> Leaves:
        """The columns over some leaves of the plan. A leaf descends from the same simplex of its base prism."""
        # Two prisms cut their shared side alike if all order their corners by one rule: by x, and then by y.
        order = np.lexsort(np.moveaxis(plan.corners, 2, 0)[::-1], axis=1)
        plan_corners = np.take_along_axis(plan.corners, order[..., None], axis=1)
        base = (plan.base[:, None] * self.cells_kept_together + np.arange(self.cells_kept_together)).ravel()
        by_base = np.argsort(base, kind="stable")
        rows, in_column = np.divmod(by_base, self.cells_kept_together)
        return Leaves(base[by_base], self._extruded(plan_corners[rows], in_column, self.planes))

    def _lattice(self, cells: Ints) -> Ints:
        columns, in_column = np.divmod(np.asarray(cells, np.int64), self.cells_kept_together)
        return self._extruded(self.plan._lattice(columns), in_column, np.arange(self.shape[-1] + 1)).astype(np.int64)

    def _extruded(self, plan_corners: Floats | Ints, in_column: Ints, planes: Floats | Ints) -> Floats:
        """(n, d + 1, d): over each of n cells of the plan, the simplex with this place in its column."""
        numbers, is_upper = self.plan_corner_numbers(in_column)
        heights = planes[in_column[:, None] // self.dim + is_upper]
        in_plan = np.take_along_axis(plan_corners, numbers[..., None], axis=1)
        return np.concatenate([in_plan, heights[..., None]], axis=2, dtype=np.float64)


def conserving_groups(mesh: BaseMesh, leaves: Leaves) -> Ints:
    """(leaves, d + 1): a number for each corner. Those with one number stand for the same rock on every refinement.

    That is a base cell, or where the mesh follows the layers, the lower or the upper half of a base prism.
    """
    if isinstance(mesh, LayeredBox):
        return 2 * (leaves.base[:, None] // mesh.dim) + mesh.plan_corner_numbers(leaves.base)[1]
    return np.broadcast_to(leaves.base[:, None], leaves.corners.shape[:2])


def mesh_points(mesh: BaseMesh, points: Floats) -> Floats:
    """The (n, d) places in the mesh that stand for these points of the rock."""
    if isinstance(mesh, LayeredBox):
        return np.column_stack([points[:, :-1], mesh.mesh_heights(points[:, -1])])
    return points
