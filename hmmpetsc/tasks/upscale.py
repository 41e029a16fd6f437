"""Upscaling the rock of a grid file or of a case, and writing the coarse model. All here is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmpetsc.cell.lost_walls import notices_on_lost_walls
from hmmpetsc.cell.upscale import upscale
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Field, Tensor
from hmmpetsc.model.merged_rock import merged_rock
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.settings import CellBoundary, MultiscaleSettings
from hmmpetsc.model.upscaled import UpscaledModel
from hmmpetsc.parallel.agree import collective_errors, on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.readers.grids.read import GridRequest, MissingArray, read_grid, read_permeability
from hmmpetsc.results.model import check_model_path, write_model

if TYPE_CHECKING:
    from hmmpetsc.case import CheckedCase

GRID_FLAGS = ("key", "unit", "axes", "shape", "size", "layers")
"""The keys by which a case says how to read a grid file. The command has a flag of the same name for each."""

_POROSITY_NAMES = ("PORO", "porosity", "phi")
"""A grid file's porosity is the first of these arrays that it holds."""


@dataclass(frozen=True)
class UpscaleOptions:
    """What the flags of `hmmpetsc upscale` ask for, apart from how the rock is read."""

    blocks: Sequence[int] | None = None
    """How many there are along each axis. None is one block. Two counts for 3D rock leave one layer of blocks."""
    boundary: CellBoundary | None = None
    """Of the cell problems. None stands for the case's own, or for periodic conditions."""
    refine: int = 1
    """Each voxel is split into so many along each axis."""
    two_sided: bool = False
    """Solve for the lower bound too."""
    output: Path | None = None
    """The file to write the model to."""
    overwrite: bool = False


@dataclass(frozen=True, eq=False)
class UpscaleOutcome:
    """The coarse model, and what a user should know about it."""

    model: UpscaledModel
    boundary: CellBoundary
    """The conditions that the cell problems had."""
    notices: tuple[str, ...]
    """On how the rock was read, and on what the output file lacks."""


@dataclass(frozen=True, eq=False)
class SourceRock:
    """The rock to upscale, with the settings that its case gives."""

    permeability: Tensor
    porosity: Field | None
    thickness: float
    """Of 2D rock, in m."""
    notices: tuple[str, ...]
    box: tuple[Floats, Floats] | None = None
    """The low and the high corner of what is cut into blocks. None stands for the whole grid."""
    resolution: int | None = None
    """The voxels along each side of a block, where the permeability is a formula."""
    boundary: CellBoundary = "periodic"
    porosity_key: str | None = None
    """The name of the porosity's array in a grid file."""


def upscale_file(source: Path | GridRequest, options: UpscaleOptions, comm: MPI.Comm) -> UpscaleOutcome:
    """Read the rock, upscale it, and write the model if the options name a file.

    `source` is the path of a case file, or the request for a grid file.
    """
    if options.output is not None:
        with collective_errors(comm):
            check_model_path(options.output)
            check_output(options.output, source if isinstance(source, Path) else source.path, options.overwrite)

    rock = _rock_of_case(source, comm) if isinstance(source, Path) else rock_of_grid_file(source, comm)
    outcome = outcome_of(rock, upscale_rock(rock, options, comm), options, comm)
    losses: list[str] = []
    with collective_errors(comm):
        if options.output is not None and comm.rank == 0:
            losses = write_model(options.output, outcome.model, rock.thickness)
    return replace(outcome, notices=(*outcome.notices, *comm.bcast(losses)))


def upscale_rock(rock: SourceRock, options: UpscaleOptions, comm: MPI.Comm) -> UpscaledModel:
    """Nothing is written."""
    return upscale(
        rock.permeability,
        rock.porosity,
        _blocks_along_each_axis(options.blocks, rock.permeability.dim),
        boundary=options.boundary or rock.boundary,
        refine=options.refine,
        two_sided=options.two_sided,
        resolution=rock.resolution,
        box=rock.box,
        comm=comm,
    )


def outcome_of(rock: SourceRock, model: UpscaledModel, options: UpscaleOptions, comm: MPI.Comm) -> UpscaleOutcome:
    """The model of this rock, with the notices on both."""
    boundary = options.boundary or rock.boundary
    lost_walls = on_first_rank(comm, lambda: notices_on_lost_walls(rock.permeability, model))
    return UpscaleOutcome(
        model, boundary, (*rock.notices, *_notices_on_closed_blocks(model), *(comm.bcast(lost_walls) or ()))
    )


def _notices_on_closed_blocks(model: UpscaledModel) -> list[str]:
    """A block with K = 0 along one axis still looks like live rock, but a well in it may have no index."""
    is_open = np.diagonal(model.permeability, axis1=-2, axis2=-1) > 0
    is_live = is_open.any(axis=-1) if model.porosity is None else model.porosity > 0
    closed = np.argwhere(is_live & ~is_open.all(axis=-1))
    if len(closed) == 0:
        return []
    first = tuple(closed[0].tolist())
    axis = "xyz"[int(np.argmin(is_open[first]))]
    return [
        f"{len(closed):,} of {is_live.size:,} blocks pass no flow along some axis, such as block "
        f"{' '.join(map(str, first))} along {axis}: a barrier crosses them, and a well in one may be dead. "
        "More --blocks leave less rock closed"
    ]


def check_output(output: Path, source: Path, overwrite: bool) -> None:
    """Refuse the output file before the work is done, and not after it."""
    if not output.exists():
        return
    if source.exists() and output.samefile(source):
        raise InputError(f"{output}: is the file being read. Give --output another name")
    if not overwrite:
        raise InputError(f"{output}: exists. Add --overwrite to replace it, or give --output another name")


def _blocks_along_each_axis(blocks: Sequence[int] | None, dim: int) -> Sequence[int] | None:
    if blocks is not None and len(blocks) == 2 and dim == 3:
        return [*blocks, 1]
    return blocks


def _rock_of_case(path: Path, comm: MPI.Comm) -> SourceRock:
    # Upscaling a grid file need not wait for this import.
    from hmmpetsc.case import load_case

    return rock_of_case(load_case(path, comm=comm), str(path))


def rock_of_case(case: "CheckedCase", name: str) -> SourceRock:
    """The case's rock over the bounding box of its mesh. `name` is what a message calls the case."""
    problem = case.problem
    if any(rock.selection.group != "all" and (rock.permeability or rock.porosity) for rock in problem.rocks):
        raise InputError(
            f"{name}: a rock.region gives a group of the mesh its own permeability or porosity, and blocks know no "
            "groups. Select it with `where`"
        )
    permeability, porosity = merged_rock(Regions(problem.mesh, problem.rocks))
    return SourceRock(
        permeability=permeability,
        porosity=porosity,
        thickness=problem.mesh.thickness,
        notices=(*case.warnings, *case.notices, *_notices_on_settings(problem.multiscale)),
        box=(problem.mesh.lower, problem.mesh.upper),
        resolution=problem.multiscale.resolution,
        boundary=problem.multiscale.boundary,
    )


def _notices_on_settings(settings: MultiscaleSettings) -> list[str]:
    """A block is its own window, so these keys of a run do not apply."""
    defaults = MultiscaleSettings()
    names = ("window", "oversampling", "sampling", "two_sided")
    given = [f"multiscale.{name}" for name in names if getattr(settings, name) != getattr(defaults, name)]
    return [f"upscale does not use {', '.join(given)}. See --blocks and --two-sided"] if given else []


def rock_of_grid_file(request: GridRequest, comm: MPI.Comm) -> SourceRock:
    """The file's permeability at the grid's own size, with its porosity if it has one."""
    parsed_files: dict[Any, Any] = {}
    try:
        loaded = read_permeability(request, None, None, comm, parsed_files)
    except InputError as error:
        raise _with_hint_on_flags(error) from None

    notices = list(loaded.notices)
    if request.size is None and _has_cells_of_one_metre(loaded.tensor):
        notices.append(
            f"{request.path}: cells are taken as 1 m a side. Their shape matters: if it differs, give --size."
        )
    porosity, porosity_key, porosity_notices = _read_porosity(request, comm, parsed_files)
    notices += porosity_notices
    distinct_notices = tuple(dict.fromkeys(notices))
    return SourceRock(loaded.tensor, porosity, loaded.thickness or 1.0, distinct_notices, porosity_key=porosity_key)


def _read_porosity(
    request: GridRequest, comm: MPI.Comm, parsed_files: dict[Any, Any]
) -> tuple[Field | None, str | None, tuple[str, ...]]:
    """The porosity in the file of this request, its name, and the notices on it. A faulty one is left out."""
    for name in _POROSITY_NAMES:
        porosity_request = replace(request, key=name, default_key="PORO", scale=None)
        try:
            loaded = read_grid(porosity_request, None, None, comm, parsed_files)
        except MissingArray:
            continue
        except InputError as error:
            return None, None, (f"porosity is left out: {error}",)
        return loaded.grid, name, loaded.notices
    return None, None, ()


def _has_cells_of_one_metre(permeability: Tensor) -> bool:
    """Whether the grid is as many metres long as it has cells, along each axis. So it is if its file has no sizes."""
    return all(edges[-1] == len(edges) - 1 for edges in permeability.edges or ())


def _with_hint_on_flags(error: InputError) -> InputError:
    """The readers' messages name the keys of a case file. This adds the flags that stand for them."""
    message = str(error)
    flags = [f"--{name}" for name in GRID_FLAGS if f"`{name}`" in message or f"{name} = " in message]
    if not flags:
        return InputError(*error.problems)
    *earlier_problems, last_problem = error.problems
    return InputError(*earlier_problems, f"{last_problem} On this command line, use {' and '.join(flags)}.")
