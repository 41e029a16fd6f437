"""Squares of 1 m whose capillary pressure varies within a period, and the closed form of a laminate's curves."""

import numpy as np

from hmmpetsc.core.units import MILLIDARCY
from run.testbed import flows

COARSE, TIGHT = 1000 * MILLIDARCY, 100 * MILLIDARCY
ENTRY = 2000.0
"""That of the coarse rock, in Pa."""
CORE_VELOCITY = 2e-7
"""In m/s."""
FINE = {"solver": {"scale": "fine"}}
ONE_SET_OF_CURVES = {"multiscale": {"limit": "viscous"}}
GAS_AND_WATER = {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 1e-4, "density": 600}}


def rock(is_coarse, period):
    """`is_coarse` is a condition on the fast variables."""
    return {
        "permeability": {"formula": f"where({is_coarse}, {COARSE}, {TIGHT})", "period": period},
        "porosity": 0.2,
        "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": ENTRY},
        "leverett": {"permeability": COARSE, "porosity": 0.2},
    }


def laminate(normal, period):
    """Equal laminae of the two rocks. The entries of the normal are whole numbers."""
    across = " + ".join(f"{entry} * {axis}" for entry, axis in zip(normal, "XYZ", strict=False) if entry)
    return rock(f"({across} + 8.001) % 1 < 0.5", period)


def core_flood(direction, period, cells, speed=1, **tables):
    """Gas pushes water "across" or "along" the laminae. At a greater speed the same volume enters sooner."""
    given = {
        "mesh": {"size": [1, 0.01], "cells": [cells, 1]},
        "rock": laminate((1, 0) if direction == "across" else (0, 1), period),
        "fluids": GAS_AND_WATER,
        "initial": {"saturation": 1},
        "boundary": [
            {"group": "xmin", "inflow": {"nonwetting": CORE_VELOCITY * speed}},
            {"group": "xmax", "pressure": 1e5},
        ],
        "time": {"end": 1e5 / speed, "step": 1000 / speed},
    }
    return flows.problem(**given | tables)


def rising_gas(period, cells, rises_to_the_right=True, **tables):
    """Gas enters at the bottom, and rises through laminae that dip by 45°."""
    inlet = "0.125 < x < 0.375" if rises_to_the_right else "0.625 < x < 0.875"
    given = {
        "mesh": flows.box(2, cells),
        "rock": laminate((-1 if rises_to_the_right else 1, 1), period),
        "fluids": GAS_AND_WATER | {"gravity": [0, -9.81]},
        "initial": {"saturation": 1},
        "boundary": [
            {"group": "ymin", "where": inlet, "inflow": {"nonwetting": 2e-7}},
            {"group": "ymax", "pressure": 1e5},
        ],
        "time": {"end": 6e4, "step": 1500},
    }
    return flows.problem(**given | tables)


def gridded_laminae(degrees, cells, **tables):
    """Gas enters at the bottom of 128² voxels, whose laminae dip and vary in thickness."""
    x, y = np.meshgrid(*[np.arange(128) + 0.5] * 2, indexing="ij")
    across = y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))
    borders = np.random.default_rng(3).uniform(1.6, 3.6, 300).cumsum() - 300
    permeability = np.where(np.searchsorted(borders, across) % 2, COARSE, 0.06 * COARSE)
    curves = {
        "relative_permeability": {"model": "brooks_corey", "index": 2},
        "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": ENTRY / 2},
    }
    given = {
        "rock": rock("1", 1) | curves | {"permeability": permeability},
        # The fine scale would be very slow with a thinner fluid.
        "fluids": GAS_AND_WATER | {"nonwetting": {"viscosity": 1e-3, "density": 700}, "gravity": [0, -9.81]},
        "boundary": [
            {"group": "ymin", "where": "0.375 < x < 0.625", "inflow": {"nonwetting": "0.3 cm/day"}},
            {"group": "ymax", "pressure": 1e7},
        ],
        "time": {"end": "6 day", "step": "0.06 day"},
    }
    return rising_gas(1, cells, **given | tables)


def imbibition(period, cells, **tables):
    """Water soaks in from the left, into oil in a coarse matrix with tight square inclusions."""
    fluids = {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 2e-3, "density": 800}}
    given = {
        "mesh": flows.box(2, cells),
        "rock": rock("max(abs(X - 0.5), abs(Y - 0.5)) > 0.25", period),
        "fluids": fluids,
        "initial": {"equilibrium": {"level": 0, "capillary_pressure": 5 * ENTRY}},
        "boundary": [
            {"group": "xmin", "where": "y < 0.5", "inflow": {"wetting": 4e-7}},
            {"group": "xmax", "pressure": 1e5},
        ],
        "time": {"end": 1e5, "step": 2500},
    }
    return flows.problem(**given | tables)


def laminate_tensors(pressure, normal):
    """For a `laminate` at values of Pc in Pa: the mean saturation, and the phases' (n, 2, d, d) tensors in m²."""
    permeability = np.array([COARSE, TIGHT])
    saturation = np.minimum(ENTRY * np.sqrt(COARSE / permeability) / pressure[:, None], 1) ** 2
    by_lamina = permeability * np.stack([saturation**2, (1 - saturation) ** 2], axis=1)
    with np.errstate(divide="ignore"):
        along, across = by_lamina.mean(axis=2), 1 / (1 / by_lamina).mean(axis=2)
    projection = np.outer(normal, normal) / np.dot(normal, normal)
    tensors = np.multiply.outer(across, projection) + np.multiply.outer(along, np.eye(len(normal)) - projection)
    return saturation.mean(axis=1), tensors


def moments(result):
    """The centre of the fluid that has entered, and its standard deviation along each axis, in m."""
    first = result.first.fields
    start = first["saturation"] @ first["pore_volume"] / first["pore_volume"].sum()
    # On the rock's own cells, each starts with the saturation of its own curve.
    before = first["saturation"] if result.summary["scale"] == "fine" else start
    entered = (result["saturation"] - before) * result["pore_volume"]
    points = result.last.points
    centre = entered @ points / entered.sum()
    return centre, np.sqrt(entered @ (points - centre) ** 2 / entered.sum())
