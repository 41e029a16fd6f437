"""Pictures of the flow on the rock's own grid, from the files that `hmmpetsc reconstruct` has written.

The arrays in those files are indexed [z, y, x]. A 2D grid is one voxel thick along z.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.report.packing import PackedArray, PageData, log10_or_nan, pack_exactly, pack_rounded
from hmmpetsc.report.planes import X, Y, Z, axes_of_slice, slice_label
from hmmpetsc.results import layout
from hmmpetsc.results.field_file import open_field_file, time_of

_MAX_PIXELS_PER_SIDE = 450
_SECONDS_PER_DAY = 86400


@dataclass(frozen=True)
class _VoxelSlice:
    """One layer of voxels. Of a large grid it takes only every so many, each of which is then a pixel."""

    normal_axis: int
    layer: int
    """Its index along the normal axis."""
    strides: tuple[int, ...]
    """Along x, y and z: the voxels from one pixel to the next."""

    def read(self, dataset: h5py.Dataset) -> Floats:
        """The values at the pixels, indexed along the slice's two axes in their order, and then by component."""
        index: list[int | slice] = [slice(None, None, stride) for stride in self.strides]
        index[self.normal_axis] = self.layer
        values = dataset[index[Z], index[Y], index[X]]
        return values.swapaxes(0, 1)

    def pixel_edges(self, voxel_edges: Floats, axis: int) -> Floats:
        """The borders of the pixels along one axis. The last pixel may span fewer voxels than the others."""
        low_edges = voxel_edges[:-1]
        return np.append(low_edges[:: self.strides[axis]], voxel_edges[-1])


def reconstructed_flow_picture(folder: Path) -> PageData | None:
    """One slice at the latest reconstructed time, or None if the folder has no such time.

    time           in s
    label          where the slice lies. It is empty in 2D
    axes, edges    the slice's two axes, and the borders of its pixels along each, in m
    coarse, fine   log₁₀ of the Darcy speed in m/day: the run's, and the reconstructed one
    pressure       the reconstructed one, in Pa
    """
    paths = layout.numbered_files(folder / layout.RECONSTRUCTED)
    if not paths:
        return None
    with open_field_file(paths[-1]) as file:
        edges = [file[f"edges_{axis_name}"][()] for axis_name in "xyz"]
        voxel_slice = _middle_slice([len(axis_edges) - 1 for axis_edges in edges])
        axes = axes_of_slice(voxel_slice.normal_axis)
        return {
            "time": time_of(file),
            "label": _label(voxel_slice, edges) if file.attrs["dimension"] == 3 else "",
            "axes": axes,
            "edges": [pack_exactly(voxel_slice.pixel_edges(edges[axis], axis), "f8") for axis in axes],
            "coarse": _packed_log_speed(voxel_slice.read(file["coarse_velocity"])),
            "fine": _packed_log_speed(voxel_slice.read(file["velocity"])),
            "pressure": pack_rounded(voxel_slice.read(file["pressure"])),
        }


def _middle_slice(voxel_counts: list[int]) -> _VoxelSlice:
    """The middle layer across the axis with the fewest voxels. Among equals, z comes first."""
    normal_axis = min((Z, Y, X), key=lambda axis: voxel_counts[axis])
    strides = tuple(math.ceil(count / _MAX_PIXELS_PER_SIDE) for count in voxel_counts)
    return _VoxelSlice(normal_axis, voxel_counts[normal_axis] // 2, strides)


def _label(voxel_slice: _VoxelSlice, edges: list[Floats]) -> str:
    normal_edges = edges[voxel_slice.normal_axis]
    position = (normal_edges[voxel_slice.layer] + normal_edges[voxel_slice.layer + 1]) / 2
    return slice_label(voxel_slice.normal_axis, position)


def _packed_log_speed(velocity: Floats) -> PackedArray:
    speed = np.linalg.norm(velocity, axis=-1)
    return pack_rounded(log10_or_nan(speed * _SECONDS_PER_DAY))
