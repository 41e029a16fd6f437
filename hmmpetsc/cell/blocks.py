"""The equal blocks of a coarse grid as windows, and the mean of a scalar field in each.

Blocks are numbered in C order. `edges` holds their borders along each axis, in m.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from hmmpetsc.cell.meshes import mesh_batches
from hmmpetsc.cell.windows import TWO_SCALE_RESOLUTION, WindowedField, is_same_border
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.settings import MultiscaleSettings

_LEAST_TICKS_PER_VOXEL = 4096
"""Far more than the pool takes, since blocks must keep the borders that the user asks for."""
_NO_VOXEL_LIMIT = 1 << 62


def field_for_blocks(
    permeability: Tensor,
    settings: MultiscaleSettings,
    lower: Floats,
    upper: Floats,
    counts: tuple[int, ...],
    others: Sequence[Field] = (),
) -> WindowedField:
    """The field with windows that are never subsampled, for `counts` blocks along the axes of a box."""
    # With a multiple of the number of blocks, equal blocks on an even grid end exactly on ticks.
    ticks_per_voxel = tuple(count * ceil(_LEAST_TICKS_PER_VOXEL / count) for count in counts)
    return WindowedField(
        permeability,
        settings,
        lower,
        upper,
        others=others,
        ticks_per_voxel=ticks_per_voxel,
        voxel_limit=_NO_VOXEL_LIMIT,
        formula_resolution=TWO_SCALE_RESOLUTION[permeability.dim],
    )


def block_edges(field: WindowedField, counts: tuple[int, ...]) -> tuple[Floats, ...]:
    """Evenly spaced borders. One that misses a voxel's border only by the data's rounding is moved onto it."""
    edges = []
    for axis, ruler in enumerate(field.rulers):
        borders = np.linspace(field.lower[axis], field.upper[axis], counts[axis] + 1)
        if field.is_gridded:
            is_within_grid = (borders >= ruler.edges[0]) & (borders <= ruler.edges[-1])
            on_ticks = ruler.positions(ruler.nearest_ticks(borders))
            borders = np.where(is_within_grid, on_ticks, borders)
        edges.append(borders)
    return tuple(edges)


def block_windows(field: WindowedField, edges: tuple[Floats, ...], blocks: Ints, refine: int) -> Ints:
    """The windows of the blocks with these numbers. Their cell meshes are refined by the factor `refine`."""
    indices = np.unravel_index(blocks, [len(borders) - 1 for borders in edges])
    low = np.empty((len(blocks), field.dim))
    high = np.empty_like(low)
    for axis, borders in enumerate(edges):
        low[:, axis] = borders[indices[axis]]
        high[:, axis] = borders[indices[axis] + 1]
    return box_windows(field, low, high, refine)


def box_windows(field: WindowedField, low: Floats, high: Floats, refine: int) -> Ints:
    """The windows of the boxes with these corners, each (boxes, d) in m."""
    return field.place_windows((low + high) / 2, high - low, np.full(len(low), refine))


def block_means(field: Field, edges: tuple[Floats, ...], blocks: Ints) -> Floats:
    """(blocks,): the mean of a scalar field, such as the porosity, in the blocks with these numbers."""
    if isinstance(field, Constant):
        return np.full(len(blocks), field.value)
    if isinstance(field, Grid):
        return _grid_means(field, edges).ravel()[blocks]
    return _formula_means(field, edges, blocks)


def _formula_means(formula: Field, edges: tuple[Floats, ...], blocks: Ints) -> Floats:
    """The formula is sampled as if it were an isotropic permeability, on even voxels."""
    dim = len(edges)
    lower = np.array([borders[0] for borders in edges])
    upper = np.array([borders[-1] for borders in edges])
    isotropic = Tensor.diagonal(*[formula] * dim)
    field = field_for_blocks(isotropic, MultiscaleSettings(), lower, upper, counts=(1,) * dim)
    means = np.empty(len(blocks))
    for rows, meshes in mesh_batches(field, block_windows(field, edges, blocks, refine=1)):
        try:
            tensors, _ = field.sampler.voxel_means(meshes.centres, meshes.edges)
        except InputError as error:
            # The sampler takes every field for a permeability.
            message = str(error).replace("permeability:", "porosity:", 1)
            raise InputError(message.replace(", not finite or not positive definite", " or not finite")) from None
        means[rows] = tensors[:, :, 0, 0].mean(axis=1)
    return means


def _grid_means(grid: Grid, edges: tuple[Floats, ...]) -> Floats:
    """The exact means in all blocks, with one axis of the result for each axis of space."""
    values = grid.values
    # Each round averages along the first axis and puts it last. After d rounds the axes are in order again.
    for voxel_borders, block_borders in zip(grid.edges, edges, strict=True):
        cuts = common_cuts(voxel_borders, block_borders)
        voxel_of_piece = np.searchsorted(voxel_borders[1:-1], middles(cuts), "right")
        integrals = np.moveaxis(values, 0, -1)[..., voxel_of_piece] * np.diff(cuts)
        first_piece_of_block = np.searchsorted(cuts, block_borders[:-1])
        values = np.add.reduceat(integrals, first_piece_of_block, axis=-1) / np.diff(block_borders)
    return values


def common_cuts(voxel_borders: Floats, block_borders: Floats) -> Floats:
    """The borders of the pieces into which voxels and blocks cut each other along an axis, without slivers."""
    low = block_borders[0]
    high = block_borders[-1]
    in_blocks = np.interp(voxel_borders, block_borders, np.arange(len(block_borders)))
    nearest = block_borders[np.rint(in_blocks).astype(int)]
    is_shared = is_same_border(np.abs(voxel_borders - nearest), high - low)
    return np.union1d(block_borders, voxel_borders[~is_shared].clip(low, high))
