"""Reconstructing the flow on the rock's own grid at some output times, into the results folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.report import write_report
from hmmpetsc.results import layout
from hmmpetsc.results.origin import stored_case
from hmmpetsc.results.reader import Results
from hmmpetsc.tasks.downscale import files
from hmmpetsc.tasks.downscale.flow import Downscaler
from hmmpetsc.tasks.downscale.grid import aliasing_warnings, fine_edges

WantedTimes = list[float] | Literal["last", "all"]
"""Times in s, each of which stands for the output that is nearest to it."""

_LATEST_TIME_FACTOR = 1.01
"""A wanted time may be so many times the last output's, since a user may well round it up."""


@dataclass(frozen=True, eq=False)
class WrittenReconstruction:
    """What `reconstruct_into_folder` has written."""

    index_path: Path
    """The file for ParaView."""
    times: list[float]
    """The output times that were reconstructed, in s."""
    voxel_counts: list[int]
    """Along each axis."""
    warnings: list[str]
    problem: Problem
    """The one that was run."""


def reconstruct_into_folder(
    folder: Path,
    times: WantedTimes,
    region: Sequence[Sequence[float]] | None,
    cells: Sequence[int] | None,
    comm: MPI.Comm,
) -> WrittenReconstruction:
    """Collective. Replace the reconstructed flow in a results folder by that at the wanted times.

    region   the low and the high corner of a box, in m. None stands for the whole mesh
    cells    the voxels of an even grid along each axis. None stands for the rock's own grid
    """
    results = Results(folder)
    outputs = _nearest_outputs(results, times)
    problem = stored_case(results, comm).problem
    edges = fine_edges(problem, region, cells)
    downscaler = Downscaler(problem, edges, comm)
    for output in outputs:
        flow = downscaler.flow_at(results.frame(output, downscaler.fields_needed(results)))
        if output == outputs[0]:
            # The earlier files go only once a flow has been computed, so that a request which is refused spares them.
            on_first_rank(comm, partial(files.clear, folder))
        file_name = results.field_files[output].name
        on_first_rank(comm, partial(files.write_flow, folder, file_name, flow))
    on_first_rank(comm, partial(files.write_index, folder))
    return WrittenReconstruction(
        index_path=folder / layout.RECONSTRUCTED_INDEX,
        times=results.times[outputs].tolist(),
        voxel_counts=[len(axis_edges) - 1 for axis_edges in edges],
        warnings=[*aliasing_warnings(problem, edges), *downscaler.warnings],
        problem=problem,
    )


def update_report(folder: Path, problem: Problem, comm: MPI.Comm) -> Path | None:
    """Collective. Write the folder's report again and return its path. A folder that has none gets none."""

    def write_if_present() -> Path | None:
        if not (folder / layout.REPORT).exists():
            return None
        return write_report(folder, problem)

    return on_first_rank(comm, write_if_present)


def _nearest_outputs(results: Results, times: WantedTimes) -> list[int]:
    """The places in `results.times` of the wanted outputs, rising and each only once."""
    output_times = results.times
    output_count = len(output_times)
    if output_count == 0:
        raise InputError(f"{results.folder}: it holds no field files. Restore them, or run again")
    if times == "all":
        return list(range(output_count))
    if times == "last":
        return [output_count - 1]

    last_time = output_times[-1]
    if not all(0 <= time <= _LATEST_TIME_FACTOR * last_time for time in times):
        raise InputError(f"--time: the run's outputs span 0 to {last_time:g} s. Choose a time among them")
    nearest = {int(np.abs(output_times - time).argmin()) for time in times}
    return sorted(nearest)
