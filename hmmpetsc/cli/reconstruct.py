"""`hmmpetsc reconstruct`: compute the pressure and the velocity on the rock's own grid, from stored results."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.cli import exit_status
from hmmpetsc.cli.printing import grid_shape_text

if TYPE_CHECKING:
    from hmmpetsc.tasks.reconstruct import WantedTimes, WrittenReconstruction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results folder of a run")
    add("--time", nargs="+", metavar="TIME", help="take the output nearest to each, or `all` (default: the last)")
    add("--region", nargs="+", metavar="X", help="a box: its low corner, then its high one (default: everywhere)")
    add("--cells", type=int, nargs="+", metavar="N", help="voxels along each axis (default: the rock's own grid)")
    add("--ranks", type=int, metavar="N", help="spread the cell problems over N processes")
    parser.epilog = "Times and coordinates are in SI, or carry a unit: --time '200 day' --region 0 0 '300 ft' '500 ft'"


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.parallel.agree import on_first_rank
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.reconstruct import reconstruct_into_folder, update_report

    comm = MPI.COMM_WORLD
    times = _parse_times(arguments.time)
    region = _parse_region(arguments.region)
    written = reconstruct_into_folder(arguments.folder, times, region, arguments.cells, comm)
    on_first_rank(comm, lambda: _print_outcome(written))
    report_path = update_report(arguments.folder, written.problem, comm)
    if report_path is not None:
        on_first_rank(comm, lambda: print(f"{report_path} shows it too."))
    return exit_status.SUCCESS


def _parse_times(texts: list[str] | None) -> "WantedTimes":
    from hmmpetsc.cli.quantities import parse_quantities
    from hmmpetsc.core import units

    if texts is None:
        return "last"
    if texts == ["all"]:
        return "all"
    return parse_quantities("--time", texts, units.TIME)


def _parse_region(texts: list[str] | None) -> tuple[list[float], list[float]] | None:
    """The first half of the values is the low corner, and the second half the high one."""
    from hmmpetsc.cli.quantities import parse_quantities
    from hmmpetsc.core import units

    if texts is None:
        return None
    coordinates = parse_quantities("--region", texts, units.LENGTH)
    half = len(coordinates) // 2
    return coordinates[:half], coordinates[half:]


def _print_outcome(written: "WrittenReconstruction") -> None:
    for warning in written.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    times = f"{len(written.times)} times" if len(written.times) > 1 else f"t = {written.times[0]:g} s"
    voxels = grid_shape_text(written.voxel_counts)
    print(f"Reconstructed {times} on {voxels} voxels: open {written.index_path} in ParaView.")
