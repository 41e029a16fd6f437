"""`hmmpetsc upscale`: compute the effective tensors of a grid file, or of a case's rock."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.cli import exit_status
from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.readers.grids.read import GridRequest
    from hmmpetsc.readers.grids.voxels import PorositySource
    from hmmpetsc.tasks.upscale import UpscaleOutcome

_POROSITY_OF_CHOICE: dict[str, "PorositySource"] = {"inactive": "own", "conducts": "minimum"}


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
    add("--zero-porosity", choices=tuple(_POROSITY_OF_CHOICE), help="what cells of an Eclipse file without pores do")


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.parallel.agree import collective_errors
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.upscale import UpscaleOptions, upscale_file

    comm = MPI.COMM_WORLD
    is_case = arguments.file.suffix.lower() == ".toml"
    source = _case_path(arguments) if is_case else _grid_request(arguments)
    options = UpscaleOptions(
        blocks=arguments.blocks,
        boundary=arguments.boundary,
        refine=arguments.refine,
        two_sided=arguments.two_sided,
        output=arguments.output,
        overwrite=arguments.overwrite,
    )
    outcome = upscale_file(source, options, comm)
    with collective_errors(comm):
        if comm.rank == 0:
            _print_outcome(outcome, arguments)
    return exit_status.SUCCESS


def _case_path(arguments: argparse.Namespace) -> Path:
    """Refuses the flags that only a grid file takes."""
    from hmmpetsc.tasks.upscale import GRID_FLAGS

    names = (*GRID_FLAGS, "zero_porosity")
    given_flags = [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) is not None]
    if given_flags:
        raise InputError(f"{arguments.file}: a case says itself how its grids are read. Drop {', '.join(given_flags)}")
    return arguments.file


def _grid_request(arguments: argparse.Namespace) -> "GridRequest":
    """How the flags ask for the grid file to be read."""
    from hmmpetsc.cli.quantities import naming_flag, parse_quantities
    from hmmpetsc.core import units
    from hmmpetsc.readers.grids.read import GridRequest

    for name in ("blocks", "shape", "size"):
        values = getattr(arguments, name)
        if values is not None and len(values) not in (2, 3):
            raise InputError(f"--{name}: give two or three values, one for each axis")
    scale = None
    if arguments.unit is not None:
        with naming_flag("--unit"):
            scale = units.unit_factor(arguments.unit, units.PERMEABILITY)
    size = None
    if arguments.size is not None:
        size = tuple(parse_quantities("--size", arguments.size, units.LENGTH))

    # The reader takes a grid of one layer for 2D, unless it is given three coordinates.
    has_3d_blocks = arguments.blocks is not None and len(arguments.blocks) == 3
    origin = (0.0, 0.0, 0.0) if has_3d_blocks and size is None else None
    return GridRequest(
        arguments.file,
        key=arguments.key,
        scale=scale,
        shape=tuple(arguments.shape) if arguments.shape else None,
        axes=arguments.axes,
        layers=tuple(arguments.layers) if arguments.layers else None,
        size=size,
        origin=origin,
        porosity=_POROSITY_OF_CHOICE.get(arguments.zero_porosity),
    )


def _print_outcome(outcome: "UpscaleOutcome", arguments: argparse.Namespace) -> None:
    from hmmpetsc.cli.block_listing import json_lines, table_lines

    for notice in outcome.notices:
        print(f"note: {notice}", file=sys.stderr)
    if arguments.json:
        for line in json_lines(outcome.model):
            print(line)
    else:
        for line in table_lines(outcome.model, outcome.boundary, arguments.two_sided):
            print(line)
        if arguments.output:
            print(f"Wrote {arguments.output}")
    # A closed pipe must show itself here, while all ranks can still hear of it.
    sys.stdout.flush()
