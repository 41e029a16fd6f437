"""The nearest of some voxels to each voxel of a grid, counted in steps across faces."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Flags, Ints

UNREACHED = -1


def nearest_sources(is_source: Flags, parts: Sequence[Ints] | None = None) -> Ints:
    """Return the flat index of the source that is nearest to each voxel, or UNREACHED, in the shape of the grid.

    parts   for each axis, the number of the part that each voxel belongs to. No step leads out of a part
    """
    shape = is_source.shape
    if parts is None:
        parts = [np.zeros(count, np.int64) for count in shape]
    front: Ints = np.flatnonzero(is_source)
    sources = np.full(is_source.size, UNREACHED)
    sources[front] = front
    while front.size:
        front = _spread(sources, front, shape, parts)
    return sources.reshape(shape)


def _spread(sources: Ints, front: Ints, shape: tuple[int, ...], parts: Sequence[Ints]) -> Ints:
    """Hand the sources of the `front` on to those of its neighbours that have none, in place, and return these."""
    reached = []
    for axis, index in enumerate(np.unravel_index(front, shape)):
        stride = int(np.prod(shape[axis + 1 :]))
        # Beyond either end of the axis lies a part that no voxel belongs to.
        part = np.append(parts[axis], UNREACHED)
        for step in (-1, 1):
            origins = front[part[index + step] == part[index]]
            origins = origins[sources[origins + step * stride] == UNREACHED]
            sources[origins + step * stride] = sources[origins]
            reached.append(origins + step * stride)
    return np.concatenate(reached)
