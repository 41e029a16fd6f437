"""A cube of 100 m that a straight wall cuts in two, with a well on each side."""

import numpy as np

from run.testbed import flows

SAND = 1e-13
VOXELS = {2: 50, 3: 24}
ANGLES = (0, 7, 19, 30, 45, 58, 71, 90, 117, 135)
"""In degrees, between the wall's normal and the x axis. In 3D the wall also leans."""


def normal(dim, angle):
    turn = np.radians(angle)
    vector = np.array([np.cos(turn), np.sin(turn), 0.5 * np.sin(3 * turn)][:dim])
    return vector / np.linalg.norm(vector)


def gridded_wall(dim, angle, permeability=0.0):
    """The rock's table. The wall is as thin as it can be, so that its voxels may touch only at their corners."""
    width = 100 / VOXELS[dim]
    centres = (np.indices([VOXELS[dim]] * dim) + 0.5) * width - 50
    distance = np.tensordot(normal(dim, angle), centres, 1)
    half = np.abs(normal(dim, angle)).max() * width / 2
    is_wall = (-half <= distance - 1e-6) & (distance - 1e-6 < half)
    return {"permeability": np.where(is_wall, permeability, SAND), "porosity": 0.2}


def distance_formula(dim, angle):
    terms = [f"({part:.9f}) * ({name} - 50)" for part, name in zip(normal(dim, angle), "xyz", strict=False)]
    return f"abs({' + '.join(terms)})"


def thin_region(dim, angle):
    """The rock's table, with a wall of 0.2 mm."""
    wall = {"where": f"{distance_formula(dim, angle)} < 1e-4", "permeability": 0}
    return {"permeability": SAND, "porosity": 0.2, "region": [wall]}


def problem(dim, angle, rock, distances=(30, 9), **tables):
    """The injector and the producer stand at these distances from the wall, 100 bar apart."""
    wells = [{"name": "I", "inject": "wetting", "pressure": 2e7}, {"name": "P", "pressure": 1e7}]
    for well, distance in zip(wells, (-distances[0], distances[1]), strict=True):
        point = 50 + distance * normal(dim, angle)
        place = {"position": point.tolist()} if dim == 2 else {"path": [point.tolist(), (point + [0, 0, 1]).tolist()]}
        well |= place | {"radius": 0.1}
    fluids = {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 3e-3, "density": 800}}
    mesh = {"size": [100] * dim, "cells": [10 if dim == 2 else 6] * dim} | tables.pop("mesh", {})
    time = {"end": 86400, "step": 86400}
    return flows.problem(
        mesh=mesh, rock=rock, well=wells, fluids=fluids, initial={"saturation": 1}, time=time, **tables
    )


def rate(problem):
    """Of the injector at time 0, in m³/s. The open rock would pass about 1e-3."""
    with flows.opened(problem) as simulation:
        return simulation.record().wells[0].wetting_rate
