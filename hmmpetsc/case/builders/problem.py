"""Building all the parts of a `Problem`, each as far as the faults of the others allow."""

from dataclasses import dataclass

from hmmpetsc.case.builders import conditions, settings
from hmmpetsc.case.builders.calibration import decide_calibration
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.fine_scale import build_cell_grid
from hmmpetsc.case.builders.layers import fit_to_layers
from hmmpetsc.case.builders.rock import build_rocks
from hmmpetsc.case.builders.wells import build_wells
from hmmpetsc.case.containers import TableValues
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.fields import Field
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.settings import (
    AdaptSettings,
    CheckpointSettings,
    EstimatorSettings,
    MultiscaleSettings,
    OutputSettings,
    SolverSettings,
    TimeSettings,
)
from hmmpetsc.model.wells import Well


@dataclass(frozen=True)
class ProblemParts:
    """The fields of a `Problem`, with None for each that was refused."""

    mesh: BaseMesh | None
    rocks: tuple[Rock, ...]
    fluids: Fluids | None
    initial: Field | Equilibrium | None
    time: TimeSettings | None
    boundaries: tuple[Boundary | None, ...]
    wells: tuple[Well | None, ...]
    sources: tuple[Field, Field] | None
    multiscale: MultiscaleSettings | None
    solver: SolverSettings | None
    estimator: EstimatorSettings | None
    adapt: AdaptSettings | None
    output: OutputSettings | None
    checkpoint: CheckpointSettings | None
    cell_grid: CellGrid | None
    is_calibrated: bool

    def as_problem(self) -> Problem:
        """This is only for a case in which nothing was refused."""
        return Problem(**vars(self))


def build_parts(case: TableValues, mesh: BaseMesh | None, context: BuildContext) -> ProblemParts:
    """Collective. `case` is the top table of the case file. Faults are recorded in its messages, and none is raised."""
    time = case.build("time", settings.build_time)
    end_time = time.end if time else None
    context.has_windows = case.build("multiscale", lambda table: table["enabled"]) is not False
    rocks = case.build("rock", lambda table: build_rocks(table, context)) or ()
    if isinstance(mesh, Box) and not case.location.messages.problems:
        mesh = context.mesh = case.build("mesh", lambda table: fit_to_layers(table, rocks, context)) or mesh
    fluids = case.build("fluids", lambda table: conditions.build_fluids(table, context))
    initial = case.build("initial", lambda table: conditions.build_initial(table, fluids, context))
    boundaries = case.build("boundary", lambda tables: conditions.build_boundaries(tables, end_time, context)) or ()
    wells = case.build("well", lambda tables: build_wells(tables, end_time, context)) or ()
    sources = case.build("source", lambda table: conditions.build_sources(table, end_time, context))
    multiscale = case.build("multiscale", lambda table: settings.build_multiscale(table, rocks, context))
    solver = case.build("solver", lambda table: settings.build_solver(table, rocks, context))
    estimator = case.build("estimator", lambda table: settings.build_estimator(table, context))
    adapt = case.build("adapt", lambda table: settings.build_adapt(table, estimator, context))
    output = case.build("output", lambda table: settings.build_output(table, end_time))
    checkpoint = case.build("checkpoint", settings.build_checkpoint)
    cell_grid = None
    if context.is_fine:
        with case.location.collect_errors():
            cell_grid = build_cell_grid(case, rocks, wells, boundaries, context)
    is_calibrated = False
    if adapt is not None and not context.is_fine and not case.location.messages.problems:
        is_calibrated = bool(case.build("multiscale", lambda table: decide_calibration(table, rocks, adapt, context)))
    return ProblemParts(
        mesh=mesh,
        rocks=rocks,
        fluids=fluids,
        initial=initial,
        time=time,
        boundaries=boundaries,
        wells=wells,
        sources=sources,
        multiscale=multiscale,
        solver=solver,
        estimator=estimator,
        adapt=adapt,
        output=output,
        checkpoint=checkpoint,
        cell_grid=cell_grid,
        is_calibrated=is_calibrated,
    )
