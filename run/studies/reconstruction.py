"""The errors of the coarse and of the reconstructed flow against a run that resolves the rock.

    .venv/bin/python run/studies/reconstruction.py [--quick]

It needs the cases and the SPE10 layers in HMMPETSC_DATA, by default ../shared.
"""

import argparse
import os
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np

import hmmpetsc

DATA = Path(os.environ.get("HMMPETSC_DATA", Path(__file__).resolve().parents[3] / "shared"))
NEAR_WELL = 20.0
"""Metres."""


def tables(name):
    case = tomllib.loads((DATA / "cases" / f"{name}.toml").read_text())
    return case | {"estimator": {"enabled": False}, "output": {"report": False}}


def spe10(layer, end, cells=(30, 110)):
    case = tables("spe10_layer")
    for key in ("permeability", "porosity"):
        case["rock"][key]["file"] = f"../data/spe10/layer{layer:02d}.grdecl"
    case["mesh"]["cells"], case["time"]["end"] = list(cells), end
    return case, (60, 220)


def two_scale(periods, end):
    """With a period that a mesh of 12 cells to each resolves."""
    case = tables("two_scale")
    case["rock"]["permeability"]["period"], case["time"]["end"] = 1 / periods, end
    return case, (12 * periods, 12 * periods)


def resolved_flow(case, cells, edges):
    """The velocity in each triangle of the resolved run, averaged over the two of each voxel; and the pressure."""
    from hmmpetsc.case import build_case
    from hmmpetsc.core.lattice import middles
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.simulation.loop import TimeLoop

    case = case | {"mesh": case["mesh"] | {"cells": list(cells)}, "multiscale": {"enabled": False}}
    problem = build_case(case, DATA / "cases").problem
    with closing(TimeLoop(problem, MPI.COMM_SELF)) as simulation:
        while not simulation.finished:
            simulation.step()
        frame = simulation.snapshot()
        velocity = simulation.discretisation.cell_fluxes.cell_velocities(simulation.present)
    corners = frame.points[frame.cells]
    voxel = tuple(np.searchsorted(axis, x) - 1 for axis, x in zip(edges, corners.mean(axis=1).T, strict=True))
    means = np.zeros((*cells, 3))
    np.add.at(means, voxel, np.column_stack([velocity, frame.fields["pressure"][frame.cells].mean(axis=1)]) / 2)
    x, y = np.meshgrid(*map(middles, edges), indexing="ij")
    distances = [np.hypot(x - well.path[0][0], y - well.path[0][1]) for well in problem.wells]
    return means[..., :2], means[..., 2], np.min([np.inf + x, *distances], axis=0) > NEAR_WELL


def errors(case, cells):
    """Relative errors in the L² norm, each of the coarse and of the reconstructed field."""
    with tempfile.TemporaryDirectory() as folder:
        results = hmmpetsc.run(hmmpetsc.build_case(case, DATA / "cases"), Path(folder, "coarse"))
        flow = hmmpetsc.reconstruct(results, cells=cells)
        velocity, pressure, far = resolved_flow(case, cells, flow.edges)
    norm, velocities = np.linalg.norm, (flow.coarse_velocity, flow.velocity)
    return {
        "velocity": [norm(each - velocity) / norm(velocity) for each in velocities],
        "away from wells": [norm((each - velocity)[far]) / norm(velocity[far]) for each in velocities],
        "pressure": [np.std(each - pressure) / np.std(pressure) for each in (flow.coarse_pressure, flow.pressure)],
    }


QUICK = {"two_scale, 8 periods": (two_scale, 8, 50), "SPE10 layer 1": (spe10, 1, "1 h")}
FULL = {
    "two_scale, 16 periods, 200 s": (two_scale, 16, 200),
    "SPE10 layer 1, 1 h": (spe10, 1, "1 h"),
    "SPE10 layer 1, 200 days": (spe10, 1, "200 day"),
    "SPE10 layer 1, 1 h, 12 × 44 cells": (spe10, 1, "1 h", (12, 44)),
    "SPE10 layer 85, 1 h": (spe10, 85, "1 h"),
    "SPE10 layer 85, 1 h, 12 × 44 cells": (spe10, 85, "1 h", (12, 44)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two short cases")
    print("| case | velocity, coarse | fine | away from wells, coarse | fine | pressure, coarse | fine |")
    for name, (make, *arguments) in (QUICK if parser.parse_args().quick else FULL).items():
        figures = (f"{100 * error:.3g} %" for pair in errors(*make(*arguments)).values() for error in pair)
        print(f"| {name} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
