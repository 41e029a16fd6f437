"""Blocks that the outline of a model cuts. Each is upscaled over its part within the outline.

An inactive voxel is one of two things. If active rock lies on both sides of it along some axis, within one block or two
neighbouring ones, it is a *barrier*: the coarse model would join what it separates, so it stays, with K = 0. Any other
lies *outside*. Taken for rock without permeability, one row of those would close a whole block.

So a block's window is cut down to the box round its inside voxels, and what is still outside in there takes the nearest
active voxel's K. A barrier goes on through those, so that no flow passes round its end. The result is scaled to the
whole block, by the share of its cross-section that is inside:

    K_block,ij = K_window,ij √(a_i a_j),     a_i = (inside volume / block's volume) (block's length / window's length)_i
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.blocks import block_means, common_cuts
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.core.nearest import UNREACHED, nearest_sources
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor, common_edges


@dataclass(frozen=True, eq=False)
class CutBlocks:
    """What to solve for each block, and how to scale the result. Blocks are numbered in C order."""

    permeability: Tensor
    """With values in the voxels outside."""
    low: Floats
    """(blocks, d), in m: the lowest corner of each block's window."""
    high: Floats
    open_areas: Floats
    """(blocks, d): a_i, which is 1 for a block that is not cut and 0 for one that lies wholly outside."""

    def scaled(self, tensors: Floats, blocks: Ints) -> Floats:
        """The (n, d, d) tensors of the windows of some blocks, as those of the whole blocks."""
        roots = np.sqrt(self.open_areas[blocks])
        return tensors * roots[:, :, None] * roots[:, None, :]


def cut_blocks(permeability: Tensor, block_edges: tuple[Floats, ...]) -> CutBlocks | None:
    """Return None if no voxel lies outside. `block_edges` holds the blocks' borders along each axis, in m."""
    grids = [part for part in permeability.parts if isinstance(part, Grid)]
    has_formula = not all(isinstance(part, Grid | Constant) for part in permeability.parts)
    if has_formula or all(grid.active is None for grid in grids):
        return None

    # Voxels that a block's border cuts are split there, so that each lies in one block.
    edges = tuple(map(common_cuts, common_edges(grids), block_edges))
    centres = [middles(borders) for borders in edges]
    block_of_voxel = [np.searchsorted(borders, at) - 1 for borders, at in zip(block_edges, centres, strict=True)]
    is_active = np.logical_and.reduce([grid.active_on_lattice(centres) for grid in grids])
    barriers = [_is_in_narrow_gap(is_active, axis, blocks) for axis, blocks in enumerate(block_of_voxel)]
    is_inside = np.logical_or.reduce([is_active, *barriers])
    if is_inside.all():
        return None

    sources = nearest_sources(is_active, block_of_voxel)
    is_dead = sources == UNREACHED
    for axis, is_barrier in enumerate(barriers):
        is_dead |= _continued_outside(is_barrier, axis, is_active, block_of_voxel)

    def filled(part: Field) -> Field:
        if not isinstance(part, Grid):
            return part
        return Grid(np.where(is_dead, 0.0, part.on_lattice(centres).ravel()[sources]), edges)

    bounds = [_inside_range(is_inside, axis, edges, block_of_voxel) for axis in range(len(edges))]
    low, high, block_lengths = np.stack(bounds, axis=-1)
    inside_shares = block_means(Grid(is_inside.astype(np.float64), edges), block_edges, np.arange(len(low)))
    open_areas = inside_shares[:, None] * block_lengths / (high - low)
    return CutBlocks(permeability.with_parts(filled), low, high, open_areas)


def _is_in_narrow_gap(is_active: Flags, axis: int, blocks: Ints) -> Flags:
    """The inactive voxels whose next active ones on both sides along an axis lie in one block, or in two neighbours."""
    along_last = np.moveaxis(is_active, axis, -1)
    # Where there is no such voxel, a block stands in that is too far away.
    far = blocks[-1] + 2
    before = np.maximum.accumulate(np.where(along_last, blocks, -far), axis=-1)
    after = np.minimum.accumulate(np.where(along_last, blocks, 2 * far)[..., ::-1], axis=-1)[..., ::-1]
    return np.moveaxis(after - before <= 1, -1, axis) & ~is_active


def _continued_outside(is_barrier: Flags, normal: int, is_active: Flags, block_of_voxel: Sequence[Ints]) -> Flags:
    """The barriers across the axis `normal`, drawn on along the other axes up to active rock or the block's side."""
    for axis, blocks in enumerate(block_of_voxel):
        if axis == normal:
            continue
        along_last = np.moveaxis(is_active, axis, -1)
        # Each run is a row of inactive voxels in one block, with the active voxel before it.
        starts_run = along_last | (np.diff(blocks, prepend=-1) != 0)
        runs = np.cumsum(starts_run).reshape(along_last.shape)
        has_barrier = np.zeros(runs.max() + 1, bool)
        has_barrier[runs[np.moveaxis(is_barrier, axis, -1)]] = True
        is_barrier = np.moveaxis(has_barrier[runs], -1, axis) & ~is_active
    return is_barrier


def _inside_range(is_inside: Flags, axis: int, edges: tuple[Floats, ...], block_of_voxel: Sequence[Ints]) -> Floats:
    """(3, blocks), in m: where each block's inside voxels begin and end along an axis, and the block's own length.

    A block without such voxels keeps its own ends.
    """
    starts = [np.flatnonzero(np.diff(blocks, prepend=-1)) for blocks in block_of_voxel]
    slice_is_inside = is_inside
    for other in range(len(edges)):
        if other != axis:
            slice_is_inside = np.logical_or.reduceat(slice_is_inside, starts[other], axis=other)
    slice_is_inside = np.moveaxis(slice_is_inside, axis, -1)

    borders = edges[axis]
    low = np.minimum.reduceat(np.where(slice_is_inside, borders[:-1], np.inf), starts[axis], axis=-1)
    high = np.maximum.reduceat(np.where(slice_is_inside, borders[1:], -np.inf), starts[axis], axis=-1)
    block_borders = np.append(borders[starts[axis]], borders[-1])
    is_outside = np.isinf(low)
    low = np.where(is_outside, block_borders[:-1], low)
    high = np.where(is_outside, block_borders[1:], high)
    lengths = np.broadcast_to(np.diff(block_borders), low.shape)
    return np.array([np.moveaxis(values, -1, axis).ravel() for values in (low, high, lengths)])
