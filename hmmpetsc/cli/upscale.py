"""`hmmpetsc upscale`: effective tensors of a grid file, or of a case's rock."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.core.arrays import Floats
    from hmmpetsc.model.fields import Field, Tensor
    from hmmpetsc.model.settings import CellBoundary
    from hmmpetsc.model.upscaled import UpscaledModel
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.readers.grids.read import GridRequest

_GRID_OPTIONS = ("key", "unit", "axes", "shape", "size", "layers")
_ROWS = 40


@dataclass(frozen=True)
class _Rock:
    permeability: "Tensor"
    porosity: "Field | None"
    thickness: float
    notices: tuple[str, ...] = ()
    box: "tuple[Floats, Floats] | None" = None
    resolution: int | None = None
    boundary: "CellBoundary" = "periodic"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a grid (GRDECL, NumPy, HDF5 or CSV), or a case (.toml)")
    add("--blocks", type=int, nargs="+", metavar="N", help="blocks along x, y and z (default: one block)")
    add("--boundary", choices=("periodic", "dirichlet", "neumann"), help="default: periodic, or the case's own")
    add("--refine", type=int, default=1, metavar="R", help="split each voxel into R along each axis")
    add("--two-sided", action="store_true", help="solve for the lower bound too, and give the mean of the two bounds")
    add("--ranks", type=int, metavar="N", help="spread the blocks over N processes")
    add("--output", type=Path, metavar="FILE", help="write the model, as .grdecl or .h5")
    add("--overwrite", action="store_true", help="replace the output file if it exists")
    add("--json", action="store_true", help="print every block as JSON")
    add = parser.add_argument_group("reading a grid file").add_argument
    add("--key", help="the array to take as an isotropic permeability (default: all of PERMX, PERMY, ...)")
    add("--unit", help="the unit of permeability (default for GRDECL: mD)")
    add("--axes", help="the order of an array's axes, such as zyx")
    add("--shape", type=int, nargs="+", metavar="N", help="the cells along each axis, if the file does not say")
    add("--size", nargs="+", metavar="LENGTH", help="the grid's extent along each axis, if the file does not say")
    add("--layers", type=int, nargs=2, metavar=("FIRST", "LAST"), help="take only these layers; 1 is the top one")


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.cell.upscale import upscale
    from hmmpetsc.parallel.agree import collective_errors
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.results.model import write_model

    comm = MPI.COMM_WORLD
    with collective_errors(comm):
        _check_output(arguments)
    rock = _read_case(arguments, comm) if arguments.file.suffix.lower() == ".toml" else _read_grid(arguments, comm)
    blocks, boundary = arguments.blocks, arguments.boundary or rock.boundary
    model = upscale(
        rock.permeability,
        rock.porosity,
        [*blocks, 1] if blocks and (len(blocks), rock.permeability.dim) == (2, 3) else blocks,
        boundary=boundary,
        refine=arguments.refine,
        two_sided=arguments.two_sided,
        resolution=rock.resolution,
        box=rock.box,
        comm=comm,
    )
    with collective_errors(comm):
        if comm.rank == 0:
            losses = write_model(arguments.output, model, rock.thickness) if arguments.output else []
            sys.stderr.writelines(f"note: {notice}\n" for notice in (*rock.notices, *losses))
            lines = _json(model) if arguments.json else _table(model, boundary, arguments)
            sys.stdout.writelines(f"{line}\n" for line in lines)
            sys.stdout.flush()
    return 0


def _check_output(arguments: argparse.Namespace) -> None:
    from hmmpetsc.results.model import check_model_path

    output = arguments.output
    if output is None:
        return
    check_model_path(output)
    if output.exists() and arguments.file.exists() and output.samefile(arguments.file):
        raise InputError(f"{output}: is the file being read. Give --output another name")
    if output.exists() and not arguments.overwrite:
        raise InputError(f"{output}: exists. Add --overwrite to replace it, or give --output another name")


def _read_case(arguments: argparse.Namespace, comm: "MPI.Comm") -> _Rock:
    from hmmpetsc.case import load_case

    if given := [f"--{name}" for name in _GRID_OPTIONS if getattr(arguments, name) is not None]:
        raise InputError(f"{arguments.file}: a case says itself how its grids are read. Drop {', '.join(given)}")
    case = load_case(arguments.file, comm=comm)
    mesh, settings, (rock, *regions) = case.problem.mesh, case.problem.multiscale, case.problem.rocks
    if rock.permeability is None or any(region.permeability or region.porosity for region in regions):
        raise InputError(
            f"{arguments.file}: rock.region sets its own permeability or porosity, and upscale takes one field of "
            "each. Name a grid file, or write the regions into one formula with where()"
        )
    box = mesh.lower, mesh.upper
    notices = tuple(case.warnings)
    return _Rock(rock.permeability, rock.porosity, mesh.thickness, notices, box, settings.resolution, settings.boundary)


def _read_grid(arguments: argparse.Namespace, comm: "MPI.Comm") -> _Rock:
    from dataclasses import replace

    from hmmpetsc.readers.grids.read import MissingArray, read_grid, read_permeability

    request, cache = _request(arguments), dict[Any, Any]()
    try:
        loaded = read_permeability(request, None, None, comm, cache)
    except InputError as error:
        named = [f"--{name}" for name in _GRID_OPTIONS if f"`{name}`" in str(error) or f"{name} = " in str(error)]
        hint = f" On this command line, use {' and '.join(named)}." if named else ""
        raise InputError(*error.problems[:-1], error.problems[-1] + hint) from None
    porosity, notices = None, loaded.notices
    if request.size is None and all(axis[-1] == len(axis) - 1 for axis in loaded.tensor.edges or ()):
        notices += (f"{request.path}: cells are taken as 1 m a side. Their shape matters: if it differs, give --size.",)
    for key in ("PORO", "porosity", "phi"):
        try:
            found = read_grid(replace(request, key=key, default_key="PORO", scale=None), None, None, comm, cache)
            porosity, notices = found.grid, notices + found.notices
        except MissingArray:
            continue
        except InputError as error:
            notices += (f"porosity is left out: {error}",)
        break
    return _Rock(loaded.tensor, porosity, loaded.thickness or 1.0, tuple(dict.fromkeys(notices)))


def _request(arguments: argparse.Namespace) -> "GridRequest":
    from hmmpetsc.core import units
    from hmmpetsc.readers.grids.read import GridRequest

    for name in ("blocks", "shape", "size"):
        if getattr(arguments, name) is not None and len(getattr(arguments, name)) not in (2, 3):
            raise InputError(f"--{name}: give two or three values, one for each axis")
    option = "--unit"
    try:
        scale = None if arguments.unit is None else units.unit_factor(arguments.unit, units.PERMEABILITY)
        option = "--size"
        size = arguments.size and tuple(units.parse_quantity(text, units.LENGTH) for text in arguments.size)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    return GridRequest(
        arguments.file,
        key=arguments.key,
        scale=scale,
        shape=arguments.shape and tuple(arguments.shape),
        axes=arguments.axes,
        layers=arguments.layers and tuple(arguments.layers),
        size=size,
        # Three counts of blocks keep a grid of one layer in 3D.
        origin=(0.0, 0.0, 0.0) if len(arguments.blocks or ()) == 3 and size is None else None,
    )


def _json(model: "UpscaledModel") -> Iterator[str]:
    import numpy as np

    from hmmpetsc.core.units import MILLIDARCY

    blocks = model.permeability.shape[:-2]
    tensor, lower, upper = (values / MILLIDARCY for values in (model.permeability, model.lower, model.upper))
    last = tuple(count - 1 for count in blocks)
    yield '{"unit": "mD", "blocks": ['
    for index in np.ndindex(blocks):
        block = {
            "index": index,
            "permeability": tensor[index].tolist(),
            "porosity": None if model.porosity is None else float(model.porosity[index]),
            "lower": lower[index].tolist(),
            "upper": upper[index].tolist(),
        }
        yield json.dumps(block) + ("" if index == last else ",")
    yield "]}"


def _table(model: "UpscaledModel", boundary: str, arguments: argparse.Namespace) -> Iterator[str]:
    import numpy as np

    from hmmpetsc.core.units import MILLIDARCY

    blocks, dim = model.permeability.shape[:-2], len(model.edges)
    pairs = [(i, i) for i in range(dim)] + [(i, j) for i in range(dim) for j in range(i + 1, dim)]
    lower, upper = (np.diagonal(bound, axis1=-2, axis2=-1) for bound in (model.lower, model.upper))
    spread = np.divide(upper - lower, upper + lower, out=np.zeros(upper.shape), where=upper > 0).max(axis=-1).clip(0)
    count = spread.size
    yield f"{' × '.join(map(str, blocks))} blocks, {boundary} conditions, permeability in mD\n"
    heads = [f"K{'xyz'[i]}{'xyz'[j]}" for i, j in pairs] + ["porosity"] + ["bounds"] * arguments.two_sided
    yield f"{'block':<12}" + "".join(f"{head:>12}" for head in heads)
    for row in range(min(count, _ROWS)):
        index = np.unravel_index(row, blocks)
        texts = [f"{model.permeability[index][pair] / MILLIDARCY:.5g}" for pair in pairs]
        texts.append("-" if model.porosity is None else f"{model.porosity[index]:.4f}")
        texts += [f"±{100 * spread[index]:.1f} %"] * arguments.two_sided
        yield f"{' '.join(map(str, index)):<12}" + "".join(f"{text:>12}" for text in texts)
    if count > _ROWS:
        yield f"... and {count - _ROWS:,} more: --json prints them all, and --output writes them."
    if arguments.two_sided:
        yield f"\nEach is the geometric mean of two bounds, up to ±{100 * spread.max():.1f} % from their middle."
        yield "--refine narrows the bounds."
    else:
        yield "\nThese are upper bounds, which on rough rock lie well above the true values. --two-sided comes closer."
    if arguments.output:
        yield f"Wrote {arguments.output}"
