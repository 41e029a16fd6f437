"""Upscaling: the effective tensor and the mean porosity of each block of a coarse grid."""

from collections.abc import Sequence
from contextlib import closing
from math import prod
from typing import get_args

import numpy as np

from hmmpetsc.cell.blocks import block_edges, block_means, block_windows, field_for_blocks
from hmmpetsc.cell.keys import FIELD, WINDOW, job_width
from hmmpetsc.cell.resolution import plan_meshes, total_voxels
from hmmpetsc.cell.values import values_from_records
from hmmpetsc.cell.windows import WindowedField, most_voxels
from hmmpetsc.cell.work import CellWorkers
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Field, Tensor
from hmmpetsc.model.settings import CellBoundary, MultiscaleSettings
from hmmpetsc.model.upscaled import UpscaledModel
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.runtime import MPI

MOST_BLOCKS = 5_000_000
"""Every rank holds the tensors of all blocks."""
MOST_REFINE = 1024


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
    """Cut a box into equal blocks, and solve the cell problem in each.

    Collective: every rank passes the same arguments, and gets all blocks.

    permeability   in m². A two-scale formula is solved on one period, at each block's centre
    porosity       if given, it is averaged over each block
    blocks         their number along each axis; by default the box is one block
    boundary       the condition on the sides of each block: "periodic", "dirichlet" or "neumann"
    refine         each voxel is split into so many parts along each axis
    two_sided      whether to return the geometric mean of a lower and an upper bound, or else the upper one
    resolution     the voxels along each side of a block, or of a period, on which a formula is sampled
    box            its lowest and its highest corner, each (d,) in m; by default those of the permeability's grid
    """
    counts = _checked_counts(blocks, permeability.dim, refine, boundary)
    lower, upper = _box_corners(permeability, box)
    if permeability.edges and not permeability.period:
        # A grid is solved on its own voxels.
        resolution = None
    settings = MultiscaleSettings(boundary=boundary, two_sided=two_sided, resolution=resolution)
    field = field_for_blocks(permeability, settings, lower, upper, counts)
    edges = block_edges(field, counts)
    own_blocks = _own_blocks(comm, prod(counts))

    with collective_errors(comm):
        jobs = np.empty((len(own_blocks), job_width(field.dim)), np.int64)
        jobs[:, FIELD] = 0
        jobs[:, WINDOW] = block_windows(field, edges, own_blocks, refine)
        _refuse_large_blocks(field, jobs[:, WINDOW])
        own_porosity = None if porosity is None else block_means(porosity, edges, own_blocks)
    with closing(CellWorkers(comm, [field], settings, field.dim, with_indicators=False)) as workers:
        values = values_from_records(workers.run(jobs), field.dim)

    def of_all_blocks(of_own_blocks: Floats) -> Floats:
        return gather_rows(comm, of_own_blocks).reshape(*counts, *of_own_blocks.shape[1:])

    return UpscaledModel(
        edges=edges,
        permeability=of_all_blocks(values.tensor),
        lower=of_all_blocks(values.lower),
        upper=of_all_blocks(values.upper),
        porosity=None if own_porosity is None else of_all_blocks(own_porosity),
        solves=workers.solves,
    )


def _checked_counts(blocks: Sequence[int] | None, dim: int, refine: int, boundary: str) -> tuple[int, ...]:
    """The number of blocks along each axis. All that is wrong with the three arguments is reported at once."""
    counts = (1,) * dim if blocks is None else tuple(int(count) for count in blocks)
    problems = []
    if len(counts) != dim or min(counts) < 1:
        problems.append(f"blocks: the rock is {dim}D, so give {dim} counts of at least 1, not {list(counts)}")
    elif prod(counts) > MOST_BLOCKS:
        problems.append(f"blocks: {prod(counts):,} are more than the limit of {MOST_BLOCKS:,}. Ask for fewer")
    if not 1 <= refine <= MOST_REFINE:
        problems.append(f"refine: give a whole number from 1 (the rock's own voxels) to {MOST_REFINE}, not {refine}")
    if boundary not in get_args(CellBoundary):
        problems.append(f"boundary: give periodic, dirichlet or neumann, not {boundary!r}")
    if problems:
        raise InputError(*problems)
    return counts


def _box_corners(permeability: Tensor, box: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
    if box is not None:
        return np.asarray(box[0], float), np.asarray(box[1], float)
    edges = permeability.edges
    if edges is None:
        raise InputError("box: a permeability without a grid has no extent of its own. Give its low and high corners")
    lower = np.array([borders[0] for borders in edges])
    upper = np.array([borders[-1] for borders in edges])
    return lower, upper


def _own_blocks(comm: MPI.Comm, block_count: int) -> Ints:
    """The numbers of the blocks that this rank asks for. In rank order they are all blocks, in order."""
    start = block_count * comm.rank // comm.size
    stop = block_count * (comm.rank + 1) // comm.size
    return np.arange(start, stop)


def _refuse_large_blocks(field: WindowedField, windows: Ints) -> None:
    voxels = total_voxels(plan_meshes(field, windows).counts).max(initial=0)
    limit = most_voxels(field.sampler.is_diagonal)
    if voxels > limit:
        raise InputError(
            f"blocks: one would have {voxels:,.0f} voxels, and the limit is {limit:,}. "
            "Ask for more blocks, or refine less"
        )
