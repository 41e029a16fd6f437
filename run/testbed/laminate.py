"""Thin layers with k = 2 + 1.8 sin(2πs), whose effective tensor is known."""

from itertools import combinations

import numpy as np

from run.testbed import flows
from run.testbed.manufactured import SCHEMES
from run.testbed.numerics import sampled

ALONG_LAYERS = 2.0
"""The arithmetic mean of k."""
ACROSS_LAYERS = float(np.sqrt(2**2 - 1.8**2))
"""Its harmonic mean."""
_DIAGONAL = (ACROSS_LAYERS + ALONG_LAYERS) / 2
_OFF_DIAGONAL = (ACROSS_LAYERS - ALONG_LAYERS) / 2
_NO_ESTIMATOR = {"enabled": False}


def two_scale_tables(cells, period=1e-3, resolution=16, **tables):
    """A flood through layers at 45°, whose permeability grows with 1 + x. Each table given replaces its own."""
    permeability = flows.formula("(1 + x) * (2 + 1.8 * sin(2 * pi * (X + Y)))", "m^2")
    diagonal = flows.formula(f"(1 + x) * ({_DIAGONAL:.12f})", "m^2")
    off_diagonal = flows.formula(f"(1 + x) * ({_OFF_DIAGONAL:.12f})", "m^2")
    return {
        "mesh": flows.box(2, cells),
        "rock": {
            "permeability": permeability | {"period": period},
            "capillary_pressure": {"model": "linear", "maximum": 2},
        },
        "initial": {"saturation": flows.formula("0.3 + 0.5 * (1 - x)**4")},
        "boundary": [
            {"group": "xmin", "pressure": 1, "saturation": 0.8},
            {"group": "xmax", "pressure": 0, "saturation": 0.3},
        ],
        "multiscale": {"resolution": resolution},
        "estimator": {"exact_permeability": [[diagonal, off_diagonal], [off_diagonal, diagonal]]},
        "time": {"end": 0.2, "step": 0.05, "adaptive": False},
    } | tables


def effective_tensors(points):
    """(n, 2, 2): the exact effective permeability of `two_scale_tables` at some points."""
    growth = 1 + points[:, 0]
    return growth[:, None, None] * np.array([[_DIAGONAL, _OFF_DIAGONAL], [_OFF_DIAGONAL, _DIAGONAL]])


def distance_to_resolved(period, cells):
    """The L² distance in saturation between a run that resolves the period and the multiscale one."""
    multiscale_tables = two_scale_tables(64, resolution=64, estimator=_NO_ESTIMATOR)
    resolved_tables = two_scale_tables(cells, period, multiscale={"enabled": False}, estimator=_NO_ESTIMATOR)
    multiscale = flows.simulate(flows.problem(**multiscale_tables))
    resolved = flows.simulate(flows.problem(**resolved_tables))
    on_fine_mesh = sampled(multiscale.last, multiscale["saturation"], resolved.last.points)
    return np.sqrt(resolved.mean((resolved["saturation"] - on_fine_mesh) ** 2))


def scheme_differences(cells):
    """With gravity, the L² distances in saturation between each pair of `SCHEMES`."""
    time = {"end": 0.2, "step": 0.2 / cells, "adaptive": False}
    tables = two_scale_tables(cells, time=time, estimator=_NO_ESTIMATOR, fluids={"gravity": [0, -0.3]})
    results = [flows.simulate(flows.problem(**tables, solver={"scheme": name})) for name in SCHEMES]
    squares = []
    for one, other in combinations(results, 2):
        squares.append(one.mean((one["saturation"] - other["saturation"]) ** 2))
    return np.sqrt(squares)


def modelling_error(periods):
    """η_MOD of upright layers that are sampled in a window of so many periods."""
    problem = flows.problem(
        mesh=flows.box(2, 3),
        rock={"permeability": flows.formula("2 + 1.8 * sin(200 * pi * x)", "m^2")},
        initial={"saturation": 1},
        boundary=flows.SIDE_TO_SIDE,
        multiscale={"window": periods / 100, "resolution": int(16 * periods)},
        estimator={"exact_permeability": [ACROSS_LAYERS, ALONG_LAYERS]},
    )
    return flows.simulate(problem).summary["estimator"]["MOD"]
