"""The Python interface. Importing it starts neither MPI nor PETSc: the first call that computes does.

Whatever computes is collective: every rank of the communicator calls it with the same arguments, and gets the answer.
Each such function starts MPI and PETSc first, and only then imports the modules that need them.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves as EffectiveCurves
from hmmpetsc.model.effective_curves import PhasePair, UpscaledCurves
from hmmpetsc.parallel.start import start_mpi_and_petsc
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.reader import Frame, Results

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from hmmpetsc.case import CheckedCase
    from hmmpetsc.model.fields import Tensor
    from hmmpetsc.tasks.observer import Observer
    from hmmpetsc.tasks.stopping import StopSignals

PathLike = str | os.PathLike[str]

_USERS_STACK_LEVEL = 3
"""Makes a warning point past `_warn` and the function of this module that calls it, at the user's own line."""
_LEVELS_OF_A_WITH_BLOCK = 2
"""Those of a generator and of `contextlib`."""


class Case:
    """A case that has been read and checked, ready for `run` or `Simulation`.

    Make one with `load_case` or `build_case`. It keeps their communicator, and every run of it uses that. It can be
    run any number of times.

    Attributes:
        warnings   texts on what is allowed, but probably not meant
        notices    texts on how the input was understood, such as how many cells of a grid are inactive
    """

    def __init__(self, checked: CheckedCase, comm: Comm) -> None:
        self._checked = checked
        self._comm = comm
        self.warnings = checked.warnings
        self.notices = checked.notices

    def __repr__(self) -> str:
        mesh = self._checked.problem.mesh
        grid = self._checked.problem.cell_grid
        size = f"{mesh.vertex_count:,} vertices" if grid is None else f"{grid.cell_count:,} cells at the fine scale"
        return f"<Case {self._checked.name!r}: {mesh.dim}D, {size}>"


def load_case(path: PathLike, overrides: Sequence[str] = (), *, comm: Comm | None = None) -> Case:
    """Read and check a case file.

    Parameters:
        path        the case file, in TOML. The paths in it start at its folder
        overrides   changes to its keys, each as `--set` takes it: ["time.end=20 day", "mesh.cells=[30, 110]"]
        comm        the mpi4py communicator of the ranks that are to run it. By default it is MPI.COMM_WORLD

    Returns a `Case`. Raises InputError, which lists every problem that was found. The case's warnings and
    notices are also issued as Python warnings, the latter beginning with "note: ".
    """
    if isinstance(overrides, str | Mapping):
        raise InputError('overrides: give a list of settings, such as ["time.end=20 day"]')
    comm = start_mpi_and_petsc(comm)
    from hmmpetsc.case import load_case as load_checked_case

    checked = load_checked_case(Path(path), overrides, comm)
    _warn(_messages_of(checked), comm)
    return Case(checked, comm)


def build_case(tables: Mapping[str, Any], folder: PathLike = ".", *, comm: Comm | None = None) -> Case:
    """Check a case that is given as Python values.

    Parameters:
        tables   the tables of a case file as dictionaries and lists, in the form that `tomllib` reads them in.
                 A number is in SI, and a string may carry a unit, as in "100 mD". A field may also be a NumPy array
                 that fills the mesh, indexed [x, y] or [x, y, z] with the last axis up. To give an array a unit,
                 write {"array": values, "unit": "mD"}
        folder   where the relative paths in the tables start
        comm     the mpi4py communicator of the ranks that are to run it. By default it is MPI.COMM_WORLD

    Returns a `Case`. Raises InputError, which lists every problem that was found. Warnings and notices are
    issued as by `load_case`.
    """
    comm = start_mpi_and_petsc(comm)
    from hmmpetsc.case import build_case as build_checked_case

    checked = build_checked_case(tables, Path(folder), comm)
    _warn(_messages_of(checked), comm)
    return Case(checked, comm)


def run(
    case: Case, output: PathLike, *, overwrite: bool = False, restart: bool = False, max_steps: int | None = None
) -> Results:
    """Simulate a case into a folder. It gets the same files as from `hmmpetsc run`.

    Parameters:
        case        what `load_case` or `build_case` returns
        output      the results folder, which is made if need be
        overwrite   replace the results that the folder holds. Other files in it stay
        restart     go on from the folder's newest whole checkpoint, or start at time 0 if it has none
        max_steps   stop with a checkpoint after so many steps of this call

    Returns the folder's `Results`. Their `summary["status"]` is "finished", or "stopped" after `max_steps` or near the
    end of a Slurm job. Ctrl-C, SIGTERM and SIGUSR1 stop the run with a checkpoint too, and are then handed on to the
    calling program. So is one that comes too late to stop the run.

    Raises InputError if the folder cannot be written, or holds results and neither `overwrite` nor `restart` is set.
    On a restart it is also raised for a change to the case that would be in none of the results.
    Raises SolverError if a step fails for good. The last good state is then in a checkpoint.
    """
    _require_case(case)
    if max_steps is not None and not (isinstance(max_steps, Integral | float) and max_steps >= 0):
        raise InputError("max_steps: give a whole number of 0 or more, or None for no limit")
    from hmmpetsc.tasks.run import RunOptions
    from hmmpetsc.tasks.verify.folder import run_and_verify

    folder = Path(output).absolute()
    with _running_task(case._comm) as (signals, observer):
        options = RunOptions(overwrite=overwrite, restart=restart, max_steps=max_steps, signals=signals)
        run_and_verify(case._checked, folder, case._comm, options, observer)
    return Results(folder)


def verify(results: Results, *, comm: Comm | None = None) -> Results:
    """Measure the error of a finished run's production against a better run, as `hmmpetsc verify` does.

    Parameters:
        results   what `run` returns, or `Results(folder)`
        comm      the mpi4py communicator whose ranks run the check. By default it is MPI.COMM_WORLD

    Returns the folder's `Results` anew. Their `summary["verification"]["error"]` is the error as a fraction, and their
    `verification` holds the results of the better run. Both are missing if a signal or the end of a Slurm job has
    stopped the check. Another call then goes on with it.

    Raises InputError if the run is not finished, if a restart has changed its past, or if its case or the files
    that this names have gone or changed.
    Raises SolverError if the check fails.
    """
    _require_results(results)
    comm = start_mpi_and_petsc(comm)
    from hmmpetsc.tasks.run import RunOptions
    from hmmpetsc.tasks.verify.folder import verify_folder

    with _running_task(comm) as (signals, observer):
        verify_folder(results.folder, comm, RunOptions(signals=signals), observer)
    return Results(results.folder)


@contextmanager
def _running_task(comm: Comm) -> Iterator[tuple[StopSignals, Observer]]:
    """Round a task that writes into a folder. However it ends, its warnings are issued and then its signals raised."""
    from hmmpetsc.parallel.options import PrivateOptions
    from hmmpetsc.tasks.observer import WarningCollector
    from hmmpetsc.tasks.stopping import handing_on_stop_signals
    from hmmpetsc.tasks.verify.folder import CheckStopped

    collector = WarningCollector(is_first_rank=comm.rank == 0)
    with handing_on_stop_signals(comm) as signals:
        try:
            with PrivateOptions():
                yield signals, collector
        except CheckStopped as reason:
            collector.warning(f"the check was stopped by {reason}, with a checkpoint. `verify` goes on from it")
        finally:
            _warn(collector.warnings, comm, _LEVELS_OF_A_WITH_BLOCK)


class Simulation:
    """A run in memory, a step at a time. It starts at time 0, and writes no file.

    Use it in a `with` block, or call `close`, to free what PETSc holds for it.

    Parameters:
        case   what `load_case` or `build_case` returns

    Example:
        with Simulation(case) as simulation:
            while not simulation.finished:
                simulation.step()
            saturation = simulation.frame()["saturation"]
    """

    def __init__(self, case: Case) -> None:
        _require_case(case)
        from hmmpetsc.parallel.options import PrivateOptions
        from hmmpetsc.simulation.start import start_loop

        self._comm = case._comm
        self._is_closed = False
        self._warnings_passed_on = 0
        # PETSc has one database of options. This case's are in it only during calls on this simulation.
        self._petsc_options = PrivateOptions()
        with self._petsc_options:
            self._loop = start_loop(case._checked.problem, case._comm)
        _warn(self._new_warnings(), self._comm)

    @property
    def time(self) -> float:
        """The simulated time so far, in s."""
        return self._loop.time

    @property
    def finished(self) -> bool:
        """Whether the simulation has reached the case's `time.end`."""
        return self._loop.finished

    @property
    def history(self) -> Mapping[str, float]:
        """The present value of each column that `Results.history` describes, such as `history["wetting_out"]` in m³."""
        return self._loop.record().history

    @property
    def wells(self) -> Mapping[str, Mapping[str, float]]:
        """The present state of each well, as `wells[name][key]`.

        pressure                        in Pa: the bottom-hole pressure
        wetting_rate, nonwetting_rate   in m³/s into the rock, so negative for a producer
        control                         0 shut, 1 on rate, 2 on pressure, 3 open but stopped by its pressure
        """
        wells = {}
        for well in self._loop.record().wells:
            wells[well.name] = {
                "pressure": well.pressure,
                "wetting_rate": well.wetting_rate,
                "nonwetting_rate": well.nonwetting_rate,
                "control": math.nan if well.control is None else well.control,
            }
        return wells

    def step(self) -> None:
        """Take one time step. Its length is chosen as in `run`, and the mesh may adapt.

        Raises SolverError if the step fails even when it is cut. The state is then still the last good one. Raises
        InputError if the simulation is finished or closed.
        """
        from hmmpetsc.parallel.unused import unused_option_warnings

        if self.finished:
            raise InputError("time.end: the simulation has reached it. Ask `finished` before each step")
        self._require_open()
        try:
            with self._petsc_options:
                self._loop.step()
                if self.finished:
                    self._loop.warnings += unused_option_warnings(self._comm, self._loop.problem.solver.petsc)
        finally:
            _warn(self._new_warnings(), self._comm)

    def frame(self) -> Frame:
        """The present mesh and its vertex fields, as a `Frame`, whose help lists their shapes and units.

        Every rank gets the whole mesh. The arrays are copies, which later steps do not change.
        """
        self._require_open()
        with self._petsc_options:
            snapshot = self._loop.snapshot()
        points = self._gathered_copy(snapshot.points)
        cells = self._gathered_copy(snapshot.cells)
        fields = {name: self._gathered_copy(rows) for name, rows in snapshot.fields.items()}
        corners = None if snapshot.corners is None else self._gathered_copy(snapshot.corners)
        return Frame(snapshot.time, points, cells, fields, corners)

    def close(self) -> None:
        """Free the solvers and the mesh. `step` and `frame` cannot be called afterwards. A second call does nothing."""
        if self._is_closed:
            return
        with self._petsc_options:
            self._loop.close()
        self._is_closed = True

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _new_warnings(self) -> list[str]:
        new_warnings = self._loop.warnings[self._warnings_passed_on :]
        self._warnings_passed_on = len(self._loop.warnings)
        return new_warnings

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("this simulation is closed. Use it inside its `with` block")

    def _gathered_copy(self, own_rows: NDArray[Any]) -> NDArray[Any]:
        from hmmpetsc.parallel.exchange import gather_rows

        return np.array(gather_rows(self._comm, own_rows))


@dataclass(frozen=True, eq=False)
class Upscaled:
    """The effective permeability of each block, as `upscale` returns it.

    Each array has the shape (*blocks, d, d), so `permeability[i, j]` is the tensor of one block of a 2D grid. The unit
    is that of the array that was upscaled.

    Attributes:
        permeability   the upper bound, or with `two_sided` the geometric mean of the two bounds
        lower          the lower bound. Without `two_sided` it is only the harmonic mean of the block's voxels
        upper          the upper bound
    """

    permeability: Floats
    lower: Floats
    upper: Floats


def upscale(
    permeability: Floats | Sequence[Floats],
    blocks: Sequence[int] | None = None,
    *,
    size: Sequence[float] | None = None,
    boundary: Literal["periodic", "dirichlet", "neumann"] = "periodic",
    refine: int = 1,
    two_sided: bool = False,
    comm: Comm | None = None,
) -> Upscaled:
    """Cut a grid into equal blocks, and find the effective permeability of each, as `hmmpetsc upscale` does.

    Parameters:
        permeability   (nx, ny) or (nx, ny, nz), in any unit: one array for isotropic rock, or a list of d such arrays
                       for the diagonal of a tensor. A voxel that is 0 or masked is sealed
        blocks         the number of blocks along each axis. By default there is one block. Blocks may cut voxels
        size           the grid's extent along each axis, in any one unit. By default the voxels are cubes
        boundary       the conditions on a block's sides: "periodic", "dirichlet" or "neumann"
        refine         split each voxel into so many along each axis, which narrows the bounds
        two_sided      solve for the lower bound too. Without it the result is the upper bound, which on rough rock
                       lies well above the true value
        comm           the mpi4py communicator whose ranks share the blocks. By default it is MPI.COMM_WORLD

    Returns an `Upscaled`, with tensors of shape (*blocks, d, d) in the unit of `permeability`. Raises InputError for a
    bad argument.
    """
    comm = start_mpi_and_petsc(comm)
    from hmmpetsc.cell.lost_walls import notices_on_lost_walls
    from hmmpetsc.cell.upscale import upscale as upscale_tensor
    from hmmpetsc.model.given_arrays import gridded_tensor

    tensor = gridded_tensor(permeability, size)
    _warn(_notices_of_sealed_voxels(tensor), comm)
    model = upscale_tensor(tensor, blocks=blocks, boundary=boundary, refine=refine, two_sided=two_sided, comm=comm)
    _warn(notices_on_lost_walls(tensor, model) if comm.rank == 0 else [], comm)
    return Upscaled(model.permeability, model.lower, model.upper)


def upscale_curves(
    case: Case,
    blocks: Sequence[int] | None = None,
    *,
    boundary: Literal["periodic", "dirichlet"] | None = None,
    refine: int = 1,
    two_sided: bool = False,
    output: PathLike | None = None,
    overwrite: bool = False,
    phases: PhasePair | None = None,
) -> UpscaledCurves:
    """Find the effective curves of the blocks of a case's rock, as `hmmpetsc upscale --two-phase` does.

    Parameters:
        case        what `load_case` or `build_case` returns. Only its mesh's bounding box and its rock count
        blocks      the number of equal blocks along each axis. By default there is one block
        boundary    the conditions on a block's sides. By default they are the case's own
        refine      split each voxel into so many along each axis
        two_sided   take the mean of two bounds on each tensor, as is always done for grids, regions and formulas that
                    jump, unless the rock has a period
        output      a file to write, ending in .csv, .h5, .inc or .grdecl. A picture of the curves goes beside it
        overwrite   replace those files if they exist
        phases      "water-oil", "water-gas" or "oil-gas": Eclipse's tables are then SWOF, SWFN and SGFN, or SGOF. By
                    default the files of the rock's curves decide, or else the density of the non-wetting fluid

    Returns an `EffectiveCurves`, whose help lists its arrays. It also has `porosity`, as (*blocks): that of the rock
    with permeability, which is the one to use with the curves. Raises InputError for a bad argument.
    """
    _require_case(case)
    from hmmpetsc.tasks.upscale import UpscaleOptions
    from hmmpetsc.tasks.upscale_two_phase import upscale_case

    options = UpscaleOptions(blocks, boundary, refine, two_sided, None if output is None else Path(output), overwrite)
    outcome = upscale_case(case._checked, None, options, case._comm, phases)
    said = (*case.warnings, *case.notices)
    _warn([f"note: {text}" for text in outcome.tensors.notices if text not in said], case._comm)
    return outcome.curves


def reconstruct(
    results: Results,
    index: int = -1,
    *,
    region: Sequence[Sequence[float]] | None = None,
    cells: Sequence[int] | None = None,
    comm: Comm | None = None,
) -> FineFlow:
    """Compute the pressure and the velocity on the rock's own grid, at one output time of a run. No file is written.

    Parameters:
        results   what `run` returns, or `Results(folder)`
        index     the place of the time in `results.times`. By default it is the last
        region    (2, d), in m: the low and the high corner of a box. By default it is the whole mesh
        cells     the number of voxels along each axis of an even grid over the region, in place of the rock's own
                  grid. Rock without a grid, such as a formula, needs it
        comm      the mpi4py communicator whose ranks share the work. By default it is MPI.COMM_WORLD

    Returns a `FineFlow`, whose help lists its arrays with their shapes and units. Raises InputError for a bad argument,
    and if the mesh or rock files of the case have gone or changed since the run.
    """
    _require_results(results)
    comm = start_mpi_and_petsc(comm)
    from hmmpetsc.results.origin import stored_case
    from hmmpetsc.tasks.downscale.flow import Downscaler
    from hmmpetsc.tasks.downscale.grid import aliasing_warnings, fine_edges

    problem = stored_case(results, comm).problem
    edges = fine_edges(problem, region, cells)
    downscaler = Downscaler(problem, edges, comm)
    flow = downscaler.flow_at(results.frame(index, downscaler.fields_needed(results)))
    _warn([*aliasing_warnings(problem, edges), *downscaler.warnings], comm)
    return flow


def _require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError("case: give what load_case or build_case returns")


def _require_results(results: object) -> None:
    if not isinstance(results, Results):
        raise InputError("results: give what `run` returns, or Results(folder)")


def _messages_of(case: CheckedCase) -> list[str]:
    return [*case.warnings, *(f"note: {notice}" for notice in case.notices)]


def _notices_of_sealed_voxels(permeability: Tensor) -> list[str]:
    from hmmpetsc.model.fields import Grid

    is_open = np.any([part.values != 0 for part in permeability.parts if isinstance(part, Grid)], axis=0)
    sealed_count = is_open.size - np.count_nonzero(is_open)
    return [f"note: {sealed_count:,} of {is_open.size:,} voxels are 0 or masked, and sealed"] if sealed_count else []


def _warn(texts: Sequence[str], comm: Comm, further_levels: int = 0) -> None:
    """Issue each text as a Python warning, on rank 0 only."""
    if comm.rank != 0:
        return
    for text in texts:
        warnings.warn(text, stacklevel=_USERS_STACK_LEVEL + further_levels)
