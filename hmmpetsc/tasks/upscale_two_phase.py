"""Upscaling the curves of a case or of a grid file as well as its tensors. All here is collective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hmmpetsc.case import CheckedCase, build_case
from hmmpetsc.cell.two_phase.upscale import require_few_blocks, upscale_curves
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import PhasePair, UpscaledCurves
from hmmpetsc.model.facies import FaciesRules
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors, on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.readers.grids.read import GridRequest
from hmmpetsc.readers.saturation_tables import open_tables
from hmmpetsc.results.two_phase_model import holds_eclipse_tables, two_phase_paths, write_two_phase_model
from hmmpetsc.tasks.upscale import (
    UpscaleOptions,
    UpscaleOutcome,
    check_output,
    outcome_of,
    rock_of_case,
    rock_of_grid_file,
    upscale_rock,
)
from hmmpetsc.tasks.upscale_resolution import (
    jumps_within_voxels,
    needs_both_bounds,
    notices_on_bounds,
    notices_on_sampling,
)

_STAND_INS = {
    "fluids": {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 1e-3, "density": 800}},
    "initial": {"saturation": 1},
    "time": {"end": 86400},
    "multiscale": {"calibrate": False},
}
"""What a case needs besides its rock. The curves depend on none of it. The fluids are water and oil."""


@dataclass(frozen=True, eq=False)
class TwoPhaseOutcome:
    tensors: UpscaleOutcome
    curves: UpscaledCurves
    written: list[Path]
    is_two_sided: bool


def upscale_case(
    case: CheckedCase, source: Path | None, options: UpscaleOptions, comm: MPI.Comm, phases: PhasePair | None = None
) -> TwoPhaseOutcome:
    """`source` is the file that was read, if there is one. `phases` chooses the keywords of Eclipse's tables."""
    if phases is not None and phases not in get_args(PhasePair):
        raise InputError(f"phases: give one of {', '.join(get_args(PhasePair))}, not {phases!r}")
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

    notices = []
    if options.output is None or not holds_eclipse_tables(options.output):
        if phases is not None:
            notices.append("the choice of phases is not used: only an output in .inc or .grdecl names them")
    elif phases is None:
        phases, notice = on_first_rank(comm, lambda: _phases_of(case))
        notices.append(notice)

    rock = rock_of_case(case, name)
    regions = Regions(problem.mesh, problem.rocks)
    is_two_sided = options.two_sided or rock.permeability.is_gridded or needs_both_bounds(regions)
    options = replace(options, two_sided=is_two_sided)
    model = upscale_rock(rock, options, comm)
    if jumps_within_voxels(regions):
        notices += notices_on_bounds(
            model if is_two_sided else upscale_rock(rock, replace(options, two_sided=True), comm)
        )
    settings = MultiscaleSettings(
        boundary=options.boundary or rock.boundary,
        two_sided=is_two_sided,
        resolution=None if rock.permeability.edges and not rock.permeability.period else rock.resolution,
        limit=problem.multiscale.limit,
    )
    blocks = upscale_curves(regions, model.edges, settings, int(options.refine), comm)
    notices += notices_on_sampling(regions, blocks)
    if blocks.has_dips and settings.boundary != "dirichlet":
        notices.append(
            "this rock has laminae that dip. Unless a block holds whole periods of them, its sides cut them, and the "
            "curves trap a phase that would run along them. `--boundary dirichlet` errs the other way: compare the two"
        )

    assert model.porosity is not None
    notices += _notices_on_dead_pores(model.porosity, blocks.dead_pore_fraction)
    porosity = model.porosity * (1 - blocks.dead_pore_fraction)
    model = replace(model, porosity=porosity)
    curves = UpscaledCurves(**vars(blocks.curves), porosity=porosity, mean_curves=blocks.mean_curves)
    tensors = outcome_of(rock, model, options, comm)
    notices += _notices(regions, tensors, curves)
    with collective_errors(comm):
        if options.output is not None and comm.rank == 0:
            notices += write_two_phase_model(options.output, model, curves, rock.thickness, phases or "water-oil")
    tensors = replace(tensors, notices=(*tensors.notices, *comm.bcast(notices)))
    return TwoPhaseOutcome(tensors, curves, paths, is_two_sided)


def _phases_of(case: CheckedCase) -> tuple[PhasePair, str]:
    """Those that the files of its curves name, or else those of its densities. The notice says which."""
    stated = {pair for path in _curve_files(case.document) if (pair := open_tables(path).phases()) is not None}
    finding = (
        f"the rock's curves are of {' and '.join(sorted(stated))}" if stated else "the rock's curves name no phases"
    )
    phases: PhasePair
    if len(stated) == 1:
        phases, reason = stated.pop(), "like those that were read"
    elif case.problem.fluids.name_of("nonwetting") == "gas":
        phases, reason = "water-gas", f"since {finding}, and the non-wetting fluid is as light as a gas"
    else:
        phases, reason = "water-oil", f"since {finding}, and no fluid is known to be as light as a gas"
    return phases, f"the written tables are of {phases}, {reason}. --phases (in Python, `phases`) chooses others"


def _curve_files(document: Mapping[str, Any]) -> list[Path]:
    """Those of the rock and of its regions, each once."""
    tables = [document["rock"], *document["rock"].get("region", ())]
    curves = [table.get(key, {}) for table in tables for key in ("relative_permeability", "capillary_pressure")]
    return sorted({Path(curve["file"]) for curve in curves if "file" in curve})


def _notices_on_dead_pores(porosity: Floats, dead_fraction: Floats) -> list[str]:
    """Both are (*blocks), and the blocks are of one size."""
    dead_porosity = porosity * dead_fraction
    if not dead_porosity.any():
        return []
    return [
        f"{100 * dead_porosity.sum() / porosity.sum():.3g} % of the pore volume lies in rock without permeability, "
        f"which no fluid can enter or leave. The porosity and the curves leave it out, in "
        f"{np.count_nonzero(dead_porosity):,} of {porosity.size:,} blocks. Use the curves only with this porosity"
    ]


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


def _notices(regions: Regions, tensors: UpscaleOutcome, curves: UpscaledCurves) -> list[str]:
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
