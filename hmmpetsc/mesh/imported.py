"""A base mesh that is held as arrays, as it comes from a user's file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class ImportedMesh:
    points: Floats
    cells: Ints
    spacing: Floats
    cell_members: Mapping[str, Ints]
    """The cells of each group, rising."""
    face_members: Mapping[str, Ints]
    """The faces of each group, rising; face a of cell c is number (d + 1) c + a."""
    thickness: float = 1.0
    notices: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return len(self.cells)

    @property
    def vertex_count(self) -> int:
        return len(self.points)

    @cached_property
    def lower(self) -> Floats:
        return self.points.min(axis=0)

    @cached_property
    def upper(self) -> Floats:
        return self.points.max(axis=0)

    @property
    def cell_groups(self) -> tuple[str, ...]:
        return tuple(self.cell_members)

    @property
    def cells_kept_together(self) -> int:
        return 1

    @property
    def refined_axes(self) -> int:
        return self.dim

    @property
    def face_groups(self) -> tuple[str, ...]:
        return tuple(self.face_members)

    def corners(self, cells: Ints) -> Floats:
        return self.points[self.cells[cells]]

    def in_cell_group(self, name: str, cells: Ints) -> Flags:
        return _among(cells, self.cell_members[name])

    def in_face_group(self, name: str, cells: Ints) -> Flags:
        numbers = (self.dim + 1) * np.asarray(cells, np.int64)[:, None] + np.arange(self.dim + 1)
        return _among(numbers, self.face_members[name])


def _among(numbers: Ints, members: Ints) -> Flags:
    return np.searchsorted(members, numbers, "right") > np.searchsorted(members, numbers)
