"""How a case is solved: time, cell problems, scheme, estimator, adaptation and output, and whether these fit it."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from hmmpetsc.case import limits
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.field_domain import FieldDomain, TrialPoints
from hmmpetsc.case.builders.rock import find_rock_types, sets_a_curve
from hmmpetsc.case.builders.tensors import build_tensor
from hmmpetsc.case.containers import TableValues
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.curve_tables import scheme_fault
from hmmpetsc.model.facies import FaciesRules, fine_regions
from hmmpetsc.model.regions import Regions, has_leverett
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

_Settings = TypeVar("_Settings")

_DEFAULT_STEP_COUNT = 100
_AT_THE_FINE_SCALE = 'solver.scale is "fine"'


def _from_keys(settings_class: Callable[..., _Settings], table: TableValues, **built: object) -> _Settings:
    """The dataclass whose fields are the table's keys. `built` has the fields that differ from what was read."""
    as_read = {name: table[name] for name in table.kind.key_names if name not in built}
    return settings_class(**as_read, **built)


def _warn_of_no_effect(table: TableValues, names: Iterable[str], reason: str) -> None:
    for name in names:
        (table.location / name).warn(f"this has no effect on the run, since {reason}")


def build_time(table: TableValues) -> TimeSettings:
    """The table `[time]`, with its default step."""
    table.set_default("step", table["end"] / _DEFAULT_STEP_COUNT)
    step_count = table["end"] / table["step"]
    if step_count > limits.STEPS:
        fault = f"{step_count:.3g} steps are past the limit of {limits.STEPS:,}: check its unit"
        raise (table.location / "step").error(fault)
    return _from_keys(TimeSettings, table)


def build_output(table: TableValues, end_time: float | None) -> OutputSettings:
    """The table `[output]`. `end_time` is None if it was refused."""
    interval: float | None = table["every"]
    if end_time is not None and interval is not None:
        file_count = end_time / interval
        if file_count >= limits.OUTPUTS:
            fault = f"{file_count:.3g} files are past the limit of {limits.OUTPUTS:,}: check its unit"
            raise (table.location / "every").error(fault)
    return _from_keys(OutputSettings, table)


def build_checkpoint(table: TableValues) -> CheckpointSettings:
    """The table `[checkpoint]`, which depends on no other."""
    return _from_keys(CheckpointSettings, table)


def build_multiscale(table: TableValues, rocks: tuple[Rock, ...], context: BuildContext) -> MultiscaleSettings:
    """The table `[multiscale]`, with a value for each axis where one stands for all."""
    changed_keys = [name for name in table.changed_keys() if name not in ("enabled", "calibrate")]
    if context.is_fine:
        _warn_of_no_effect(table, table.changed_keys(), _AT_THE_FINE_SCALE)
    elif not table["enabled"]:
        _warn_of_no_effect(table, changed_keys, "multiscale.enabled is false")
    elif not _curves_may_vary(rocks, context):
        if _is_constant_in_each_region(rocks):
            reason = "a permeability that is constant in each region needs no cell problem"
            _warn_of_no_effect(table, changed_keys, reason)
        elif "limit" in changed_keys:
            _warn_of_no_effect(table, ["limit"], "the curves do not vary within a window")

    dim = context.mesh.dim
    window = table.per_axis("window", dim) or None
    sampling = table.per_axis("sampling", dim) or None
    if sampling and math.prod(sampling) > limits.SAMPLES:
        (table.location / "sampling").refuse(f"the limit is {limits.SAMPLES:,} points in all: use fewer")

    voxels_per_side = (table["resolution"] or 1) * table["oversampling"]
    voxel_count = voxels_per_side**dim
    if voxel_count > limits.CELL_VOXELS:
        (table.location / "resolution").refuse(
            f"a cell mesh of {voxel_count:.3g} voxels is past the limit of {limits.CELL_VOXELS:,}: lower the resolution"
        )
    return _from_keys(MultiscaleSettings, table, window=window, sampling=sampling)


def _curves_may_vary(rocks: tuple[Rock, ...], context: BuildContext) -> bool:
    is_fine = fine_regions(context.mesh, rocks, with_grids=True)
    return FaciesRules(Regions(context.mesh, rocks), is_fine).curves_may_vary


def _is_constant_in_each_region(rocks: tuple[Rock, ...]) -> bool:
    """Whether all the permeabilities are constants. It is false if that of `[rock]` was refused."""
    if not rocks or rocks[0].permeability is None:
        return False
    return all(rock.permeability.is_constant and not rock.selection.period for rock in rocks if rock.permeability)


def build_solver(table: TableValues, rocks: tuple[Rock, ...], context: BuildContext) -> SolverSettings:
    """The table `[solver]`. A run checks the scheme against the curves again, but only after its cell problems."""
    if table["scheme"] != "upwind":
        fault = scheme_fault(table["scheme"], find_rock_types(rocks, context))
        if has_leverett(rocks) or any(rock.selection.period and sets_a_curve(rock) for rock in rocks):
            fault = f'"{table["scheme"]}" needs one set of curves, and these vary with the rock. Use "upwind"'
        if fault:
            (table.location / "scheme").refuse(fault)
    if "pressure_lag" in table.changed_keys():
        if not context.is_fine:
            _warn_of_no_effect(table, ["pressure_lag"], "every step of the coarse scale is fully implicit")
        elif table["scheme"] != "upwind":
            _warn_of_no_effect(table, ["pressure_lag"], "every step of a Kirchhoff scheme is fully implicit")
    return _from_keys(SolverSettings, table)


def build_estimator(table: TableValues, context: BuildContext) -> EstimatorSettings:
    """Collective. The table `[estimator]`."""
    exact_permeability = table.build(
        "exact_permeability",
        lambda source: build_tensor(source, FieldDomain(context.mesh, TrialPoints.INSIDE_CELLS), context),
    )
    if "exact_permeability" in table and context.is_fine:
        _warn_of_no_effect(table, ["exact_permeability"], _AT_THE_FINE_SCALE)
    elif "exact_permeability" in table and not table["enabled"]:
        _warn_of_no_effect(table, ["exact_permeability"], "estimator.enabled is false")
    return _from_keys(EstimatorSettings, table, exact_permeability=exact_permeability)


def build_adapt(table: TableValues, estimator: EstimatorSettings | None, context: BuildContext) -> AdaptSettings:
    """The table `[adapt]`, with the refiner that suits the mesh. `estimator` is None if it was refused."""
    is_adaptive = table["levels"] > 0 and not context.is_fine
    if is_adaptive and estimator is not None and not estimator.enabled:
        (table.location / "levels").refuse(
            "the estimator drives adaptation: set estimator.enabled = true, or levels = 0"
        )

    mesh = context.mesh
    usual_refiner = "petsc" if mesh.dim == 2 and not isinstance(mesh, LayeredBox) else "bisection"
    table.set_default("refiner", usual_refiner)
    changed_keys = [name for name in table.changed_keys() if (name, table.get(name)) != ("refiner", usual_refiner)]
    if context.is_fine:
        _warn_of_no_effect(table, changed_keys, _AT_THE_FINE_SCALE)
    elif not is_adaptive:
        _warn_of_no_effect(table, [name for name in changed_keys if name != "tolerance"], "adapt.levels is 0")
        # On a fixed mesh, the tolerance still steers the time steps and the meshes of the cell problems.
        if "tolerance" in changed_keys and estimator is not None and not estimator.enabled:
            _warn_of_no_effect(table, ["tolerance"], "estimator.enabled is false")

    elif isinstance(mesh, LayeredBox) and "refiner" in changed_keys:
        _warn_of_no_effect(table, ["refiner"], "a mesh that follows the layers is refined by bisection")

    max_vertices: int | None = table["max_vertices"]
    if max_vertices is not None and max_vertices < mesh.vertex_count:
        raise (table.location / "max_vertices").error(
            f"the base mesh has {mesh.vertex_count:,} vertices already, and is never coarsened. "
            "Raise this, or start from a coarser mesh"
        )
    return _from_keys(AdaptSettings, table)
