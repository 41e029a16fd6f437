"""Upscaling the curves of a case or of a grid file as well as its tensors. All here is collective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.case import CheckedCase, build_case
from hmmpetsc.cell.two_phase.upscale import require_few_blocks, upscale_curves
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.facies import FaciesRules
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.readers.grids.read import GridRequest
from hmmpetsc.results.two_phase_model import two_phase_paths, write_two_phase_model
from hmmpetsc.tasks.upscale import (
    UpscaleOptions,
    UpscaleOutcome,
    check_output,
    rock_of_case,
    rock_of_grid_file,
    upscale_rock,
)

_STAND_INS = {
    "fluids": {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 1e-3, "density": 800}},
    "initial": {"saturation": 1},
    "time": {"end": 86400},
    "multiscale": {"calibrate": False},
}
"""What a case needs besides its rock. The curves depend on none of it."""


@dataclass(frozen=True, eq=False)
class TwoPhaseOutcome:
    tensors: UpscaleOutcome
    curves: EffectiveCurves
    written: list[Path]
    is_two_sided: bool


def upscale_case(case: CheckedCase, source: Path | None, options: UpscaleOptions, comm: MPI.Comm) -> TwoPhaseOutcome:
    """`source` is the file that was read, if there is one."""
    problem = case.problem
    name = str(source or case.name)
    paths = [] if options.output is None else two_phase_paths(options.output)
    with collective_errors(comm):
        for path in paths:
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"{path}: it is a folder, or its own does not exist. Name a file in one that does")
            check_output(path, source or Path(), options.overwrite)
    if any(rock.selection.group != "all" for rock in problem.rocks):
        raise InputError(f"{name}: a rock.region is a group of the mesh, and blocks know no groups. Use `where`")
    if all(isinstance(count, int) for count in options.blocks or ()):
        require_few_blocks(math.prod(options.blocks or ()))

    rock = rock_of_case(case, name)
    # The upper bound alone lets a phase pass between voxels that touch only at an edge.
    options = replace(options, two_sided=options.two_sided or rock.permeability.is_gridded)
    tensors = upscale_rock(rock, options, comm)
    regions = Regions(problem.mesh, problem.rocks)
    settings = MultiscaleSettings(
        boundary=tensors.boundary,
        two_sided=options.two_sided,
        resolution=None if rock.permeability.edges and not rock.permeability.period else rock.resolution,
        limit=problem.multiscale.limit,
    )
    curves = upscale_curves(regions, tensors.model.edges, settings, int(options.refine), comm)

    notices = _notices(regions, tensors, curves)
    with collective_errors(comm):
        if options.output is not None and comm.rank == 0:
            is_gas = problem.fluids.name_of("nonwetting") == "gas"
            notices += write_two_phase_model(options.output, tensors.model, curves, rock.thickness, is_gas)
    tensors = replace(tensors, notices=(*tensors.notices, *comm.bcast(notices)))
    return TwoPhaseOutcome(tensors, curves, paths, options.two_sided)


def case_of_grid_file(
    request: GridRequest, keys: Mapping[str, Any], curves: Mapping[str, Any], comm: MPI.Comm
) -> CheckedCase:
    """`keys` are those of `GRID_FLAGS` as a case would give them, and `curves` the keys of `[rock]` for the curves."""
    rock = rock_of_grid_file(request, comm)
    if rock.porosity is None:
        raise InputError(f"{request.path}: curves need a porosity, and the file has none. Add PORO, or name a case")
    edges = rock.permeability.edges
    assert edges is not None
    file = {"file": str(request.path), **keys}
    layout = {name: value for name, value in file.items() if name not in ("key", "unit")}
    mesh = {"size": [float(np.ptp(borders)) for borders in edges], "cells": [1] * len(edges)}
    porosity = layout | {"key": rock.porosity_key} | ({"minimum": 1e-6} if request.porosity == "minimum" else {})
    tables = {"mesh": mesh, "rock": {"permeability": file, "porosity": porosity, **curves}, **_STAND_INS}
    # The warnings are of the stand-in mesh, and the notices have been gathered with the rock.
    case = build_case(tables, Path(), comm)
    return replace(case, warnings=tuple(text for text in case.warnings if "mesh." not in text))


def _notices(regions: Regions, tensors: UpscaleOutcome, curves: EffectiveCurves) -> list[str]:
    notices = []
    if not FaciesRules(regions, np.arange(len(regions.rocks)) > 0).curves_may_vary:
        notices.append(
            "all this rock has one set of curves, which every block keeps. Leverett's scaling would vary them"
        )
    if tensors.boundary == "neumann":
        notices.append("the curves are of periodic cell problems, since a phase leaves voxels dead on a block's sides")
    is_open, was_open = (
        np.einsum("...kk->...k", each) > 0 for each in (curves.permeability, tensors.model.permeability)
    )
    if count := np.count_nonzero((was_open & ~is_open).any(axis=-1)):
        notices.append(
            f"the model's outline closes {count:,} blocks along some axis, which there take their mean curves"
        )
    return notices
