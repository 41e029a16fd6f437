import numpy as np
import pytest

from hmmpetsc.errors import InputError
from run.testbed import flows, laminate, manufactured, numerics, similarity


@pytest.mark.parametrize(
    ("dim", "scheme", "order", "last_error"),
    [
        (2, "upwind", 1, 8e-4),
        (2, "kirchhoff", 2, 5.5e-5),
        (2, "kirchhoff_upsilon", 2, 5.5e-5),
        # On meshes so coarse, the part of the error that is of second order still weighs in.
        (3, "upwind", 1.6, 2.2e-3),
        (3, "kirchhoff", 2, 1.3e-3),
        (3, "kirchhoff_upsilon", 2, 1.3e-3),
    ],
)
def test_order_on_a_manufactured_solution(dim, scheme, order, last_error):
    meshes = (16, 32, 64) if dim == 2 else (4, 8, 16)
    errors = [manufactured.Manufactured().final_error(dim, cells, scheme) for cells in meshes]
    assert numerics.order(1 / np.array(meshes), errors) == pytest.approx(order, abs=0.05)
    assert errors[-1] < last_error


def test_flow_across_an_interface_approaches_the_similarity_solution():
    errors = [similarity.two_rocks_error(cells) for cells in (30, 60, 120)]
    assert numerics.order([4, 2, 1], errors) > 0.88 and errors[-1] < 0.022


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
