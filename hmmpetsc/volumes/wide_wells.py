"""The voxels that a well is open to, also where it is too wide for Peaceman's formula.

A skin s makes a well act as one of the radius r_e = r_w exp(−s). If that is wider than a voxel's r₀, no index in that
voxel alone can give the well's rate. A piece of the path is then opened to N voxels round it, in the plane across it.
With equal rates in uniform rock, the flow far away is that of the true well if voxel i has the index

    WI_i = 2π k L / Σ_j ln(d_ij / r_e)

where d_ij is the distance between the centres of voxels i and j, and d_ii = r₀. For N = 1 that is Peaceman's. The
voxels are those of the smallest disc in which every sum is positive. Anisotropic rock is first stretched to be
isotropic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.peaceman import (
    LEAST_LOG_TERM,
    PEACEMAN_FACTOR,
    PathPieces,
    VoxelBox,
    is_wider_than_voxel,
    peaceman_indices,
)

_DISC_RADII = np.geomspace(0.5, 12, 30)
"""Those that are tried, in r_e. A whole disc needs √e, and one that the model's sides cut needs more."""
_MOST_STEPS = 3
"""A disc takes at most so many voxels to each side. In a wider one they lie apart, since a well couples all to all."""

TensorsAt = Callable[[Ints], Floats]
"""From the (n, d) indices of some voxels to their (n, d, d) permeabilities, in m²."""


@dataclass(frozen=True, eq=False)
class Openings:
    """Each array has a row for each opening. A voxel may have several."""

    voxels: Ints
    """(n, d): the index along each axis."""
    points: Floats
    """(n, d), in m: the middle of a piece of the path, or of a voxel beside it."""
    well_index: Floats
    """In m³. It is 0 in dead rock."""
    is_understated: bool
    """Whether some piece is too wide even for a disc, so that the well flows less freely than it should."""


def open_well(well: Well, pieces: PathPieces, box: VoxelBox, tensors_at: TensorsAt) -> Openings:
    voxels = np.column_stack(box.voxel_of(pieces.midpoints))
    tensors = tensors_at(voxels)
    well_index = peaceman_indices(well, pieces, box, tensors)
    is_wide = is_wider_than_voxel(well, pieces, box, tensors)

    discs = {
        piece: _smallest_disc(well, pieces.midpoints[piece], pieces.extents[piece], box, tensors_at)
        for piece in np.flatnonzero(is_wide)
    }
    found = {piece: disc for piece, disc in discs.items() if disc is not None}
    is_kept = np.ones(len(voxels), dtype=bool)
    is_kept[list(found)] = False
    return Openings(
        voxels=np.concatenate([voxels[is_kept], *(disc.voxels for disc in found.values())]),
        points=np.concatenate([pieces.midpoints[is_kept], *(disc.points for disc in found.values())]),
        well_index=np.concatenate([well_index[is_kept], *(disc.well_index for disc in found.values())]),
        is_understated=len(found) < len(discs),
    )


def _smallest_disc(well: Well, point: Floats, extent: Floats, box: VoxelBox, tensors_at: TensorsAt) -> Openings | None:
    """For the piece with this middle and extent. The disc lies across the axis along which it is longest."""
    dim = len(point)
    plane = [axis for axis in range(3) if axis != extent.argmax()]
    own = np.column_stack(box.voxel_of(point[None]))
    own_permeability = _across(box.in_3d(tensors_at(own)), plane)[0]
    if not own_permeability.all():
        return None
    stretch = np.zeros(3)
    stretch[plane] = (own_permeability[::-1] / own_permeability) ** 0.25
    radius = well.effective_radius * stretch[plane].mean()

    for disc_radius in radius * _DISC_RADII:
        voxels = _voxels_within(own, disc_radius, stretch[:dim], box)
        voxels = voxels[_is_in_reach(own, voxels, plane, box, tensors_at)]
        points = np.where(stretch[:dim] > 0, box.centres(voxels), point)
        distances = np.linalg.norm((points[:, None] - points) * stretch[:dim], axis=2)
        # That is Peaceman's r₀ in the stretched rock.
        np.fill_diagonal(distances, PEACEMAN_FACTOR / 2 * np.linalg.norm(box.sizes(voxels) * stretch, axis=1))
        log_terms = np.log(distances / radius).sum(axis=1) + _image_terms(well, point, points, stretch[:dim], box)
        if log_terms.min() >= LEAST_LOG_TERM:
            permeability = np.sqrt(_across(box.in_3d(tensors_at(voxels)), plane).prod(axis=1))
            well_index = 2 * np.pi * permeability * np.linalg.norm(extent) / log_terms
            return Openings(voxels, points, well_index, is_understated=False)
    return None


def _across(tensors: Floats, plane: list[int]) -> Floats:
    """(n, 2): the permeabilities along the plane's two axes."""
    return tensors[:, plane, plane]


def _voxels_within(own: Ints, radius: float, stretch: Floats, box: VoxelBox) -> Ints:
    """Those whose centres are within the radius of the own voxel's. An axis with a stretch of 0 is left out."""
    widths = box.sizes(own)[0, : len(stretch)] * stretch
    reaches = np.divide(radius, widths, out=np.zeros(len(widths)), where=widths > 0).astype(np.int64)
    strides = np.maximum(-(-reaches // _MOST_STEPS), 1)
    offsets = [stride * np.arange(-steps, steps + 1) for stride, steps in zip(strides, reaches // strides, strict=True)]
    voxels = own + lattice_points(offsets).astype(np.int64)
    voxels = voxels[((voxels >= 0) & (voxels < box.shape)).all(axis=1)]
    return voxels[np.linalg.norm((box.centres(voxels) - box.centres(own)) * stretch, axis=1) <= radius]


def _is_in_reach(own: Ints, voxels: Ints, plane: list[int], box: VoxelBox, tensors_at: TensorsAt) -> Flags:
    """Whether the straight way to each voxel is all permeable. A well must not open a way through a barrier."""
    # Points a little to both sides of the way keep it from slipping between two voxels that touch at a corner.
    fractions = np.linspace(0, 1, 2 * np.abs(voxels - own).max() + 1)[:, None, None]
    way = own + fractions * (voxels - own)
    nudges = 0.01 * np.eye(own.shape[1])
    passed = np.rint([way + sign * nudge for nudge in nudges for sign in (1, -1)]).astype(np.int64)
    permeability = _across(box.in_3d(tensors_at(passed.reshape(-1, own.shape[1]))), plane)
    return np.logical_and.reduce((permeability > 0).reshape(-1, len(voxels), len(plane)), axis=(0, 2))


def _image_terms(well: Well, point: Floats, points: Floats, stretch: Floats, box: VoxelBox) -> Floats:
    """What the nearest closed sides add to each sum, as `volumes.peaceman` explains for one voxel."""
    images = [(point, points)]
    for axis in np.flatnonzero(stretch):
        closed_sides = box.edges[axis][[0, -1]][~box.is_open[axis]]
        if len(closed_sides) and box.shape[axis] > 1:
            side = closed_sides[np.abs(closed_sides - point[axis]).argmin()]
            is_mirrored = np.arange(len(point)) == axis
            sign = np.where(is_mirrored, -1, 1)
            offset = np.where(is_mirrored, 2 * side, 0.0)
            images += [(offset + sign * of_well, offset + sign * of_voxels) for of_well, of_voxels in images]

    terms = np.zeros(len(points))
    for well_image, voxel_images in images[1:]:
        true_distance = max(float(np.linalg.norm((well_image - point) * stretch)), well.radius)
        distances = np.linalg.norm((points[:, None] - voxel_images) * stretch, axis=2)
        terms += np.log(distances / true_distance).sum(axis=1)
    return terms
