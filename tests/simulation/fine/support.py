import numpy as np

from run.testbed import flows

MILLIDARCY = 9.869233e-16
DAY = 86400


def fine_problem(solver=None, **tables):
    return flows.problem(solver={"scale": "fine"} | (solver or {}), **tables)


def rough_flood(shape=(24, 16), gravity=False, capillarity=False, seed=3):
    """The tables of a flood from one corner to two others, in rock with a contrast of about a thousand."""
    dim = len(shape)
    rock = {
        "permeability": 100 * MILLIDARCY * np.random.default_rng(seed).lognormal(0, 1.2, shape),
        "porosity": 0.2,
        "residual_saturations": [0.2, 0.2],
    }
    if capillarity:
        rock["capillary_pressure"] = {"model": "linear", "maximum": 3e4}
    thickness = 12 if dim == 3 else 1
    return {
        "mesh": {"size": [120, 80, 12][:dim], "cells": [4, 4, 2][:dim]},
        "rock": rock,
        "fluids": {
            "wetting": {"viscosity": 5e-4, "density": 1000},
            "nonwetting": {"viscosity": 4e-3, "density": 800},
            "gravity": [0, 0, -9.81 * gravity][-dim:],
        },
        "initial": {"saturation": 0.2},
        "well": [
            {"name": "in", "position": [7, 7], "radius": 0.1, "inject": "wetting", "rate": 2.5 * thickness / DAY},
            {"name": "near", "position": [113, 7], "radius": 0.1, "pressure": 1e7},
            {"name": "far", "position": [113, 73], "radius": 0.1, "pressure": 1e7},
        ],
        "time": {"end": 400 * DAY, "step": 8 * DAY},
    }
