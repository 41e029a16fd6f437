import numpy as np
import pytest

from hmmpetsc.cell.work import CellWorkers
from hmmpetsc.errors import InputError
from run.testbed import flows, laminate
from run.testbed.front import front_error, front_tables


def front(cells=8, end=0.7, **adapt):
    tables = front_tables(cells, **adapt)
    return flows.simulate(flows.problem(**tables | {"time": tables["time"] | {"end": end}}))


@pytest.mark.parametrize("refiner", ["petsc", "bisection"])
def test_a_front_gets_the_error_of_the_fine_mesh_from_far_fewer_vertices(refiner):
    fine, adapted = front(64), front(levels=3, refiner=refiner)
    assert front_error(adapted) <= 1.1 * front_error(fine)
    assert adapted.summary["vertices"]["mean"] < 0.45 * fine.summary["vertices"]["mean"]
    assert adapted.history["vertices"][0] > 81


def test_the_vertex_count_rises_and_falls_within_its_budget():
    vertices = front(end=1.5, levels=3, max_vertices=500).history["vertices"]
    assert (np.diff(vertices) > 0).any() and vertices[-1] < 0.5 * vertices.max() and 400 < vertices.max() <= 500


def test_a_tighter_tolerance_gives_a_lower_error():
    errors = [front_error(front(levels=3, tolerance=each, refiner="bisection")) for each in (0.3, 0.15, 0.07)]
    assert errors[0] > 1.1 * errors[1] > 1.2 * errors[2]


def test_a_tolerance_out_of_reach_is_reported():
    assert any("was not reached" in sentence for sentence in front(levels=1, tolerance=1e-3).summary["advice"])


def test_the_time_part_picks_the_step():
    tables = front_tables(8, levels=2, refiner="bisection") | {"time": {"end": 2, "step": 0.5}}
    steps = flows.simulate(flows.problem(**tables)).history["step"][1:]
    assert np.median(steps) <= 1 / 16 and steps[-3:].max() >= 0.2


def test_no_window_is_solved_twice(monkeypatch):
    asked, solve = [], CellWorkers.run
    monkeypatch.setattr(CellWorkers, "run", lambda self, keys: asked.extend(map(tuple, keys)) or solve(self, keys))
    tables = front_tables(6, levels=2, max_vertices=300)
    tables["rock"] |= {"permeability": np.exp(np.random.default_rng(0).normal(0, 0.1, (48, 48)))}
    summary = flows.simulate(flows.problem(**tables)).summary
    assert summary["adaptations"] > 5
    assert summary["cell_solves"] <= len(asked) == len(set(asked))


def test_the_cell_mesh_is_refined_where_the_cell_part_leads():
    def modelling_error(**adapt):
        tables = laminate.two_scale_tables(
            16, resolution=4, initial={"saturation": 1}, boundary=flows.SIDE_TO_SIDE, adapt=adapt
        )
        summary = flows.simulate(flows.problem(**tables)).summary
        assert summary["vertices"]["max"] == 289
        return summary["estimator"]["MOD"]

    assert modelling_error(tolerance=0.02) < 0.3 * modelling_error()


@pytest.mark.parametrize("petsc", [{"dm_adaptor": "nonesuch"}, {"dm_plex_transform_type": "refine_alfeld"}])
def test_petscs_adaptor_options_are_obeyed(petsc):
    with pytest.raises(InputError, match="-dm_adaptor"):
        flows.simulate(flows.problem(**front_tables(4, levels=1), solver={"petsc": petsc}))
