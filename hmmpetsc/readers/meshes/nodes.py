"""The nodes that the cells use: in the mesh's own plane, each once, and numbered by position alone."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.readers.meshes.raw import fault_at


def flatten(points: Floats, rounding: float) -> tuple[Floats, list[str]]:
    """Two coordinates for a flat mesh that has three. `rounding` is how far the file's precision may move a node."""
    extent = np.ptp(points, axis=0)
    slack = 1e-6 * extent.max() + rounding
    for axis in (2, 1, 0):
        if extent[axis] <= slack:
            first, second = (name for name in "xyz" if name != "xyz"[axis])
            notice = (
                f"the mesh lies in the {first}-{second} plane. In the case, its {first} is x and its {second} is y."
            )
            return np.delete(points, axis, axis=1), [] if axis == 2 else [notice]
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    height = np.abs(centred @ normal)
    if height.max() > slack:
        raise fault_at(
            points[height.argmax()],
            f"the mesh is a curved surface in 3D, here {height.max():.3g} off the best plane. Give a flat mesh or one "
            "with volume cells. (Gmsh saves those only if a Physical Volume holds them.)",
        )
    level = np.cross((0.0, 0.0, 1.0), normal)
    level /= np.linalg.norm(level) * np.sign(level[np.abs(level).argmax()])
    rising = np.cross(normal, level)
    rising *= np.sign(rising[2])
    dip = np.degrees(np.arcsin(min(rising[2], 1.0)))
    notice = f"the mesh lies in a plane that dips by {dip:.3g}°. In the case, x runs level in it and y up its slope."
    return points @ np.column_stack([level, rising]), [notice]


def merge(points: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The distinct nodes in lexicographic order, and each old node's new number.

    Coordinates within `tolerance` count as equal, so noise changes neither the nodes nor their order.
    """
    key = np.zeros(len(points), np.int64)
    for column in points.T:
        order = np.argsort(column)
        rank = np.empty(len(points), np.int64)
        rank[order] = np.cumsum(np.diff(column[order], prepend=column[order[0]]) > tolerance)
        _, first, key = np.unique(key * len(points) + rank, return_index=True, return_inverse=True)
    return points[first], key
