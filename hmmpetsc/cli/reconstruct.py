"""`hmmpetsc reconstruct`: the fine-scale pressure and velocity, from stored results."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.core.units import Dimension
    from hmmpetsc.results.reader import Results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results folder of a run")
    add("--time", nargs="+", metavar="TIME", help="take the output nearest to each, or `all` (default: the last)")
    add("--region", nargs="+", metavar="X", help="a box: its low corner, then its high one (default: everywhere)")
    add("--cells", type=int, nargs="+", metavar="N", help="voxels along each axis (default: the rock's own grid)")
    add("--ranks", type=int, metavar="N", help="spread the cell problems over N processes")
    parser.epilog = "Times and coordinates are in SI, or carry a unit: --time '200 day' --region 0 0 '300 ft' '500 ft'"


def main(arguments: argparse.Namespace) -> int:
    from hmmpetsc.core import units
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.report import write_report
    from hmmpetsc.results import layout
    from hmmpetsc.results.origin import stored_problem
    from hmmpetsc.results.reader import Results
    from hmmpetsc.results.writer import on_first_rank
    from hmmpetsc.tasks.downscale import files
    from hmmpetsc.tasks.downscale.flow import FIELDS, Reconstruction
    from hmmpetsc.tasks.downscale.grid import aliasing, fine_edges

    comm, folder, results = MPI.COMM_WORLD, arguments.folder, Results(arguments.folder)
    outputs = _outputs(results, arguments.time)
    corners = _quantities("--region", arguments.region or [], units.LENGTH)
    region = (corners[: len(corners) // 2], corners[len(corners) // 2 :]) if corners else None
    problem = stored_problem(results, comm)
    edges = fine_edges(problem, region, arguments.cells)
    reconstruction = Reconstruction(problem, edges, comm)

    def store(output: int) -> None:
        if output == outputs[0]:
            files.clear(folder)
        files.write_flow(folder, results.field_files[output].name, flow)

    def finish() -> None:
        files.write_index(folder)
        sys.stderr.writelines(f"warning: {text}\n" for text in aliasing(problem, edges))
        voxels = " × ".join(str(len(axis) - 1) for axis in edges)
        times = f"{len(outputs)} times" if len(outputs) > 1 else f"t = {flow.time:g} s"
        print(f"Reconstructed {times} on {voxels} voxels: open {folder / layout.FINE / files.INDEX} in ParaView.")
        if (folder / layout.REPORT).exists():
            print(f"{write_report(folder, problem)} shows it too.")

    for output in outputs:
        flow = reconstruction.of(results.frame(output, FIELDS))
        on_first_rank(comm, partial(store, output))
    on_first_rank(comm, finish)
    return 0


def _outputs(results: "Results", texts: list[str] | None) -> list[int]:
    from hmmpetsc.core import units

    times = results.times
    if not len(times):
        raise InputError(f"{results.folder}: it holds no field files. Restore them, or run again")
    if texts == ["all"]:
        return list(range(len(times)))
    wanted = _quantities("--time", texts or [], units.TIME) or [times[-1]]
    if not 0 <= min(wanted) <= max(wanted) <= 1.01 * times[-1]:
        raise InputError(f"--time: the run's outputs span 0 to {times[-1]:g} s. Choose a time among them")
    return sorted({int(abs(times - time).argmin()) for time in wanted})


def _quantities(option: str, texts: list[str], dimension: "Dimension") -> list[float]:
    from hmmpetsc.core.units import parse_quantity

    try:
        return [parse_quantity(text, dimension) for text in texts]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
