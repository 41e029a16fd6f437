"""The base mesh: the user's simplices, before any refinement.

Cells are numbered so that any range of numbers is compact in space: a rank owns one range. A vertex is known by its
coordinates alone, so cells that share one must give it bit for bit, and no two vertices may coincide. Corners may come
in either orientation. Face `a` of a cell is the one opposite its corner `a`.
"""

from typing import Protocol

from hmmpetsc.core.arrays import Flags, Floats, Ints

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


class BaseMesh(Protocol):
    @property
    def dim(self) -> int: ...

    @property
    def cell_count(self) -> int: ...

    @property
    def vertex_count(self) -> int: ...

    @property
    def lower(self) -> Floats:
        """The low corner of the bounding box."""

    @property
    def upper(self) -> Floats:
        """The high corner of the bounding box."""

    @property
    def thickness(self) -> float:
        """The extent across the plane in 2D; 1 in 3D."""

    @property
    def spacing(self) -> Floats:
        """A typical cell's extent per axis. Refiners measure edges in these units, so flat cells stay flat."""

    @property
    def cells_kept_together(self) -> int:
        """Each run of so many cells stays on one rank."""

    @property
    def refined_axes(self) -> int:
        """Refinement acts along the first so many axes. That many generations halve a cell's width."""

    @property
    def cell_groups(self) -> tuple[str, ...]:
        """The names of groups of cells, with `all`."""

    @property
    def face_groups(self) -> tuple[str, ...]:
        """The names of groups of boundary faces, with `all` (the whole boundary) and the 2d sides."""

    def corners(self, cells: Ints) -> Floats:
        """Coordinates, of shape (n, d + 1, d)."""

    def in_cell_group(self, name: str, cells: Ints) -> Flags:
        """Of shape (n,)."""

    def in_face_group(self, name: str, cells: Ints) -> Flags:
        """Of shape (n, d + 1). Only faces on the boundary are ever true."""
