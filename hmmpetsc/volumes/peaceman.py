"""Peaceman's well index, for the pieces of a well's path in a grid of voxels.

For a piece of length L along z, in a voxel of sides h_x and h_y with the permeabilities k_x and k_y:

    WI = 2π k L / (ln(r₀ / r_w) + skin),    k = √(k_x k_y − k_xy²),    r₀ = 0.28 √(k_y h_x² + k_x h_y²) / (√k_x + √k_y)

A slanting piece has one such index for its projection on each axis, and takes the root of the sum of their squares.

A 2D grid counts as one layer of voxels of the model's thickness, with k_z = k_x. A well that is one point runs through
that thickness. A path runs along the middle of it, as a vertical well does in a cross-section.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.model.wells import Well

PEACEMAN_FACTOR = 0.28
LEAST_LOG_TERM = 0.05
"""The floor under ln(r₀ / r_w) + skin. A well that would go below it is left to `volumes.wide_wells`."""
_WHOLE_PIECE_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class VoxelBox:
    edges: tuple[Floats, ...]
    """The borders of the voxels along each axis, in m."""
    is_open: Flags
    """(d, 2): whether fluid can pass the low and the high side of each axis."""
    thickness: float = 1.0
    """Of a 2D box, in m."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) - 1 for axis in self.edges)

    def voxel_of(self, points: Floats) -> tuple[Ints, ...]:
        """The index along each axis of the voxel that holds each point."""
        return tuple(np.searchsorted(edges[1:-1], points[:, axis], "right") for axis, edges in enumerate(self.edges))

    def centres(self, voxels: Ints) -> Floats:
        """(n, d), in m, of the voxels with these (n, d) indices."""
        return np.column_stack([middles(edges)[voxels[:, axis]] for axis, edges in enumerate(self.edges)])

    def sizes(self, voxels: Ints) -> Floats:
        """(n, 3), in m."""
        sizes = np.full((len(voxels), 3), self.thickness)
        for axis, edges in enumerate(self.edges):
            sizes[:, axis] = np.diff(edges)[voxels[:, axis]]
        return sizes

    def in_3d(self, tensors: Floats) -> Floats:
        """(n, 3, 3), from (n, d, d)."""
        dim = len(self.edges)
        result = np.zeros((len(tensors), 3, 3))
        result[:, 2, 2] = tensors[:, 0, 0]
        result[:, :dim, :dim] = tensors
        return result


@dataclass(frozen=True, eq=False)
class PathPieces:
    midpoints: Floats
    """(pieces, d), in m."""
    extents: Floats
    """(pieces, 3): along x, y and z, in m."""

    @classmethod
    def of(cls, midpoints: Floats, extents: Floats) -> "PathPieces":
        """From extents that are (pieces, d)."""
        return cls(midpoints, np.pad(extents, ((0, 0), (0, 3 - extents.shape[1]))))


def cut_path(well: Well, longest: Floats, thickness: float) -> PathPieces:
    """Cut each leg of the path into equal pieces, of at most the extent `longest` along each axis."""
    path = np.array(well.path, dtype=np.float64)
    if len(path) == 1:
        return PathPieces(path, np.array([[0.0, 0.0, thickness]]))
    legs = np.diff(path, axis=0)
    counts = np.ceil(np.abs(legs / longest).max(axis=1) - _WHOLE_PIECE_SLACK).astype(np.int64)
    leg = np.repeat(np.arange(len(legs)), counts)
    number_in_leg = np.arange(len(leg)) - (counts.cumsum() - counts)[leg]
    fraction_of_leg = (number_in_leg + 0.5) / counts[leg]
    return PathPieces.of(path[leg] + fraction_of_leg[:, None] * legs[leg], np.abs(legs[leg]) / counts[leg, None])


def peaceman_indices(well: Well, pieces: PathPieces, box: VoxelBox, tensors: Floats) -> Floats:
    """(pieces,), in m³. `tensors` is (pieces, d, d): the permeability of each one's voxel, in m²."""
    squares = np.zeros(len(tensors))
    for numerator, log_term in _projections(well, pieces, box, tensors):
        squares += (numerator / np.maximum(log_term, LEAST_LOG_TERM)) ** 2
    return np.sqrt(squares)


def is_wider_than_voxel(well: Well, pieces: PathPieces, box: VoxelBox, tensors: Floats) -> Flags:
    """(pieces,): whether `peaceman_indices` has to put its floor under the logarithmic term."""
    projections = _projections(well, pieces, box, tensors)
    return np.logical_or.reduce([(numerator > 0) & (log_term < LEAST_LOG_TERM) for numerator, log_term in projections])


def _projections(well: Well, pieces: PathPieces, box: VoxelBox, tensors: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For the pieces' projection on each axis: 2π k L, and ln(r₀ / r_w) + skin."""
    sizes = box.sizes(np.column_stack(box.voxel_of(pieces.midpoints)))
    tensors = box.in_3d(tensors)
    for a, b in combinations(range(3), 2):
        k_a = tensors[:, a, a] + TINY_TO_SQUARE
        k_b = tensors[:, b, b] + TINY_TO_SQUARE
        h_a = sizes[:, a]
        h_b = sizes[:, b]
        equivalent_radius = PEACEMAN_FACTOR * np.sqrt(k_b * h_a**2 + k_a * h_b**2) / (np.sqrt(k_a) + np.sqrt(k_b))
        log_term = np.log(equivalent_radius / well.radius) + well.skin
        for image_term in _image_terms(well, pieces, box, a, b):
            log_term += image_term

        mean_permeability = np.sqrt(np.maximum(tensors[:, a, a] * tensors[:, b, b] - tensors[:, a, b] ** 2, 0))
        third_axis = 3 - a - b
        yield 2 * np.pi * mean_permeability * pieces.extents[:, third_axis], log_term


def _image_terms(well: Well, pieces: PathPieces, box: VoxelBox, a: int, b: int) -> list[Floats]:
    """What a closed side beside the voxel adds to the logarithmic term, for flow in the plane of the axes a and b.

    A closed side acts as a mirror image of the well, and a closed corner as three. The voxel's pressure is that of a
    well at its centre. The true well is at another distance from each image, which adds ln(centre's / true distance).
    """
    to_side_a = _distances_to_closed_side(pieces, box, a)
    to_side_b = _distances_to_closed_side(pieces, box, b)
    terms = []
    for of_centre, of_piece in (to_side_a, to_side_b, np.hypot(to_side_a, to_side_b)):
        # A well in the side itself touches its image.
        of_piece = np.maximum(of_piece, well.radius / 2)
        ratio = np.divide(of_centre, of_piece, out=np.ones(len(of_centre)), where=np.isfinite(of_centre))
        terms.append(np.log(ratio))
    return terms


def _distances_to_closed_side(pieces: PathPieces, box: VoxelBox, axis: int) -> Floats:
    """(2, pieces): from the voxel's centre, and from the piece. Both are infinite away from such a side."""
    distances = np.full((2, len(pieces.midpoints)), np.inf)
    if axis == len(box.edges):
        return distances
    edges = box.edges[axis]
    voxel = box.voxel_of(pieces.midpoints)[axis]
    voxel_count = len(edges) - 1
    for side, outer_voxel in ((0, 0), (-1, voxel_count - 1)):
        if not box.is_open[axis, side] and voxel_count > 1:
            is_beside = voxel == outer_voxel
            distances[0, is_beside] = np.diff(edges)[side] / 2
            distances[1, is_beside] = np.abs(pieces.midpoints[is_beside, axis] - edges[side])
    return distances
