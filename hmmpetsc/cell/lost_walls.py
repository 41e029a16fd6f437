"""Walls of dead rock that an upscaled model has lost.

A block has one pressure. Where a wall crosses it at an angle, the block joins the two sides, whatever its tensor.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Ints
from hmmpetsc.core.components import lowest_connected
from hmmpetsc.core.lattice import middles, voxels_holding
from hmmpetsc.core.rows import distinct
from hmmpetsc.model.fields import Grid, Tensor, common_edges
from hmmpetsc.model.upscaled import UpscaledModel


def notices_on_lost_walls(permeability: Tensor, model: UpscaledModel) -> list[str]:
    """For gridded rock. Only parts of the rock that are at least as large as a block count."""
    diagonal = [permeability.entries[axis][axis] for axis in range(permeability.dim)]
    grids = [field for field in diagonal if isinstance(field, Grid)]
    if len(grids) < len(diagonal) or all(grid.values.all() for grid in grids):
        return []
    centres = [middles(edges) for edges in common_edges(grids)]
    part_of_voxel = _parts([grid.on_lattice(centres) > 0 for grid in grids])
    part_of_block = _parts([model.permeability[..., axis, axis] > 0 for axis in range(permeability.dim)])
    is_large = np.bincount(part_of_voxel.ravel()) > max(part_of_voxel.size / part_of_block.size, 1)

    blocks = [voxels_holding(edges, along) for edges, along in zip(model.edges, centres, strict=True)]
    is_counted = is_large[part_of_voxel]
    pairs = np.column_stack([part_of_block[np.ix_(*blocks)][is_counted], part_of_voxel[is_counted]])
    in_model, _ = pairs[distinct(pairs)[0]].T
    # A block that a wall closes may hold both sides, but passes nothing on.
    is_open = np.bincount(part_of_block.ravel()) > 1
    joined = np.bincount(in_model[is_open[in_model]]).max(initial=0)
    if joined < 2:
        return []
    return [
        f"dead rock separates {joined} parts of the model that these blocks may join, since a block has one pressure "
        "on both sides of a wall. Put borders of blocks on the wall, or use `hmmpetsc run`, which keeps walls"
    ]


def _parts(conducts: list[Flags]) -> Ints:
    """A number for each cell of a lattice, which joined cells share. For each axis: whether each conducts along it."""
    numbers = np.arange(conducts[0].size, dtype=np.uint32).reshape(conducts[0].shape)
    pairs = []
    for axis, is_open in enumerate(conducts):
        cells, flags = (np.moveaxis(values, axis, 0) for values in (numbers, is_open))
        is_joined = flags[:-1] & flags[1:]
        pairs.append(np.column_stack([cells[:-1][is_joined], cells[1:][is_joined]]))
    return lowest_connected(np.concatenate(pairs), numbers.size).reshape(numbers.shape)
