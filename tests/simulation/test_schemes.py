import numpy as np
import pytest

from hmmpetsc.errors import InputError
from run.testbed import flows, laminate, manufactured, numerics, similarity


@pytest.mark.parametrize("scheme", manufactured.SCHEMES)
@pytest.mark.parametrize(("dim", "cells"), [(2, (16, 32, 64)), (3, (4, 8, 16))])
def test_order_on_a_manufactured_solution(scheme, dim, cells):
    errors = [manufactured.Manufactured().final_error(dim, n, scheme) for n in cells]
    fitted = numerics.order(1 / np.array(cells), errors)
    if scheme == "upwind":
        assert 0.8 <= fitted <= 1.8 and errors[-1] < 1e-2
    else:
        assert 1.8 <= fitted <= 2.2 and errors[-1] < 3e-3


def test_flow_across_an_interface_approaches_the_similarity_solution():
    errors = [similarity.two_rocks_error(cells) for cells in (30, 60, 120)]
    assert numerics.order([4, 2, 1], errors) > 0.8 and errors[-1] < 0.025


def test_resolved_runs_approach_the_multiscale_one():
    coarse, fine = laminate.distance_to_resolved(1 / 4, 48), laminate.distance_to_resolved(1 / 12, 144)
    assert fine < 0.5 * coarse


def test_a_kirchhoff_scheme_warns_of_its_peclet_number():
    tables = {"boundary": flows.SIDE_TO_SIDE, "initial": {"saturation": 0.3}, "solver": {"scheme": "kirchhoff"}}
    rough = flows.problem(
        rock={"capillary_pressure": {"model": "linear", "maximum": 0.01}}, time={"end": 0.1}, **tables
    )
    assert "Péclet" in flows.simulate(rough).warnings[0]
    assert flows.simulate(flows.problem(**laminate.two_scale_tables(8, solver={"scheme": "kirchhoff"}))).warnings == []


def test_a_kirchhoff_scheme_refuses_two_rock_types():
    rock = {"region": [{"where": "x > 0.5", "residual_saturations": [0.1, 0]}]}
    with pytest.raises(InputError, match="solver.scheme"):
        flows.simulate(flows.problem(rock=rock, solver={"scheme": "kirchhoff"}))


@pytest.mark.parametrize("scheme", manufactured.SCHEMES)
@pytest.mark.parametrize("key", ["pressure", "global_pressure"])
def test_a_boundary_holds_the_pressure_that_it_names(scheme, key):
    boundary = [{"group": "xmin", key: 3, "saturation": 0.8}, {"group": "xmax", key: 2}]
    result = flows.simulate(flows.problem(**laminate.two_scale_tables(6, boundary=boundary, solver={"scheme": scheme})))
    x = result.last.points[:, 0]
    np.testing.assert_allclose(result[key][x == 0], 3, atol=1e-6)
    np.testing.assert_allclose(result[key][x == 1], 2, atol=1e-6)
    assert (result["global_pressure"] < result["pressure"] - 0.1).all()
