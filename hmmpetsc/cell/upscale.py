"""Upscaling: the effective tensor and the mean porosity of each block of a coarse grid."""

from collections.abc import Sequence
from contextlib import closing
from math import prod
from numbers import Real
from typing import get_args

import numpy as np

from hmmpetsc.cell.blocks import block_edges, block_means, block_windows, box_windows, field_for_blocks
from hmmpetsc.cell.keys import FIELD, WINDOW, job_width
from hmmpetsc.cell.outline import cut_blocks
from hmmpetsc.cell.resolution import plan_meshes, total_voxels
from hmmpetsc.cell.values import values_from_records
from hmmpetsc.cell.windows import WindowedField, most_voxels
from hmmpetsc.cell.work import CellWorkers
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid, GridSource, Tensor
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

    A block in which a file's active cells end is upscaled over those: see `outline`.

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
    counts = _checked_counts(blocks, permeability.dim, refine, boundary, resolution)
    _refuse_negative_porosity(porosity)
    lower, upper = _box_corners(permeability, box)
    if permeability.edges and not permeability.period:
        # A grid is solved on its own voxels.
        resolution = None
    refine = int(refine)
    resolution = None if resolution is None else int(resolution)
    settings = MultiscaleSettings(boundary=boundary, two_sided=two_sided, resolution=resolution)
    field = field_for_blocks(permeability, settings, lower, upper, counts)
    edges = block_edges(field, counts)
    own_blocks = blocks_of_rank(comm, prod(counts))
    cut = cut_blocks(permeability, edges)
    if cut is not None:
        field = field_for_blocks(cut.permeability, settings, lower, upper, counts)

    with collective_errors(comm):
        jobs = np.empty((len(own_blocks), job_width(field.dim)), np.int64)
        jobs[:, FIELD] = 0
        if cut is None:
            jobs[:, WINDOW] = block_windows(field, edges, own_blocks, refine)
        else:
            jobs[:, WINDOW] = box_windows(field, cut.low[own_blocks], cut.high[own_blocks], refine)
        refuse_large_blocks(field, jobs[:, WINDOW])
        own_porosity = None if porosity is None else block_means(porosity, edges, own_blocks)
    with closing(CellWorkers(comm, [field], settings, field.dim, with_indicators=False)) as workers:
        values = values_from_records(workers.run(jobs), field.dim)

    def of_all_blocks(of_own_blocks: Floats) -> Floats:
        return gather_rows(comm, of_own_blocks).reshape(*counts, *of_own_blocks.shape[1:])

    def tensors_of_all_blocks(of_own_windows: Floats) -> Floats:
        return of_all_blocks(of_own_windows if cut is None else cut.scaled(of_own_windows, own_blocks))

    source = _grid_source(permeability)
    return UpscaledModel(
        edges=edges,
        permeability=tensors_of_all_blocks(values.tensor),
        lower=tensors_of_all_blocks(values.lower),
        upper=tensors_of_all_blocks(values.upper),
        porosity=None if own_porosity is None else of_all_blocks(own_porosity),
        solves=workers.solves,
        source=source,
        top_depth=source.top_depth if source is not None and box is None else None,
    )


def _checked_counts(
    blocks: Sequence[int] | None, dim: int, refine: int, boundary: str, resolution: int | None
) -> tuple[int, ...]:
    """The number of blocks along each axis. All that is wrong with the arguments is reported at once."""
    given = (1,) * dim if blocks is None else tuple(blocks)
    counts = tuple(int(count) for count in given if _is_count(count))
    problems = []
    if not len(given) == len(counts) == dim:
        listed = ", ".join(map(str, given))
        problems.append(f"blocks: the rock is {dim}D, so give {dim} counts, whole and at least 1, not [{listed}]")
    elif prod(counts) > MOST_BLOCKS:
        problems.append(f"blocks: {prod(counts):,} are more than the limit of {MOST_BLOCKS:,}. Ask for fewer")
    if not _is_count(refine) or refine > MOST_REFINE:
        problems.append(f"refine: give a whole number from 1 (the rock's own voxels) to {MOST_REFINE}, not {refine}")
    if resolution is not None and not _is_count(resolution):
        problems.append(f"resolution: give a whole number of voxels, at least 1, not {resolution}")
    if boundary not in get_args(CellBoundary):
        problems.append(f"boundary: give periodic, dirichlet or neumann, not {boundary!r}")
    if problems:
        raise InputError(*problems)
    return counts


def _is_count(number: object) -> bool:
    return isinstance(number, Real) and float(number) >= 1 and float(number).is_integer()


def _refuse_negative_porosity(porosity: Field | None) -> None:
    """A formula is checked where it is sampled."""
    if isinstance(porosity, Constant | Grid):
        values = np.asarray(porosity.value if isinstance(porosity, Constant) else porosity.values)
        if not np.all((values >= 0) & np.isfinite(values)):
            raise InputError("porosity: it is negative or not finite. Make it a fraction from 0 to 1 everywhere")


def _grid_source(permeability: Tensor) -> GridSource | None:
    """How the permeability stood in its file, if it comes from one."""
    sources = (part.source for part in permeability.parts if isinstance(part, Grid))
    return next((source for source in sources if source is not None), None)


def _box_corners(permeability: Tensor, box: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
    if box is not None:
        return np.asarray(box[0], float), np.asarray(box[1], float)
    edges = permeability.edges
    if edges is None:
        raise InputError("box: a permeability without a grid has no extent of its own. Give its low and high corners")
    lower = np.array([borders[0] for borders in edges])
    upper = np.array([borders[-1] for borders in edges])
    return lower, upper


def blocks_of_rank(comm: MPI.Comm, block_count: int) -> Ints:
    """The numbers of the blocks that this rank asks for. In rank order they are all blocks, in order."""
    start = block_count * comm.rank // comm.size
    stop = block_count * (comm.rank + 1) // comm.size
    return np.arange(start, stop)


def refuse_large_blocks(field: WindowedField, windows: Ints) -> None:
    voxels = total_voxels(plan_meshes(field, windows).counts).max(initial=0)
    limit = most_voxels(field.sampler.is_diagonal)
    if voxels > limit:
        raise InputError(
            f"blocks: one would have {voxels:,.0f} voxels, and the limit is {limit:,}. "
            "Ask for more blocks, or refine less"
        )
