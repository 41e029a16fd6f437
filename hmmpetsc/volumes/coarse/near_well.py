"""Steady flow of one phase from a well into a box of fine rock, with two-point fluxes and Peaceman's index.

The well is at pressure 1, and the box's open sides are at 0. The mobility is 1.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.coarse.steady_flow import REGULARISATION, solve_steady_flow
from hmmpetsc.volumes.peaceman import PathPieces, VoxelBox
from hmmpetsc.volumes.wide_wells import open_well

_SIDES = np.array([0, -1])
"""The index of the low and of the high side along an axis."""
_LEAST_AXIAL_FRACTION = 0.01
"""What a connection along an axis keeps of its transmissibility, however much the diagonal ones take over."""
_LEAST_WEIGHT = 1e-200


@dataclass(frozen=True, eq=False)
class NearWellFlow:
    box: VoxelBox
    pressure: Floats
    """In each voxel, as `box.shape`."""
    weight: Floats
    """In each voxel, a measure of how well it conducts."""
    points: Floats
    """(openings, d): where the well is open."""
    rates: Floats
    """(openings,), in m³: what it puts into the rock at each."""
    is_understated: bool
    """As in `Openings`."""

    def pressure_at(self, points: Floats) -> Floats:
        """Interpolated between the voxels' centres, and weighted so that the rock which carries the flow decides."""
        pressure = np.pad(self.pressure, 1, "edge")
        weight = np.pad(self.weight + _LEAST_WEIGHT, 1, "edge")
        lower_nodes = []
        fractions = []
        for axis, edges in enumerate(self.box.edges):
            np.moveaxis(pressure, axis, 0)[_SIDES[self.box.is_open[axis]]] = 0
            nodes = np.concatenate([edges[:1], middles(edges), edges[-1:]])
            position = np.interp(points[:, axis], nodes, np.arange(len(nodes)))
            lower_nodes.append(np.minimum(position.astype(np.int64), len(nodes) - 2))
            fractions.append(position - lower_nodes[-1])

        weight_sum = np.zeros(len(points))
        weighted_sum = np.zeros(len(points))
        for steps in product((0, 1), repeat=len(lower_nodes)):
            node = tuple(lower + step for lower, step in zip(lower_nodes, steps, strict=True))
            nearness = [fraction if step else 1 - fraction for fraction, step in zip(fractions, steps, strict=True)]
            node_weight = np.prod(nearness, axis=0) * weight[node]
            weight_sum += node_weight
            weighted_sum += node_weight * pressure[node]
        return weighted_sum / weight_sum


def solve_near_well(well: Well, pieces: PathPieces, box: VoxelBox, tensors: Floats) -> NearWellFlow:
    """`tensors` is (voxels, d, d) in m², with the last axis of the box running fastest."""
    dim = len(box.edges)
    permeability = tensors.reshape(*box.shape, dim, dim)
    sizes = lattice_points([np.diff(axis) for axis in box.edges]).reshape(*box.shape, dim)
    volumes = sizes.prod(axis=-1) * box.thickness
    # Entry (a, a) is the transmissibility between the centres of two such voxels along axis a.
    voxel_transmissibility = permeability * volumes[..., None, None] / (sizes[..., None] * sizes[..., None, :])
    weight = np.einsum("...kk", voxel_transmissibility)

    ends, transmissibility = _connections(voxel_transmissibility)
    to_zero = _to_open_sides(voxel_transmissibility, box) + REGULARISATION * weight / weight.size

    openings = open_well(well, pieces, box, lambda indices: permeability[tuple(indices.T)])
    voxels = np.ravel_multi_index(tuple(openings.voxels.T), box.shape)
    to_well = sum_by(voxels, openings.well_index, weight.size)
    pressure = solve_steady_flow(ends, transmissibility, to_zero.ravel() + to_well, to_well, dim)
    rates = openings.well_index * (1 - pressure[voxels])
    return NearWellFlow(box, pressure.reshape(box.shape), weight, openings.points, rates, openings.is_understated)


def _connections(voxel_transmissibility: Floats) -> tuple[Ints, Floats]:
    """Pairs of neighbouring voxels, and their transmissibilities.

    An off-diagonal entry of K couples diagonal neighbours. They conduct along the axes too, which is taken off there.
    """
    dim = voxel_transmissibility.shape[-1]
    unit = np.eye(dim, dtype=np.int64)
    couplings = []
    for axis in range(dim):
        axial = voxel_transmissibility[..., axis, axis]
        less_diagonals = 2 * axial - np.abs(voxel_transmissibility[..., axis, :]).sum(axis=-1)
        couplings.append(_couple(unit[axis], np.maximum(less_diagonals, _LEAST_AXIAL_FRACTION * axial)))
    for (a, b), sign in product(combinations(range(dim), 2), (1, -1)):
        couplings.append(_couple(unit[a] + sign * unit[b], sign * voxel_transmissibility[..., a, b]))
    ends, transmissibilities = zip(*couplings, strict=True)
    return np.concatenate(ends), np.concatenate(transmissibilities)


def _couple(offset: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The voxels that are `offset` apart and both have a positive value, and the harmonic mean of the two values."""
    axes = list(zip(offset, values.shape, strict=True))
    here = tuple(slice(max(-step, 0), count - max(step, 0)) for step, count in axes)
    there = tuple(slice(max(step, 0), count - max(-step, 0)) for step, count in axes)
    conducts = (values[here] > 0) & (values[there] > 0)
    numbers = np.arange(values.size).reshape(values.shape)
    ends = np.column_stack([numbers[here][conducts], numbers[there][conducts]])
    return ends, 2 / (1 / values[here][conducts] + 1 / values[there][conducts])


def _to_open_sides(voxel_transmissibility: Floats, box: VoxelBox) -> Floats:
    """Each voxel's transmissibility to the open sides, which are half a voxel from its centre."""
    result = np.zeros(box.shape)
    for axis in range(len(box.edges)):
        axial = voxel_transmissibility[..., axis, axis]
        for side in _SIDES[box.is_open[axis]]:
            np.moveaxis(result, axis, 0)[side] += 2 * np.moveaxis(axial, axis, 0)[side]
    return result
