"""Peaceman's well index, against the flow on a grid that defines it."""

import numpy as np
import pytest

from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.peaceman import VoxelBox, cut_path, peaceman_indices

RADIUS = 0.01


def total_index(path, spacing, diagonal, skin=0.0, is_open=True):
    """Of a well in uniform rock of four voxels a side, whose low corner is the origin."""
    dim = len(spacing)
    well = Well("well", RADIUS, path, skin=skin)
    box = VoxelBox(tuple(size * np.arange(5.0) for size in spacing), np.full((dim, 2), is_open))
    permeability = np.broadcast_to(np.diag(diagonal), (*box.shape, dim, dim))
    pieces = cut_path(well, np.array(spacing), thickness=1.0)
    return peaceman_indices(well, pieces, box, permeability[box.voxel_of(pieces.midpoints)]).sum()


def five_point_pressures(counts, transmissibilities, source, outside):
    """The pressure in each voxel of a grid with a unit rate into the voxel `source`.

    `outside` gives the pressure in a voxel beyond the grid from its two indices, or None if the side is closed.
    """
    matrix = np.zeros((*counts, *counts))
    right_side = np.zeros(counts)
    right_side[source] = 1
    for voxel in np.ndindex(counts):
        for step, transmissibility in zip(np.eye(2, dtype=int), transmissibilities, strict=True):
            for neighbour in (tuple(voxel + step), tuple(voxel - step)):
                if 0 <= neighbour[0] < counts[0] and 0 <= neighbour[1] < counts[1]:
                    matrix[*voxel, *voxel] += transmissibility
                    matrix[*voxel, *neighbour] -= transmissibility
                elif outside(*neighbour) is not None:
                    matrix[*voxel, *voxel] += transmissibility
                    right_side[voxel] += transmissibility * outside(*neighbour)
    size = right_side.size
    return np.linalg.solve(matrix.reshape(size, size), right_side.ravel()).reshape(counts)


@pytest.mark.parametrize(("kx", "ky", "hx", "hy"), [(1, 1, 2, 2), (1, 1, 3, 1), (9, 1, 2, 2), (2, 5, 1, 3)])
def test_the_index_leads_from_the_pressure_of_the_voxel_to_that_of_the_well(kx, ky, hx, hy):
    """In the coordinates x / √kx and y / √ky the flow is radial, and the wellbore is an ellipse."""
    middle = 15

    def pressure_at(distance):
        return -np.log(distance) / (2 * np.pi * np.sqrt(kx * ky))

    def outside(i, j):
        return pressure_at(np.hypot((i - middle) * hx / np.sqrt(kx), (j - middle) * hy / np.sqrt(ky)))

    pressures = five_point_pressures((31, 31), (kx * hy / hx, ky * hx / hy), (middle, middle), outside)
    mean_semi_axis = RADIUS * (1 / np.sqrt(kx) + 1 / np.sqrt(ky)) / 2
    expected = 1 / (pressure_at(mean_semi_axis) - pressures[middle, middle])
    assert total_index([(1.5 * hx, 1.5 * hy)], (hx, hy), (kx, ky)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("position", [(0.5, 0.5), (0.1, 0.8), (0.02, 0.03)])
def test_a_well_in_a_closed_corner_feels_its_three_images(position):
    wells = np.array(position) * [[1, 1], [-1, 1], [1, -1], [-1, -1]]

    def pressure_at(point):
        distances = np.maximum(np.linalg.norm(point - wells, axis=1), RADIUS)
        return -np.log(distances).sum() / (2 * np.pi)

    def outside(i, j):
        return None if min(i, j) < 0 else pressure_at(np.array([i + 0.5, j + 0.5]))

    pressures = five_point_pressures((25, 25), (1, 1), (0, 0), outside)
    expected = 1 / (pressure_at(np.array(position)) - pressures[0, 0])
    # The five-point scheme is itself a little off at the nearest voxels, where the images lie.
    assert total_index([position], (1, 1), (1, 1), is_open=False) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("skin", [-2, 0, 5])
def test_a_skin_adds_to_the_logarithm(skin):
    expected = 2 * np.pi * 3 / (np.log(0.14 * np.hypot(2, 2) / RADIUS) + skin)
    assert total_index([(3, 3)], (2, 2), (3, 3), skin) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_well_along_an_axis_has_its_length_times_the_index_of_the_plane_across_it(axis):
    spacing = np.array([1.0, 2.0, 0.5])
    diagonal = np.array([4.0, 9.0, 0.3])
    start = 1.5 * spacing
    end = start.copy()
    end[axis] += 2.3 * spacing[axis]
    across = np.arange(3) != axis
    in_plane = total_index([start[across]], spacing[across], diagonal[across])
    assert total_index([start, end], spacing, diagonal) == pytest.approx(2.3 * spacing[axis] * in_plane, rel=1e-12)


def test_in_cubes_of_isotropic_rock_a_bent_path_counts_by_its_length():
    path = np.array([[0.2, 0.3, 3.9], [1.1, 2.0, 1.7], [3.8, 2.9, 1.2]])
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    per_metre = total_index([(1.5, 1.5)], (1, 1), (2, 2))
    assert total_index(path, (1, 1, 1), (2, 2, 2)) == pytest.approx(length * per_metre, rel=1e-12)
