"""Small cases as dictionaries, and small meshes as files, for the tests of several packages."""

import numpy as np

MILLIDARCY = 9.869233e-16
INFLOW = 1e-6


def flood(permeability=None, cells=(6, 4), **changes):
    """Water enters at xmin with the Darcy velocity INFLOW. Each of the mesh's cells is 10 m a side."""
    if permeability is None:
        permeability = 100 * MILLIDARCY * np.random.default_rng(1).lognormal(0, 0.5, np.multiply(cells, 4))
    return {
        "mesh": {"size": [10 * count for count in cells], "cells": list(cells)},
        "rock": {
            "permeability": permeability,
            "porosity": 0.2,
            "relative_permeability": {"model": "corey", "exponents": [2, 2]},
        },
        "fluids": {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 2e-3, "density": 800}},
        "initial": {"saturation": 0.0},
        "boundary": [
            {"group": "xmin", "inflow": {"wetting": INFLOW, "nonwetting": 0}},
            {"group": "xmax", "pressure": 1e7},
        ],
        "time": {"end": 2e6, "step": 5e5, "adaptive": False},
        "solver": {"tolerance": 1e-10},
        "output": {"every": 1e6, "report": False},
    } | changes


def write_holed_mesh(path):
    """The 60 m × 40 m of `flood`, without the square from (20, 10) to (40, 30)."""
    import meshio

    x, y = np.meshgrid(np.arange(13) * 5.0, np.arange(9) * 5.0, indexing="ij")
    first = [9 * i + j for i in range(12) for j in range(8) if not (4 <= i < 8 and 2 <= j < 6)]
    cells = (np.array(first)[:, None, None] + [[0, 9, 10], [0, 10, 1]]).reshape(-1, 3)
    meshio.write_points_cells(path, np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), [("triangle", cells)])
    return {"file": str(path)}


def write_skewed_mesh(folder, dim=2, cells=8):
    """A sheared unit box with jittered vertices, so that many cells are obtuse. Returns its mesh table."""
    import meshio

    from hmmpetsc.mesh.box import Box

    box = Box((0,) * dim, (1,) * dim, (cells,) * dim)
    corners = box.corners(np.arange(box.cell_count))
    points, simplices = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    # A vertex on a side moves only along it.
    jitter = np.random.default_rng(3).uniform(-0.15, 0.15, points.shape) / cells
    points += np.where(points % 1 > 0, jitter, 0)
    points[:, 0] += 0.8 * points[:, 1]

    path = folder / "skewed.vtu"
    cell_type = "triangle" if dim == 2 else "tetra"
    points_in_3d = np.pad(points, ((0, 0), (0, 3 - dim)))
    meshio.write_points_cells(path, points_in_3d, {cell_type: simplices.reshape(-1, dim + 1)})
    return {"file": str(path)}
