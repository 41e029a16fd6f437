"""A shock that crosses the unit square at unit speed, which shows what adaptation gains."""

import numpy as np

from run.testbed import flows
from run.testbed.numerics import sampled


def front_tables(cells, **adapt):
    """With straight curves, the more viscous driving fluid displaces the other like a piston."""
    finest_cells = cells * 2 ** adapt.get("levels", 0)
    return {
        "mesh": flows.box(2, cells),
        "rock": {"relative_permeability": {"model": "corey", "exponents": [1, 1]}},
        "fluids": {
            "wetting": {"viscosity": 4, "density": 1},
            "nonwetting": {"viscosity": 1, "density": 1},
        },
        "boundary": [
            {"group": "xmin", "inflow": {"wetting": 0.5, "nonwetting": 0}},
            {"group": "xmax", "pressure": 0},
        ],
        "adapt": adapt,
        "time": {"end": 0.7, "step": 1 / finest_cells},
    }


def front_error(result):
    """∫ |S − S_exact| at the end, on a lattice that is fine across the front."""
    x, y = np.meshgrid(np.arange(0.5, 2000) / 2000, np.arange(0.5, 23) / 23)
    points = np.column_stack([x.ravel(), y.ravel()])
    exact = np.where(x.ravel() < result.last.time, 1.0, 0.0)
    return np.abs(sampled(result.last, result["saturation"], points) - exact).mean()
