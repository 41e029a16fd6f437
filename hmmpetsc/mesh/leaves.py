"""A rank's share of the refined mesh, as a plain list of simplices, and its partition by base cell."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.simplex import shape
from hmmpetsc.parallel.exchange import Route, offset
from hmmpetsc.parallel.runtime import MPI


@dataclass(frozen=True, eq=False)
class Leaves:
    """The descendants of one range of base cells, sorted by base cell. Their order does not depend on the ranks."""

    base: Ints
    corners: Floats

    @classmethod
    def unrefined(cls, mesh: BaseMesh, cells: Ints) -> "Leaves":
        return cls(cells, mesh.corners(cells))

    def __len__(self) -> int:
        return len(self.base)

    def families(self) -> tuple[Ints, Ints]:
        """The distinct base cells, and each leaf's place among them."""
        starts = np.diff(self.base, prepend=-1) != 0
        return self.base[starts], starts.cumsum() - 1

    def generations(self, mesh: BaseMesh) -> Ints:
        """How many times its base cell was halved to give each leaf. d generations make a level."""
        cells, family = self.families()
        ratio = shape(mesh.corners(cells))[0][family] / shape(self.corners)[0]
        return np.rint(np.log2(np.abs(ratio))).astype(np.int64)


def even_share(comm: MPI.Comm, count: int) -> tuple[int, int]:
    """This rank's range of `count` rows."""
    return count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size


def balancing_route(comm: MPI.Comm, leaves: Leaves) -> Route:
    """The route on which whole families move so that every rank gets about as many leaves."""
    family = leaves.families()[1]
    sizes = np.bincount(family)
    middle = offset(comm, len(leaves)) + sizes.cumsum() - sizes / 2
    return Route(comm, (middle * comm.size / comm.allreduce(len(leaves))).astype(np.int64)[family])
