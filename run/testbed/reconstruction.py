"""The errors of the coarse and of the reconstructed flow, against a run that resolves the rock. It is for 2D."""

import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hmmpetsc
from hmmpetsc.case import build_case
from hmmpetsc.core.lattice import middles
from run.testbed import flows
from run.testbed.paths import DATA, reference_case

_NEAR_WELL = 20.0
"""In m."""
_CASE_FOLDER = DATA / "cases"


class Comparison(NamedTuple):
    tables: dict
    """Of the multiscale case."""
    voxels: tuple[int, int]
    """Along x and y: the grid of the reconstruction, and the mesh of the resolved run."""


class Errors(NamedTuple):
    """Relative ones, in the L² norm."""

    coarse: float
    reconstructed: float


class FlowErrors(NamedTuple):
    velocity: Errors
    velocity_away_from_wells: Errors
    pressure: Errors
    """Its mean is left out."""


def spe10(layer, end, cells=(30, 110)):
    """The five-spot in one layer, up to the time `end`."""
    tables = _reference_tables("spe10_layer")
    for key in ("permeability", "porosity"):
        tables["rock"][key]["file"] = f"../data/spe10/layer{layer:02d}.grdecl"
    tables["mesh"]["cells"] = list(cells)
    tables["time"]["end"] = end
    return Comparison(tables, (60, 220))


def two_scale(periods, end):
    """With a period that a mesh of 12 cells to each resolves."""
    tables = _reference_tables("two_scale")
    tables["rock"]["permeability"]["period"] = 1 / periods
    tables["time"]["end"] = end
    return Comparison(tables, (12 * periods, 12 * periods))


def flow_errors(comparison):
    """Run the case both ways, and compare the last states on the voxels."""
    with tempfile.TemporaryDirectory() as folder:
        case = hmmpetsc.build_case(comparison.tables, _CASE_FOLDER)
        results = hmmpetsc.run(case, Path(folder, "coarse"))
        flow = hmmpetsc.reconstruct(results, cells=comparison.voxels)
    problem = _resolved_problem(comparison)
    velocity, pressure = _voxel_flow(problem, flow.edges)

    def velocity_errors(where):
        scale = np.linalg.norm(velocity[where])
        coarse = np.linalg.norm((flow.coarse_velocity - velocity)[where])
        reconstructed = np.linalg.norm((flow.velocity - velocity)[where])
        return Errors(coarse / scale, reconstructed / scale)

    def pressure_error(found):
        return np.std(found - pressure) / np.std(pressure)

    return FlowErrors(
        velocity=velocity_errors(np.ones(comparison.voxels, dtype=bool)),
        velocity_away_from_wells=velocity_errors(_is_away_from_wells(problem, flow.edges)),
        pressure=Errors(pressure_error(flow.coarse_pressure), pressure_error(flow.pressure)),
    )


def _reference_tables(name):
    tables = tomllib.loads(reference_case(name).read_text())
    return tables | {"estimator": {"enabled": False}, "output": {"report": False}}


def _resolved_problem(comparison):
    mesh = comparison.tables["mesh"] | {"cells": list(comparison.voxels)}
    tables = comparison.tables | {"mesh": mesh, "multiscale": {"enabled": False}}
    return build_case(tables, _CASE_FOLDER).problem


def _voxel_flow(problem, edges):
    """The last velocity and pressure of a resolved run, each averaged over the two triangles of each voxel."""
    with flows.opened(problem) as simulation:
        while not simulation.finished:
            simulation.step()
        frame = simulation.snapshot()
        cell_velocities = simulation.discretisation.cell_fluxes.cell_velocities(simulation.present)
    cell_pressures = frame.fields["pressure"][frame.cells].mean(axis=1)

    x, y = frame.points[frame.cells].mean(axis=1).T
    x_edges, y_edges = edges
    voxel = (np.searchsorted(x_edges, x) - 1, np.searchsorted(y_edges, y) - 1)
    pressure = np.zeros((len(x_edges) - 1, len(y_edges) - 1))
    velocity = np.zeros((*pressure.shape, 2))
    np.add.at(pressure, voxel, cell_pressures / 2)
    np.add.at(velocity, voxel, cell_velocities / 2)
    return velocity, pressure


def _is_away_from_wells(problem, edges):
    x, y = np.meshgrid(*map(middles, edges), indexing="ij")
    is_away = np.ones(x.shape, dtype=bool)
    for well in problem.wells:
        well_x, well_y = well.path[0]
        is_away &= np.hypot(x - well_x, y - well_y) > _NEAR_WELL
    return is_away
