"""`hmmpetsc upscale`: compute the effective tensors and curves of a grid file, or of a case's rock."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmpetsc.cli import exit_status
from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.readers.grids.read import GridRequest
    from hmmpetsc.readers.grids.voxels import PorositySource
    from hmmpetsc.tasks.upscale import UpscaleOptions, UpscaleOutcome
    from hmmpetsc.tasks.upscale_two_phase import TwoPhaseOutcome

_POROSITY_OF_CHOICE: dict[str, "PorositySource"] = {"inactive": "own", "conducts": "minimum"}
_CURVE_FLAGS = ("curves", "pc_unit", "leverett", "surface_tension")
_FLAG_OF_KEY = {
    "rock.capillary_pressure.unit": "--pc-unit",
    "rock.capillary_pressure.surface_tension": "--surface-tension",
    "rock.capillary_pressure": "--curves",
    "rock.relative_permeability": "--curves",
    "rock.leverett.": "--leverett: ",
    'unit = "bar" or "psi"': "--pc-unit bar",
}
"""A grid file and the flags make a case, whose errors name its keys."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a grid (GRDECL, NumPy, HDF5 or CSV), or a case (.toml)")
    add("--blocks", type=int, nargs="+", metavar="N", help="blocks along x, y and z (default: one block)")
    add("--boundary", choices=("periodic", "dirichlet", "neumann"), help="default: periodic, or the case's own")
    add("--refine", type=int, default=1, metavar="R", help="split each voxel into R along each axis")
    add("--two-sided", action="store_true", help="solve for the lower bound too, and give the mean of the two bounds")
    add(
        "--two-phase", action="store_true", help="give the effective capillary pressure and relative permeabilities too"
    )
    add(
        "--phases",
        choices=("water-oil", "water-gas", "oil-gas"),
        help="with --two-phase: write SWOF, SWFN and SGFN, or SGOF (default: as the tables that were read)",
    )
    add("--ranks", type=int, metavar="N", help="spread the blocks over N processes")
    add("--output", type=Path, metavar="FILE", help="write the model, as .grdecl or .h5, or curves as .csv or .inc")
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

    add = parser.add_argument_group("the curves of a grid file, with --two-phase").add_argument
    add(
        "--curves",
        type=Path,
        metavar="FILE",
        help="saturation tables, as CSV or as Eclipse's (default: the file's own)",
    )
    add("--pc-unit", metavar="UNIT", help="the unit of the tables' capillary pressure, if their file does not say")
    add("--leverett", nargs=2, metavar=("K", "POROSITY"), help="scale Pc from that of this rock, as in '100 mD' 0.2")
    add("--surface-tension", metavar="SIGMA", help="the tables hold Leverett's J, and this is σ cos θ")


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
    if arguments.two_phase:
        return _two_phase(source, options, arguments)
    if flags := _given_flags(arguments, (*_CURVE_FLAGS, "phases")):
        raise InputError(f"{flags}: only --two-phase uses curves. Add it")
    outcome = upscale_file(source, options, comm)
    with collective_errors(comm):
        if comm.rank == 0:
            _print_outcome(outcome, arguments)
    return exit_status.SUCCESS


def _two_phase(source: "Path | GridRequest", options: "UpscaleOptions", arguments: argparse.Namespace) -> int:
    from hmmpetsc.case import load_case
    from hmmpetsc.parallel.agree import collective_errors
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.upscale import GRID_FLAGS
    from hmmpetsc.tasks.upscale_two_phase import case_of_grid_file, upscale_case

    comm = MPI.COMM_WORLD
    if isinstance(source, Path):
        case = load_case(source, comm=comm)
    else:
        keys = {name: getattr(arguments, name) for name in GRID_FLAGS if getattr(arguments, name) is not None}
        try:
            case = case_of_grid_file(source, keys, _curve_keys(arguments), comm)
        except InputError as error:
            raise InputError(_in_terms_of_flags(str(error))) from None
    outcome = upscale_case(case, arguments.file, options, comm, arguments.phases)
    with collective_errors(comm):
        if comm.rank == 0:
            _print_outcome(outcome.tensors, arguments, outcome)
    return exit_status.SUCCESS


def _in_terms_of_flags(message: str) -> str:
    for key, flag in _FLAG_OF_KEY.items():
        message = message.replace(key, flag)
    return message.removeprefix("case: ")


def _curve_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of a case's `[rock]` that the flags stand for."""
    file = {"file": str(arguments.curves or arguments.file)}
    stated = {"unit": arguments.pc_unit, "surface_tension": arguments.surface_tension}
    pressure = file | {key: value for key, value in stated.items() if value is not None}
    keys: dict[str, Any] = {"relative_permeability": file, "capillary_pressure": pressure}
    if arguments.leverett:
        keys["leverett"] = dict(zip(("permeability", "porosity"), arguments.leverett, strict=True))
    return keys


def _given_flags(arguments: argparse.Namespace, names: Sequence[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) is not None)


def _case_path(arguments: argparse.Namespace) -> Path:
    """Refuses the flags that only a grid file takes."""
    from hmmpetsc.tasks.upscale import GRID_FLAGS

    if flags := _given_flags(arguments, (*GRID_FLAGS, "zero_porosity", *_CURVE_FLAGS)):
        raise InputError(f"{arguments.file}: a case says itself how its grids are read. Drop {flags}")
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


def _print_outcome(
    outcome: "UpscaleOutcome", arguments: argparse.Namespace, two_phase: "TwoPhaseOutcome | None" = None
) -> None:
    from hmmpetsc.cli.block_listing import curve_lines, json_lines, table_lines

    for notice in outcome.notices:
        print(f"note: {notice}", file=sys.stderr)
    if arguments.json:
        for line in json_lines(outcome.model, two_phase.curves if two_phase else None):
            print(line)
    else:
        is_two_sided = two_phase.is_two_sided if two_phase else arguments.two_sided
        for line in table_lines(outcome.model, outcome.boundary, is_two_sided):
            print(line)
        for line in curve_lines(two_phase.curves) if two_phase else ():
            print(line)
        if arguments.output:
            print(f"Wrote {', '.join(map(str, two_phase.written if two_phase else [arguments.output]))}")
    # A closed pipe must show itself here, while all ranks can still hear of it.
    sys.stdout.flush()
