"""Upscaling: the effective tensor and the mean porosity of each block of a coarse grid."""

from collections.abc import Sequence
from contextlib import closing
from math import prod

import numpy as np

from hmmpetsc.cell.values import unpack
from hmmpetsc.cell.windows import TWO_SCALE_RESOLUTION, Windows, most_voxels, voxel_counts
from hmmpetsc.cell.work import Workers
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.settings import CellBoundary, MultiscaleSettings
from hmmpetsc.model.upscaled import UpscaledModel
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.runtime import MPI

MOST_BLOCKS = 5_000_000


def upscale(
    permeability: Tensor,
    porosity: Field | None = None,
    blocks: Sequence[int] | None = None,
    *,
    boundary: CellBoundary = "periodic",
    refine: int = 1,
    two_sided: bool = False,
    resolution: int | None = None,
    box: tuple[Floats, Floats] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> UpscaledModel:
    """Cut `box` (by default the grid's own) into equal blocks, and solve the cell problem in each.

    `refine` splits each voxel that many times along each axis. A formula is sampled on `resolution` voxels a side; a
    two-scale one on one period, at the block's centre. Collective: every rank passes the same, and gets all blocks.
    """
    counts = _checked_blocks(blocks, permeability.dim, refine, boundary)
    lower, upper = _box(permeability, box)
    resolution = None if permeability.edges and not permeability.period else resolution
    settings = MultiscaleSettings(boundary=boundary, two_sided=two_sided, resolution=resolution)
    windows = _windows(permeability, settings, lower, upper, counts)
    edges = _block_edges(windows, counts)
    mine = np.arange(prod(counts) * comm.rank // comm.size, prod(counts) * (comm.rank + 1) // comm.size)
    with collective_errors(comm):
        placed = _place(windows, edges, mine, refine)
        _refuse_large_blocks(windows, placed)
        means = None if porosity is None else _block_means(porosity, edges, mine)
    with closing(Workers(comm, [windows], settings, windows.dim, estimate=False)) as workers:
        values = unpack(workers.run(np.column_stack([0 * mine, placed])), windows.dim)

    def whole(part: Floats) -> Floats:
        return gather_rows(comm, part).reshape(*counts, *part.shape[1:])

    tensors = whole(values.tensor), whole(values.lower), whole(values.upper)
    return UpscaledModel(edges, *tensors, None if means is None else whole(means), workers.solves)


def _checked_blocks(blocks: Sequence[int] | None, dim: int, refine: int, boundary: str) -> tuple[int, ...]:
    counts = (1,) * dim if blocks is None else tuple(int(count) for count in blocks)
    problems = []
    if len(counts) != dim or min(counts) < 1:
        problems.append(f"blocks: the rock is {dim}D, so give {dim} counts of at least 1, not {list(counts)}")
    elif prod(counts) > MOST_BLOCKS:
        problems.append(f"blocks: {prod(counts):,} are more than the limit of {MOST_BLOCKS:,}. Ask for fewer")
    if not 1 <= refine <= 1024:
        problems.append(f"refine: give a whole number from 1 (the rock's own voxels) to 1024, not {refine}")
    if boundary not in ("periodic", "dirichlet", "neumann"):
        problems.append(f"boundary: give periodic, dirichlet or neumann, not {boundary!r}")
    if problems:
        raise InputError(*problems)
    return counts


def _box(permeability: Tensor, box: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
    edges = permeability.edges
    if box is not None:
        return np.asarray(box[0], float), np.asarray(box[1], float)
    if edges is None:
        raise InputError("box: a permeability without a grid has no extent of its own. Give its low and high corners")
    return np.array([axis[0] for axis in edges]), np.array([axis[-1] for axis in edges])


def _windows(
    tensor: Tensor, settings: MultiscaleSettings, lower: Floats, upper: Floats, counts: tuple[int, ...]
) -> Windows:
    """With marks so fine that equal blocks on an even grid end exactly on them, and without subsampling."""
    marks = tuple(count * -(-4096 // count) for count in counts)
    return Windows(tensor, settings, lower, upper, marks, limit=1 << 62, side=TWO_SCALE_RESOLUTION[tensor.dim])


def _block_edges(windows: Windows, counts: tuple[int, ...]) -> tuple[Floats, ...]:
    """Even, but on a voxel's border where the data's rounding leaves them a hair's breadth from one."""
    result = []
    for ruler, low, high, count in zip(windows.rulers, windows.lower, windows.upper, counts, strict=True):
        even = np.linspace(low, high, count + 1)
        is_covered = (even >= ruler.edges[0]) & (even <= ruler.edges[-1]) & windows.is_gridded
        result.append(np.where(is_covered, ruler.position(ruler.mark(even)), even))
    return tuple(result)


def _place(windows: Windows, edges: tuple[Floats, ...], blocks: Ints, refine: int) -> Ints:
    index = np.unravel_index(blocks, [len(axis) - 1 for axis in edges])
    low, high = (np.column_stack([axis[i + end] for axis, i in zip(edges, index, strict=True)]) for end in (0, 1))
    return windows.place((low + high) / 2, high - low, np.full(len(blocks), refine))


def _refuse_large_blocks(windows: Windows, placed: Ints) -> None:
    voxels = voxel_counts(windows.plan(placed).counts).max(initial=0)
    if voxels > most_voxels(windows.rock.is_diagonal):
        raise InputError(
            f"blocks: one would have {voxels:,.0f} voxels, and the limit is {most_voxels(windows.rock.is_diagonal):,}. "
            "Ask for more blocks, or refine less"
        )


def _block_means(field: Field, edges: tuple[Floats, ...], blocks: Ints) -> Floats:
    if isinstance(field, Constant):
        return np.full(len(blocks), field.value)
    if isinstance(field, Grid):
        return _grid_means(field, edges).ravel()[blocks]
    lower, upper = (np.array([axis[end] for axis in edges]) for end in (0, -1))
    windows = _windows(Tensor.diagonal(*[field] * len(edges)), MultiscaleSettings(), lower, upper, (1,) * len(edges))
    means = np.empty(len(blocks))
    for rows, meshes in windows.chunks(_place(windows, edges, blocks, 1)):
        means[rows] = windows.rock.means(meshes.centres, meshes.edges)[0][:, :, 0, 0].mean(axis=1)
    return means


def _grid_means(grid: Grid, edges: tuple[Floats, ...]) -> Floats:
    """Exact, one axis after the other, over the pieces into which blocks and voxels cut each other."""
    values = grid.values
    for fine, coarse in zip(grid.edges, edges, strict=True):
        nearest = coarse[np.rint(np.interp(fine, coarse, np.arange(len(coarse)))).astype(int)]
        cuts = np.union1d(coarse, fine[np.abs(fine - nearest) > 1e-9 * (coarse[-1] - coarse[0])].clip(*coarse[[0, -1]]))
        pieces = np.moveaxis(values, 0, -1)[..., np.searchsorted(fine[1:-1], (cuts[:-1] + cuts[1:]) / 2, "right")]
        values = np.add.reduceat(pieces * np.diff(cuts), np.searchsorted(cuts, coarse[:-1]), axis=-1) / np.diff(coarse)
    return values
