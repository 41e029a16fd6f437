"""How a case is solved: time, cell problems, scheme, estimator, adaptation and output, and whether these fit it."""

import math
from dataclasses import fields
from typing import Any, TypeVar

from hmmpetsc.case import limits
from hmmpetsc.case.builder import Builder
from hmmpetsc.case.containers import Section
from hmmpetsc.case.geometry import per_axis
from hmmpetsc.case.probe import Probe
from hmmpetsc.case.rock import curve_sets
from hmmpetsc.model.curve_tables import scheme_fault
from hmmpetsc.model.fields import Constant
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.settings import (
    AdaptSettings,
    EstimatorSettings,
    MultiscaleSettings,
    OutputSettings,
    SolverSettings,
    TimeSettings,
)

Settings = TypeVar("Settings")


def from_keys(kind: type[Settings], section: Section, **special: Any) -> Settings:
    """The dataclass whose fields are the table's keys."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: section[name] for name in names} | special)


def _without_effect(section: Section, names: list[str], reason: str) -> None:
    for name in names:
        (section.place / name).warn(f"this has no effect, since {reason}")


def build_time(section: Section) -> TimeSettings:
    steps = section["end"] / section.fill("step", section["end"] / 100)
    if steps > limits.STEPS:
        raise (section.place / "step").error(
            f"{steps:.3g} steps are past the limit of {limits.STEPS:,}: check its unit"
        )
    return from_keys(TimeSettings, section)


def build_output(section: Section, end: float) -> OutputSettings:
    if (files := end / (section["every"] or math.inf)) >= limits.OUTPUTS:
        raise (section.place / "every").error(
            f"{files:.3g} files are past the limit of {limits.OUTPUTS:,}: check its unit"
        )
    return from_keys(OutputSettings, section)


def build_multiscale(section: Section, builder: Builder, rocks: tuple[Rock, ...]) -> MultiscaleSettings:
    changed = [name for name in section.changed() if name != "enabled"]
    if not section["enabled"]:
        _without_effect(section, changed, "multiscale.enabled is false")
    elif _is_piecewise_constant(rocks):
        _without_effect(section, changed, "rock that is constant within each region needs no cell problem")
    dim = builder.mesh.dim
    window, sampling = per_axis(section, "window", dim), per_axis(section, "sampling", dim)
    if sampling and math.prod(sampling) > limits.SAMPLES:
        (section.place / "sampling").refuse(f"the limit is {limits.SAMPLES:,} points in all: use fewer")
    if (voxels := ((section["resolution"] or 1) * section["oversampling"]) ** dim) > limits.CELL_VOXELS:
        text = f"a cell mesh of {voxels:.3g} voxels is past the limit of {limits.CELL_VOXELS:,}: lower the resolution"
        (section.place / "resolution").refuse(text)
    return from_keys(MultiscaleSettings, section, window=window, sampling=sampling)


def _is_piecewise_constant(rocks: tuple[Rock, ...]) -> bool:
    if not rocks or rocks[0].permeability is None or rocks[0].porosity is None:
        return False
    return all(
        (rock.permeability is None or rock.permeability.is_constant) and isinstance(rock.porosity, Constant | None)
        for rock in rocks
    )


def build_solver(section: Section, rocks: tuple[Rock, ...]) -> SolverSettings:
    scheme = section["scheme"]
    rock_types = curve_sets(rocks) if rocks and scheme != "upwind" else []
    if fault := scheme_fault(scheme, rock_types):
        (section.place / "scheme").refuse(fault)
    return from_keys(SolverSettings, section)


def build_estimator(section: Section, builder: Builder) -> EstimatorSettings:
    exact, name = None, "exact_permeability"
    if name in section:
        with (section.place / name).attempt():
            exact = builder.tensor(section[name], Probe(builder.mesh, inset=0.1), section.place / name)
        _without_effect(section, [] if section["enabled"] else [name], "estimator.enabled is false")
    return EstimatorSettings(section["enabled"], exact)


def build_adapt(section: Section, builder: Builder, estimator: Section) -> AdaptSettings:
    if section["levels"] and not estimator.get("enabled", True):
        (section.place / "levels").refuse(
            "the estimator drives adaptation: set estimator.enabled = true, or levels = 0"
        )
    mesh = builder.mesh
    refiner = "petsc" if mesh.dim == 2 else "bisection"
    is_usual = section.fill("refiner", refiner) == refiner
    if not section["levels"]:
        changed = [name for name in section.changed() if not (name == "refiner" and is_usual)]
        _without_effect(section, changed, "adapt.levels is 0")
    if (section["max_vertices"] or math.inf) < mesh.vertex_count:
        raise (section.place / "max_vertices").error(
            f"the base mesh has {mesh.vertex_count:,} vertices already, and is never coarsened. "
            "Raise this, or start from a coarser mesh"
        )
    return from_keys(AdaptSettings, section)
