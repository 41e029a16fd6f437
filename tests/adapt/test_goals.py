"""The mesh is refined where that matters to the answer."""

import numpy as np
import pytest

from hmmpetsc.adapt.influence import reach_within
from hmmpetsc.case.builders.log_normal import log_normal
from run.testbed import flows


def test_the_reach_is_the_exponential_of_the_time_of_flight():
    """At the speed 1 through the porosity 0.5, the time from the inlet is x / 2."""
    tables = {"mesh": {"cells": [200, 1]}, "boundary": flows.SIDE_TO_SIDE, "initial": {"saturation": 1}}
    with flows.opened(flows.problem(**tables)) as simulation:
        reach = reach_within(simulation.present, 0.4)
        x = simulation.snapshot().points[:, 0]
    np.testing.assert_allclose(reach.from_inlets, np.exp(-x / 2 / 0.4), atol=0.006)
    np.testing.assert_allclose(reach.to_outlets, np.exp(-(1 - x) / 2 / 0.4), atol=0.006)


@pytest.mark.parametrize("calibrate", [False, True])
def test_rough_rock_is_refined_where_the_flood_will_pass(calibrate):
    """Both wells are in the lower third, and the run is too short for the flood to leave it."""
    wells = [
        {"name": "I", "position": [0.2, 0.3], "radius": 1e-4, "inject": "wetting", "rate": 0.1},
        {"name": "P", "position": [0.8, 0.6], "radius": 1e-4, "pressure": 0},
    ]
    problem = flows.problem(
        mesh={"size": [1, 3], "cells": [6, 18]},
        rock={"permeability": log_normal((48, 144), 1.0, 1.5, np.array([3.0, 3.0]), seed=1)},
        well=wells,
        multiscale={"calibrate": calibrate},
        adapt={"levels": 2, "max_vertices": 400},
    )
    with flows.opened(problem) as simulation:
        y = simulation.snapshot().points[:, 1]
    assert len(y) > 330 and (y > 1.6).sum() == 7 * 9


def test_a_plume_under_a_dipping_seal_runs_as_on_the_finest_mesh():
    def tip(cells, **adapt):
        seal = {"where": "y > 22 + 0.06 * x", "permeability": 1e-18, "porosity": 0.1}
        seal["capillary_pressure"] = {"model": "brooks_corey", "index": 2, "entry": 2e6}
        rock = {"permeability": 2e-13, "porosity": 0.2, "residual_saturations": [0.2, 0.05], "region": [seal]}
        rock["capillary_pressure"] = {"model": "brooks_corey", "index": 2, "entry": 1e4}
        fluids = {"wetting": {"viscosity": 6e-4, "density": 1050}, "nonwetting": {"viscosity": 5e-5, "density": 700}}
        problem = flows.problem(
            mesh={"size": [400, 50], "cells": cells},
            rock=rock,
            fluids=fluids | {"gravity": [0, -9.81]},
            initial={"saturation": flows.formula("where(x < 80 and 5 < y < 20, 0.6, 1)")},
            time={"end": 1e8, "step": 4e6},
            adapt=adapt,
        )
        result = flows.simulate(problem)
        x, y = result.last.points[result["saturation"] < 0.95].T
        assert (y < 22 + 0.06 * x + 50 / cells[1]).all()
        return x.max()

    finest = tip([80, 20])
    assert tip([20, 5], levels=2) == pytest.approx(finest, rel=0.05)
    assert tip([20, 5]) < 0.85 * finest


def test_a_budget_is_not_spent_below_the_cells_of_rough_rock():
    """The second level has cells of 1/24, and the rock of 1/30."""
    wells = [
        {"name": "I", "position": [0.5, 0.5], "radius": 1e-4, "inject": "wetting", "rate": 0.1},
        {"name": "P", "position": [0.9, 0.9], "radius": 1e-4, "pressure": 0},
    ]
    problem = flows.problem(
        mesh={"cells": [6, 6]},
        rock={"permeability": log_normal((30, 30), 1.0, 2.0, np.array([1.5, 1.5]), seed=1)},
        well=wells,
        adapt={"levels": 3, "max_vertices": 450},
    )
    with flows.opened(problem) as simulation:
        places = simulation.snapshot().points * 24
    assert len(places) > 380 and (np.abs(places - np.rint(places)) > 1e-6).sum() == 0
