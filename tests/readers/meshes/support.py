"""Small meshes, and measures that do not go through the importer's own code."""

import math

import meshio
import numpy as np

from hmmpetsc.readers.meshes.read import read_mesh


def bricks(*shape):
    """Unit squares or cubes, with three coordinates."""
    numbers = np.arange(math.prod(n + 1 for n in shape)).reshape([n + 1 for n in shape])
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    offsets = ring if len(shape) == 2 else [(*corner, k) for k in (0, 1) for corner in ring]
    cells = np.array([[numbers[tuple(np.add(cell, step))] for step in offsets] for cell in np.ndindex(shape)])
    return np.pad(np.array(list(np.ndindex(numbers.shape)), float), ((0, 0), (0, 3 - len(shape)))), cells


def imported(folder, points, cells, name="mesh.vtu", **data):
    meshio.Mesh(points, cells, **data).write(folder / name)
    return read_mesh(folder / name)


def volume(mesh, group="all"):
    cells = np.arange(mesh.cell_count)
    corners = mesh.corners(cells[mesh.in_cell_group(group, cells)])
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(mesh.dim)


def face_corners(mesh, group):
    cells, opposite = np.nonzero(mesh.in_face_group(group, np.arange(mesh.cell_count)))
    return mesh.corners(cells)[np.arange(mesh.dim + 1) != opposite[:, None]].reshape(-1, mesh.dim, mesh.dim)


def area(mesh, group="all"):
    edges = np.diff(face_corners(mesh, group), axis=1)
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / (mesh.dim - 1)


def linear_residual(mesh):
    """The largest P1 residual of a linear pressure at an inner vertex, against the largest at any. 0 if cells fit."""
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    fluxes = np.abs(np.linalg.det(edges))[:, None] * (np.array([1.0, 2.0, 3.0])[: mesh.dim] @ np.linalg.inv(edges))
    residual = np.abs(np.bincount(mesh.cells.ravel(), np.column_stack([-fluxes.sum(axis=1), fluxes]).ravel()))
    outer = {tuple(point) for point in face_corners(mesh, "all").reshape(-1, mesh.dim)}
    return residual[[tuple(point) not in outer for point in mesh.points]].max(initial=0) / residual.max()
