"""Three floods with fixed steps. Run as a program, it prints the iterations of each on the ranks that it has."""

import json
import warnings

import numpy as np

import hmmpetsc
from run.testbed import flows

WELLS = [
    {"name": "in", "position": [0.1, 0.15], "radius": 1e-3, "inject": "wetting", "rate": 0.2},
    {"name": "out", "position": [0.9, 0.8], "radius": 1e-3, "pressure": 0},
]
COMMON = {"multiscale": {"enabled": False}, "estimator": {"enabled": False}, "solver": {"tolerance": 1e-8}}


def rough_rock(shape):
    return np.exp(np.random.default_rng(3).normal(0, 1.5, shape))


def viscous():
    """Long steps between two wells, which rest on the sweep."""
    return flows.tables(
        mesh=flows.box(2, 30),
        rock={"permeability": rough_rock((30, 30))},
        well=WELLS,
        time={"end": 1, "step": 0.1, "adaptive": False},
        **COMMON,
    )


def capillary():
    """Capillarity and gravity move the phases against each other, which rests on the second stage of CPR."""
    return flows.tables(
        mesh=flows.box(2, 30),
        rock={"permeability": rough_rock((30, 30)), "capillary_pressure": {"model": "linear", "maximum": 2}},
        fluids={"gravity": [0, -1]},
        initial={"saturation": 0.2},
        well=WELLS,
        time={"end": 0.2, "step": 0.02, "adaptive": False},
        **COMMON,
    )


def layered():
    """Thin layers, just too many for the direct solver, which rest on multigrid."""
    return flows.tables(
        mesh={"size": [1, 1, 0.05], "cells": [17, 17, 13]},
        rock={"permeability": rough_rock((17, 17, 13))},
        boundary=flows.SIDE_TO_SIDE,
        time={"end": 0.04, "step": 0.01, "adaptive": False},
        **COMMON,
    )


def count_iterations(tables):
    """Collective. The Newton iterations and the linear ones of a whole run."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is an unusual")
        case = hmmpetsc.build_case(tables)
    with hmmpetsc.Simulation(case) as simulation:
        while not simulation.finished:
            simulation.step()
        history = simulation.history
    return {"newton": history["newton_iterations"], "linear": history["linear_iterations"]}


if __name__ == "__main__":
    from mpi4py import MPI

    counts = {case.__name__: count_iterations(case()) for case in (viscous, capillary, layered)}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(counts))
