"""The effective curves of a run, beside those of the rock itself."""

from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.curve_tables import sampled_saturations
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions
from hmmpetsc.report.packing import PageData, evenly_spread_indices
from hmmpetsc.results import layout
from hmmpetsc.results.curve_files import read_csv

_MOST_ROCK_TYPES = 6
_POINTS = 65


def effective_curves(folder: Path, problem: Problem | None) -> PageData | None:
    """None if the run has none. A curve has a `label`, `saturation`, `pressure` in Pa, `wetting` and `nonwetting`.

    windows   for each: its curve, with a list for each axis in the place of a phase's kr
    rock      the curves of the rock's own types. Where Leverett's rule scales Pc, it is that of the reference rock
    """
    if not (folder / layout.CURVES).exists():
        return None
    columns = read_csv(folder / layout.CURVES)
    axes = [axis for axis in "xyz" if f"krw_{axis}" in columns]
    windows = []
    for block in np.unique(columns["block"]):
        rows = {name: _rounded(values[columns["block"] == block]) for name, values in columns.items()}
        place = ", ".join(f"{rows[f'{axis} [m]'][0]:g}" for axis in axes)
        by_phase = {
            phase: [rows[f"{name}_{axis}"] for axis in axes]
            for phase, name in (("wetting", "krw"), ("nonwetting", "krn"))
        }
        windows.append(
            {"label": f"the window at ({place}) m", "saturation": rows["Sw"], "pressure": rows["Pc [Pa]"], **by_phase}
        )
    return {"windows": windows, "rock": _of_rock(problem) if problem else []}


def _of_rock(problem: Problem) -> list[PageData]:
    """Those of `[rock]`, and of each region laid over it."""
    regions = Regions(problem.mesh, problem.rocks)
    membership = np.eye(len(problem.rocks), dtype=bool)
    for number, rock in enumerate(problem.rocks):
        membership[[0, rock.within or 0], number] = True
    types = list(dict.fromkeys(map(regions.curves, regions.curve_codes(membership).tolist())))[:_MOST_ROCK_TYPES]
    result = []
    for number, curves in enumerate(types):
        saturation = sampled_saturations(curves)
        saturation = saturation[evenly_spread_indices(len(saturation), _POINTS)]
        values = map(_rounded, (saturation, *curves.at(saturation)))
        label = "the rock's own" if len(types) == 1 else f"rock type {number + 1}"
        result.append(
            {"label": label} | dict(zip(("saturation", "wetting", "nonwetting", "pressure"), values, strict=True))
        )
    return result


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
