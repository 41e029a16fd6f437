"""A rank's share of the refined mesh, as a plain list of simplices.

Refinement halves base cells again and again. The cells that are not halved further are the leaves, and those of one
base cell are a family. A family is never split between ranks.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.simplex import measures_and_gradients

if TYPE_CHECKING:
    from hmmpetsc.parallel.exchange import Route


@dataclass(frozen=True, eq=False)
class Leaves:
    """The families of one range of base cells, sorted by base cell. Their order does not depend on the ranks."""

    base: Ints
    """(n,): the base cell of each leaf."""
    corners: Floats
    """(n, d + 1, d), in m."""

    @classmethod
    def unrefined(cls, mesh: BaseMesh, cells: Ints) -> "Leaves":
        return cls(cells, mesh.corners(cells))

    def __len__(self) -> int:
        return len(self.base)

    def families(self) -> tuple[Ints, Ints]:
        """The distinct base cells, and each leaf's place among them."""
        starts_family = np.diff(self.base, prepend=-1) != 0
        return self.base[starts_family], starts_family.cumsum() - 1

    def generations(self, mesh: BaseMesh) -> Ints:
        """How many times its base cell was halved to give each leaf. d generations make a level."""
        base_cells, family = self.families()
        base_measures, _ = measures_and_gradients(mesh.corners(base_cells))
        measures, _ = measures_and_gradients(self.corners)
        return np.rint(np.log2(np.abs(base_measures[family] / measures))).astype(np.int64)

    def sent(self, route: "Route") -> "Leaves":
        """Collective. The leaves that arrive here when each rank sends its own on this route."""
        return Leaves(route.send(self.base), route.send(self.corners))
