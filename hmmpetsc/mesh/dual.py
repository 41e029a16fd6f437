"""The coarse mesh of a run, with its dual volumes, its boundary groups and its rock types.

The dual volume of a vertex is the part of its cells in which its own barycentric coordinate is the largest. Each corner
of a cell so gets an equal part of that cell.

All three live on the DMPlex: the volumes as a global vector on its section, the groups and the types as labels.
"""

import math
from collections.abc import Callable

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.mesh import plex
from hmmpetsc.mesh.base import SIDES, BaseMesh
from hmmpetsc.mesh.distributed import DistributedMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import face_corners, measures_and_gradients
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI

DUAL_VOLUMES = "dual volumes"
"""The name of the vector."""
ROCK_TYPE_LABEL = "rock type"
_MEMBER = 1
"""The value that a boundary group's label gives its faces."""
_ON_A_FACE = 1e-6
"""A corner lies on a face of its base cell if the barycentric coordinate opposite that face is below this."""
_ROUND_UP = 0.01
"""Added before an exponent is rounded, so that an exact half goes the same way on every rank."""


def boundary_label(group: str) -> str:
    """Each group has a label of its own, because a face may be in several."""
    return f"boundary {group}"


class DualMesh(DistributedMesh):
    """`partition` tells which rank owns each dual volume. `dual_volumes` is (owned,), in m³."""

    def __init__(self, comm: MPI.Comm, base: BaseMesh, leaves: Leaves, rock_type_of: Callable[[Leaves], Ints]) -> None:
        """Collective. `rock_type_of` gives the number of the rock type of each of some leaves."""
        super().__init__(comm, base, leaves)
        self.plex.setName("coarse mesh")
        self._label_boundary_groups()
        self._label_rock_types(rock_type_of)
        plex.put_one_value_at_each_vertex(self.plex)
        plex.read_options(self.plex)
        exchange = plex.ghost_exchange(self.plex, np.arange(self.owned, len(self.points)))
        self.partition = Partition(comm, self.numbering.ranges, self.numbers, exchange)

        vector = self.plex.getGlobalVec(DUAL_VOLUMES)
        vector.array[:] = self.sum_corners(self.cell_volumes[:, None] / (self.dim + 1))
        self.dual_volumes: Floats = vector.array_r.copy()
        self.plex.viewFromOptions("-dm_view")
        vector.viewFromOptions("-dual_volumes_view")
        self.plex.restoreGlobalVec(vector, DUAL_VOLUMES)

    def rock_type_of_cells(self) -> Ints:
        """(local cells,)."""
        types = np.zeros(len(self.cells), np.int64)
        values = self.plex.getLabelIdIS(ROCK_TYPE_LABEL)
        for rock_type in values.getIndices().tolist():
            types[plex.labelled_points(self.plex, ROCK_TYPE_LABEL, rock_type)] = rock_type
        values.destroy()
        return types

    def in_boundary_group(self, group: str) -> Flags:
        """(local cells, d + 1): whether the face opposite each corner is in the group. `all` is the whole boundary."""
        is_member = np.zeros(self.plex.getChart()[1], dtype=bool)
        is_member[plex.labelled_points(self.plex, boundary_label(group), _MEMBER)] = True
        return is_member[self.face_points()]

    def sum_corners(self, values: Floats) -> Floats:
        """(owned,): the sum over the corners at each vertex. `values` broadcasts to (local cells, d + 1)."""
        weights = np.broadcast_to(values, self.cells.shape).ravel()
        return sum_by(self.cells.ravel(), weights, len(self.points))[: self.owned]

    def cells_per_vertex(self) -> Floats:
        """(owned,)."""
        return self.sum_corners(np.ones((1, 1)))

    def dual_means(self, rows: Floats, row_of_corner: Ints) -> Floats:
        """(owned, ...): the mean over each dual volume of what `rows[row_of_corner]` gives at the corners."""
        corner_volumes = self.cell_volumes[:, None] / (self.dim + 1)
        columns = rows.reshape(len(rows), math.prod(rows.shape[1:])).T
        sums = np.column_stack([self.sum_corners(column[row_of_corner] * corner_volumes) for column in columns])
        means = sums / self.dual_volumes[:, None]
        return means.reshape(self.owned, *rows.shape[1:])

    def dual_sizes(self) -> Floats:
        """Collective. (local vertices, d): the sides of a box as large as the dual volume, had no boundary cut it.

        Its volume is rounded to the base mesh's typical one times a power of two, so that windows recur.
        """
        spacing = self.base.spacing
        relative_volumes = self.cell_volumes * math.factorial(self.dim) / (spacing.prod() * self.base.thickness)
        if isinstance(self.base, LayeredBox):
            relative_volumes *= spacing[-1] / np.ptp(self.points[self.cells, -1], axis=1)
        mean_exponent = self.sum_corners(np.log2(relative_volumes)[:, None]) / self.cells_per_vertex()
        exponent = self.partition.with_ghosts(np.rint(mean_exponent + _ROUND_UP))
        axes = self.base.refined_axes
        return spacing * np.exp2(exponent[:, None] / axes * (np.arange(self.dim) < axes))

    def close(self) -> None:
        self.partition.close()
        super().close()

    def _label_rock_types(self, rock_type_of: Callable[[Leaves], Ints]) -> None:
        with collective_errors(self.comm):
            types = rock_type_of(self.local_leaves)
        strata = {rock_type: np.flatnonzero(types == rock_type) for rock_type in np.unique(types).tolist()}
        plex.set_label(self.plex, ROCK_TYPE_LABEL, strata)

    def _label_boundary_groups(self) -> None:
        if isinstance(self.base, LayeredBox):
            self._label_sides_of_box()
            return
        cells, corners, base_faces = self._faces_on_the_boundary()
        faces = self.face_points()[cells, corners]
        for group in self.base.face_groups:
            is_member = self.base.in_face_group(group, self.base_cells[cells])[np.arange(len(cells)), base_faces]
            plex.set_label(self.plex, boundary_label(group), {_MEMBER: faces[is_member]})

    def _label_sides_of_box(self) -> None:
        """By their coordinates, since a leaf of a mesh that follows the layers need not lie within its base cell."""
        sides = np.column_stack([self.base.lower, self.base.upper])
        is_on_side = (self.points[:, :, None] == sides).reshape(len(self.points), 2 * self.dim)
        is_in_side = is_on_side[self.cells].sum(axis=1, keepdims=True) - is_on_side[self.cells] == self.dim
        members = {"all": is_in_side.any(axis=2)} | dict(zip(SIDES, np.moveaxis(is_in_side, 2, 0), strict=False))
        for group, is_member in members.items():
            plex.set_label(self.plex, boundary_label(group), {_MEMBER: self.face_points()[is_member]})

    def _faces_on_the_boundary(self) -> tuple[Ints, Ints, Ints]:
        """For each local face within a boundary face of its base cell: its cell, opposite corner and base face."""
        base_cells, family = self.families()
        is_outer = self.base.in_face_group("all", base_cells)[family]
        near = np.flatnonzero(is_outer.any(axis=1))
        base_corners = self.base.corners(self.base_cells[near])
        _, base_gradients = measures_and_gradients(base_corners)
        offsets = self.points[self.cells[near]] - base_corners[:, :1]
        # Indexed by cell, face of the base cell, and corner of the cell.
        barycentric = np.einsum("nfk,nak->nfa", base_gradients, offsets)
        barycentric[:, 0] += 1
        corner_is_on_face = np.abs(barycentric) < _ON_A_FACE
        face_is_in_face = corner_is_on_face[:, :, face_corners(self.dim)].all(axis=3)
        cells, base_faces, corners = np.nonzero(face_is_in_face & is_outer[near, :, None])
        return near[cells], corners, base_faces
