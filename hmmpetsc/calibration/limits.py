"""Where the fit starts from, and how far it may go. The limits keep the graph sound for other flows."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.calibration.targets import EdgeTargets, WellTargets
from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.edges import Edges
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.problem import Problem
from hmmpetsc.volumes.coarse.maker import Draft
from hmmpetsc.volumes.peaceman import PEACEMAN_FACTOR

_PLAUSIBLE = (1 / 30, 2)
"""A window's transmissibility is brought within these multiples of the contact's, over the length of the edge."""
_WIDEST_RANGE = 100
_WIDEST_UPRIGHT_RANGE = 10
"""Buoyancy drives fluids up and down an edge, and the flow of one fluid does not show how well that works."""
_BEYOND_CONTACT = 2
"""A vertex's potential is no mean over its samples, so the fit may pass what they alone conduct by this factor."""
_BEYOND_WALL = 10
"""A wall's cap comes of one way through it, and may be too low by this factor."""


@dataclass(frozen=True, eq=False)
class Adjustable:
    """Transmissibilities or well indices, in m³."""

    start: Floats
    least: Floats
    most: Floats


def edge_limits(problem: Problem, draft: Draft, edges: Edges, samples: CellGrid, targets: EdgeTargets) -> Adjustable:
    """An edge whose two blocks of samples do not touch conducts nothing."""
    first, second = draft.mesh.points[edges.ends].swapaxes(0, 1)
    steps = [
        np.interp(second[:, axis], borders, np.arange(len(borders)))
        - np.interp(first[:, axis], borders, np.arange(len(borders)))
        for axis, borders in enumerate(samples.edges)
    ]
    from_contact = targets.contact / np.maximum(np.linalg.norm(steps, axis=0), 1)
    from_windows = edges.sums(draft.medium.transmissibilities)
    plausible = np.clip(from_windows, *(factor * from_contact for factor in _PLAUSIBLE))
    most = np.minimum(_BEYOND_CONTACT * targets.contact, _BEYOND_WALL * edges.sums(draft.barriers.caps))
    start = np.minimum(np.where(from_windows > 0, plausible, from_contact), most)

    is_upright = (second - first) @ np.array(problem.fluids.gravity, dtype=np.float64) != 0
    widest = np.where(is_upright, _WIDEST_UPRIGHT_RANGE, _WIDEST_RANGE)
    return Adjustable(start, start / widest, np.minimum(start * widest, most))


def well_limits(problem: Problem, cells: CellGrid, targets: WellTargets) -> Adjustable:
    """The start is Peaceman's index, moved from the width of the rock's cells to that of the mesh."""
    fine_width = np.hypot(*(np.diff(edges).mean() for edges in cells.edges[:2]))
    coarse_width = max(np.hypot(*problem.mesh.spacing[:2]), fine_width)
    radii = np.array([well.effective_radius for well in problem.wells])[targets.well]
    log_term = np.maximum(np.log(PEACEMAN_FACTOR / 2 * fine_width / radii), 1)
    start = targets.fine_index * log_term / (log_term + np.log(coarse_width / fine_width))
    return Adjustable(start, start / _WIDEST_RANGE, _BEYOND_CONTACT * targets.fine_index)
