"""The two factors that a cell gives to the paper's error estimate.

K_h is the permeability as sampled, which is constant in each voxel, and ‖·‖ is the L² norm on the cell of volume 1.

The flux jump measures how far the discrete cell basis is from the exact one, whose normal flux is continuous. It is the
paper's m_D, in the term η_CF. With [·] for the jump across a face E between two simplices, n for the face's normal, and
h_E for the diameter of the two simplices together, it is

    (Σ_i Σ_E h_E ∫_E [K_h (e_i + ∇w_i) · n]²)^½.

The sampling error measures what K_h misses of the rock. It is the supremum in the paper's term η_APP. With K(x) for the
permeability in the window round x, it is the greatest value, over the corners x of the dual volume's box, of

    (Σ_i ‖(K(x) − K_h) (e_i + ∇w_i)‖²)^½.
"""

from functools import lru_cache
from itertools import product
from math import sqrt

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.gradients import vectors_by_voxel
from hmmpetsc.cell.layout import UNKNOWNS, simplex_faces, simplex_paths
from hmmpetsc.cell.meshes import CellMeshes
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.core.tensors import stacks
from hmmpetsc.model.settings import CellBoundary

VARIATION_POINTS = {2: 7, 3: 5}
"""By dimension, the points along each axis of a window at which `relative_variation` compares K."""
_VARIATION_BATCH = 1024
"""It takes so many windows at a time, which bounds its memory."""


def flux_jump(cells: CellBatch, fluxes: Floats, boundary: CellBoundary) -> Floats:
    """(cells,): the flux jump, from `SimplexFlow.fluxes`. Faces on the sides count only under periodic conditions."""
    faces = _inner_faces(cells.shape, boundary == "periodic")
    face_count = faces.max() + 1
    # The spare column takes the faces on the sides.
    outflows = np.zeros((len(cells), face_count + 1, cells.dim))
    weights = np.zeros((len(cells), face_count + 1))
    _add_to_faces(faces, simplex_paths(cells.dim), cells.voxel_sizes, fluxes, outflows, weights)
    squares = sum(outflows[:, UNKNOWNS, i] ** 2 for i in range(cells.dim))
    return np.sqrt((squares * weights[:, UNKNOWNS]).sum(axis=1))


def gradient_moments(cells: CellBatch, gradients: Floats) -> Floats:
    """Σ_i ∫ (e_i + ∇w_i) (e_i + ∇w_i)ᵀ over each voxel, from `SimplexFlow.gradients`, in the shape of the cells' K.

    They are all that `flux_norm` needs of the basis, and take much less memory than the gradients.
    """
    sums = np.empty_like(cells.permeability)
    _fill_outer_products(vectors_by_voxel(gradients), sums)
    simplex_volumes = cells.volumes.reshape(len(cells), -1, 1, 1) / gradients.shape[2]
    return sums * simplex_volumes


def flux_norm(tensors: Floats, moments: Floats) -> Floats:
    """(cells,): (Σ_i ‖A (e_i + ∇w_i)‖²)^½, for a tensor A in each voxel. Both arguments have the shape of K."""
    if stacks.is_compact(tensors):
        weighted = tensors * moments
    else:
        weighted = stacks.product(tensors, moments)
    return np.sqrt(np.maximum(_sum_of_products(weighted, tensors), 0.0))


def sampling_error(field: WindowedField, meshes: CellMeshes, sampled: Floats, moments: Floats) -> Floats:
    """(windows,): the sampling error, from K_h in m² and the `gradient_moments`, both in the shape of K.

    A window of fixed size serves dual volumes of any size. Only its centre is then taken for x, and the pool adds the
    rest from `relative_variation`.
    """
    points = [_alternating_gauss_points(edges) for edges in meshes.edges]
    shifts = _box_corners(field.dim) if field.fixed_size is None else np.zeros((1, field.dim))
    errors = np.zeros(len(sampled))
    for shift in shifts:
        differences = field.sampler.at(meshes.centres, points, shift * meshes.sizes) - sampled
        errors = np.maximum(errors, flux_norm(_finite(differences), moments))
    return errors


def relative_variation(field: WindowedField, centres: Floats, sizes: Floats) -> Floats:
    """(n,): the greatest ‖K(x) − K(centre)‖ / ‖K(centre)‖ over the corners x of each dual volume's box.

    The field's windows must have a fixed size. The boxes' `centres` and `sizes` are (n, d), in m.
    """
    result = np.zeros(len(centres))
    for start in range(0, len(centres), _VARIATION_BATCH):
        rows = slice(start, start + _VARIATION_BATCH)
        points = _evenly_spaced_points(field, centres[rows])
        # Even a shift of zero brings the points into the bounding box.
        at_centre = field.sampler.at(centres[rows], points, np.zeros_like(sizes[rows]))
        greatest_square = np.zeros(len(at_centre))
        for shift in _box_corners(field.dim):
            change = _finite(field.sampler.at(centres[rows], points, shift * sizes[rows]) - at_centre)
            greatest_square = np.maximum(greatest_square, _sum_of_products(change, change))
        square_at_centre = _sum_of_products(at_centre, at_centre)
        result[rows] = np.sqrt(greatest_square * stacks.reciprocal(square_at_centre))
    return result


def _alternating_gauss_points(edges: Floats) -> Floats:
    """(windows, voxels): one of the two Gauss points of each voxel along an axis, the higher and the lower in turn.

    They see what the value at a voxel's middle misses, at the cost of one point in each voxel.
    """
    signs = (-1.0) ** np.arange(edges.shape[1] - 1)
    return edges[:, :-1] + np.diff(edges) * (0.5 + signs / np.sqrt(12))


def _evenly_spaced_points(field: WindowedField, centres: Floats) -> list[Floats]:
    """For each axis, (windows, points): coordinates across the windows of fixed size round the centres."""
    count = VARIATION_POINTS[field.dim]
    from_middle = (np.arange(count) + 0.5) / count - 0.5
    size = np.asarray(field.fixed_size)
    middles = centres if field.period is None else np.broadcast_to(field.period / 2, centres.shape)
    return [middles[:, axis, None] + size[axis] * from_middle for axis in range(field.dim)]


def _box_corners(dim: int) -> Floats:
    """(2^d, d): the corners of a box of size 1 round the origin."""
    return np.array(list(product((-0.5, 0.5), repeat=dim)))


def _finite(differences: Floats) -> Floats:
    """Zero, in place, where a formula is undefined or infinite: it is checked only at the points that a solve uses."""
    return np.nan_to_num(differences, copy=False, posinf=0.0)


def _sum_of_products(first: Floats, second: Floats) -> Floats:
    """The sum of the entries' products, over all axes but the first."""
    return (first * second).reshape(len(first), -1).sum(axis=1)


@lru_cache(maxsize=4)
def _inner_faces(shape: tuple[int, ...], is_periodic: bool) -> Ints:
    """The simplices' faces. Those that have a simplex on one side only get the number `layout.DIRICHLET`."""
    return simplex_faces(shape, "periodic" if is_periodic else "dirichlet")


@inline
def _add_to_faces(
    faces: Ints, paths: Ints, voxel_sizes: Floats, fluxes: Floats, outflows: Floats, weights: Floats
) -> None:
    """Add each simplex's outflow |E| n · K_h (e_i + ∇w_i) to each of its faces E, and half of h_E / |E|.

    The path reaches a corner by a step along the axis a, and leaves it along b. With Δ for the voxel's widths, the face
    opposite that corner has |E| n = d |T| (e_b / Δ_b − e_a / Δ_a), where |T| is the simplex's volume. The first corner
    lacks the term of a, and the last that of b.

    faces         (voxels, d!, d + 1)         the face opposite each corner
    paths         (d!, d)                     the axis of each step
    voxel_sizes   (cells, voxels, d)
    fluxes        (cells, voxels, d!, d, d)
    outflows      (cells, faces + 1, d)       for each i; added to
    weights       (cells, faces + 1)          added to
    """
    cells, voxels, simplices, dim, _ = fluxes.shape
    for cell in range(cells):
        for voxel in range(voxels):
            d_times_volume = dim / simplices
            diagonal_squared = 0.0
            for axis in range(dim):
                width = voxel_sizes[cell, voxel, axis]
                d_times_volume *= width
                diagonal_squared += width * width

            for simplex in range(simplices):
                for corner in range(dim + 1):
                    a = paths[simplex, max(corner - 1, 0)]
                    b = paths[simplex, min(corner, dim - 1)]
                    width_b = voxel_sizes[cell, voxel, b]
                    area_a = d_times_volume / voxel_sizes[cell, voxel, a] if corner > 0 else 0.0
                    area_b = d_times_volume / width_b if corner < dim else 0.0
                    face = faces[voxel, simplex, corner]
                    for i in range(dim):
                        flux_a = fluxes[cell, voxel, simplex, i, a]
                        flux_b = fluxes[cell, voxel, simplex, i, b]
                        outflows[cell, face, i] += area_b * flux_b - area_a * flux_a

                    diameter_squared = diagonal_squared
                    if a == b:
                        # The face lies on a side of the voxel, so the two simplices span twice its width.
                        diameter_squared += 3.0 * width_b * width_b
                    area_squared = area_a * area_a + area_b * area_b
                    weights[cell, face] += 0.5 * sqrt(diameter_squared / area_squared)


@inline
def _fill_outer_products(vectors: Floats, result: Floats) -> None:
    """Σ v vᵀ over the vectors v of each voxel.

    vectors   (cells, voxels, n, d)
    result    (cells, voxels, d, d), or (cells, voxels, d, 1) for the diagonal alone; overwritten
    """
    cells, voxels, count, dim = vectors.shape
    columns = result.shape[3]
    for cell in range(cells):
        for voxel in range(voxels):
            for row in range(dim):
                for column in range(columns):
                    other = row if columns == 1 else column
                    total = 0.0
                    for vector in range(count):
                        total += vectors[cell, voxel, vector, row] * vectors[cell, voxel, vector, other]
                    result[cell, voxel, row, column] = total
