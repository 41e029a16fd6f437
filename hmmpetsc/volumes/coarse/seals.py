"""Thin walls that hold a fluid back by their capillary pressure. Everything here is collective.

A wall that lies between the vertices has no cell, and so no rock type. Its permeability alone would let gas seep
through for ever. So each vertex beside it gets a further sub-volume, with the wall's curves and without pores, and the
cut edges join those. A phase then crosses with the wall's relative permeability, at the Pc of the side that it leaves.
"""

from dataclasses import dataclass, replace

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.facies import PointRock, rock_at, typical_pressures
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.volumes.builder import Links, Pieces
from hmmpetsc.volumes.coarse.barriers import Barriers
from hmmpetsc.volumes.graph import MAX_ROCK_TYPES, VolumeGraph
from hmmpetsc.volumes.local_curves import LocalCurves

NEAR_ENTRY = 0.9
"""The fraction of the mobile range at which Pc stands for the entry pressure. Many tables fall to 0 beyond it."""
SEAL_CONTRAST = 1.5
"""A wall is a seal if that Pc is so many times that on one of its sides, whatever the sign."""


@dataclass(frozen=True, eq=False)
class Seals:
    """Those of one mesh. A vertex beside several has the curves of the one with the lowest Pc."""

    regions: Regions
    rock_type: int
    """The number of their sub-volumes. It comes after all others."""
    is_sealed: Flags
    """(local cells, edges)."""
    curve_code: Ints
    """(owned,), like the next."""
    pressure_factor: Floats

    def laid_on(self, mesh: DualMesh, corners: Pieces, edges: Links) -> tuple[Pieces, Links]:
        """The pieces and links of the mesh, with the seals' pieces after the others."""
        is_sealed = self.is_sealed.ravel()
        vertices = mesh.cells[:, corner_pairs(mesh.dim)][self.is_sealed].ravel()
        numbers = len(corners.volume) + np.arange(len(vertices))
        first, second = edges.first.copy(), edges.second.copy()
        first[is_sealed], second[is_sealed] = numbers.reshape(-1, 2).T
        pieces = Pieces(
            np.append(corners.volume, vertices),
            np.append(corners.rock_type, np.full(len(vertices), self.rock_type)),
            np.append(corners.pore_volume, np.zeros(len(vertices))),
        )
        return pieces, Links(first, second, edges.transmissibility)

    def added_to(self, curves: LocalCurves, graph: VolumeGraph) -> LocalCurves:
        """The curves of the other sub-volumes, which have no tables yet, with those of the seals."""
        subvolumes = np.flatnonzero(graph.subvolumes.rock_type == self.rock_type)
        vertices = graph.volume_of_subvolumes()[subvolumes]
        codes, numbers = np.unique(graph.partition.with_ghosts(self.curve_code)[vertices], return_inverse=True)
        source, factors = curves.source.copy(), curves.pressure_factor.copy()
        source[subvolumes] = len(curves.rock_curves) + numbers
        factors[subvolumes] = graph.partition.with_ghosts(self.pressure_factor)[vertices]
        rock_curves = [*curves.rock_curves, *map(self.regions.curves, codes.tolist())]
        return replace(curves, rock_curves=rock_curves, source=source, pressure_factor=factors)


def find_seals(mesh: DualMesh, barriers: Barriers, lines: RockLines, regions: Regions, type_count: int) -> Seals | None:
    """None, on all ranks, if the mesh has none. `type_count` is that of the cells' rock types."""
    cells, edges = np.nonzero(np.isfinite(barriers.caps) & (barriers.caps > 0))
    all_ends = mesh.cells[cells[:, None], corner_pairs(mesh.dim)[edges]].astype(np.int64)
    first, pair = distinct(all_ends)
    ends, base_cells = all_ends[first], mesh.base_cells[cells[first]]

    def read(points: Floats) -> tuple[PointRock, Floats]:
        rock = rock_at(regions, regions.membership_in_cells(base_cells, points), points)
        return rock, np.abs(typical_pressures(rock.curve_code, regions.curves, NEAR_ENTRY)) * rock.pressure_factor

    with collective_errors(mesh.comm):
        starts, stops = barriers.anchors[ends].swapaxes(0, 1)
        wall, pressure = read(lines.tight_points(starts, stops))
        is_seal = pressure > SEAL_CONTRAST * np.minimum(read(starts)[1], read(stops)[1])
    if not mesh.comm.allreduce(bool(is_seal.any())):
        return None
    if type_count >= MAX_ROCK_TYPES:
        raise InputError(f"rock.region: thin seals count as one more rock type than the {type_count}. Merge some")

    # Each vertex is written last by its weakest seal.
    order = np.flatnonzero(is_seal)[np.lexsort((wall.curve_code[is_seal], -pressure[is_seal]))].repeat(2)
    vertices = ends[order[::2]].ravel()
    curve_code, pressure_factor = np.zeros(len(mesh.points), np.int64), np.ones(len(mesh.points))
    curve_code[vertices] = wall.curve_code[order]
    pressure_factor[vertices] = wall.pressure_factor[order]
    is_sealed = np.zeros(barriers.caps.shape, dtype=bool)
    is_sealed[cells, edges] = is_seal[pair]
    return Seals(regions, type_count, is_sealed, curve_code[: mesh.owned], pressure_factor[: mesh.owned])
