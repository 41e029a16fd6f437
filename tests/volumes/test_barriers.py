import warnings

import numpy as np
import pytest

import hmmpetsc
from hmmpetsc.errors import InputError
from run.testbed import flows, walls

UNCALIBRATED = {"multiscale": {"calibrate": False}}
LAYERED = {"mesh": {"follow_layers": True}}


@pytest.mark.parametrize("tables", [{}, UNCALIBRATED, LAYERED, LAYERED | UNCALIBRATED], ids=str)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_wall_of_one_voxel_holds_at_any_angle(dim, tables):
    for angle in walls.ANGLES:
        assert walls.rate(walls.problem(dim, angle, walls.gridded_wall(dim, angle), **tables)) == 0, angle


@pytest.mark.parametrize("scale", ["coarse", "fine"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_wall_far_thinner_than_any_cell_holds(dim, scale):
    for angle in walls.ANGLES:
        problem = walls.problem(dim, angle, walls.thin_region(dim, angle), solver={"scale": scale})
        assert walls.rate(problem) == 0, angle


def test_a_wall_in_a_formula_holds_on_an_adapted_mesh():
    rock = {"permeability": flows.formula(f"where({walls.distance_formula(2, 30)} < 1e-3, 0, 1e-13)"), "porosity": 0.2}
    assert walls.rate(walls.problem(2, 30, rock, adapt={"levels": 1})) == 0


def test_a_thin_wall_holds_in_calibrated_rock():
    rock = walls.thin_region(2, 19) | {"permeability": np.full((50, 50), walls.SAND)}
    problem = walls.problem(2, 19, rock)
    assert problem.is_calibrated and walls.rate(problem) == 0


@pytest.mark.parametrize("tables", [{}, UNCALIBRATED], ids=str)
def test_a_well_beside_the_wall_stays_on_its_side(tables):
    for angle in (19, 45, 71):
        assert walls.rate(walls.problem(2, angle, walls.gridded_wall(2, angle), (30, 2.6), **tables)) == 0


@pytest.mark.parametrize(("tables", "allowed"), [({}, 0.01), (UNCALIBRATED, 0.15)], ids=str)
def test_a_tight_wall_passes_what_it_does_at_the_fine_scale(tables, allowed):
    for angle in (19, 45, 71):
        rock = walls.gridded_wall(2, angle, 1e-4 * walls.SAND)
        fine = walls.rate(walls.problem(2, angle, rock, solver={"scale": "fine"}))
        assert walls.rate(walls.problem(2, angle, rock, **tables)) == pytest.approx(fine, rel=allowed)


def test_a_wall_with_a_gap_lets_the_flow_through():
    rock = walls.gridded_wall(2, 45)
    rock["permeability"][:4] = walls.SAND
    fine = walls.rate(walls.problem(2, 45, rock, solver={"scale": "fine"}))
    assert walls.rate(walls.problem(2, 45, rock)) == pytest.approx(fine, rel=0.03)
    assert walls.rate(walls.problem(2, 45, rock, **UNCALIBRATED)) == pytest.approx(fine, rel=0.6)


def test_each_side_keeps_its_own_pores():
    """The wall is 3 m from a line of vertices, whose dual volumes reach 5 m."""
    wall = {"where": "abs(x - 43) < 1e-4", "permeability": 0}
    with flows.opened(walls.problem(2, 0, {"permeability": walls.SAND, "porosity": 0.2, "region": [wall]})) as run:
        state = run.snapshot()
    assert state.fields["pore_volume"][state.points[:, 0] < 43].sum() == pytest.approx(0.2 * 43 * 100, rel=0.01)


def test_dipping_laminae_between_dead_rock_still_conduct():
    """No vertex could stand for one of them, so cutting the edges would stop the flow along them."""
    i, j = np.indices((80, 80))
    rock = {"permeability": np.where((i - j) % 8 < 2, 0.0, 1.0), "porosity": 0.5}
    tables = {"rock": rock, "initial": {"saturation": 1}, "mesh": flows.box(2, 5), "time": {"end": 0.1}}
    tables["boundary"] = [{"group": "all", "pressure": flows.formula("2 - x - y"), "saturation": 1}]
    fine, coarse = (flows.simulate(flows.problem(**tables, solver={"scale": each})) for each in ("fine", "coarse"))
    assert coarse.history["wetting_in"][-1] == pytest.approx(fine.history["wetting_in"][-1], rel=0.2)


def test_a_thin_region_that_is_no_wall_is_refused():
    rock = walls.thin_region(2, 19)
    rock["region"][0]["permeability"] = 1e3 * walls.SAND
    with pytest.raises(InputError, match="selects no cell"):
        walls.rate(walls.problem(2, 19, rock))


@pytest.mark.parametrize(
    ("dim", "angle", "has_gap", "is_lost"),
    [(2, 30, False, True), (3, 58, False, True), (2, 0, False, False), (2, 30, True, False)],
)
def test_upscale_says_when_its_blocks_lose_a_wall(dim, angle, has_gap, is_lost):
    permeability = walls.gridded_wall(dim, angle)["permeability"]
    if has_gap:
        permeability[:, :3] = walls.SAND
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hmmpetsc.upscale(permeability, [4] * dim)
    assert any("separates 2 parts" in str(each.message) for each in caught) == is_lost


def test_a_run_warns_of_pores_in_dead_laminae():
    def warnings_with(porosity):
        is_open = np.arange(32)[None] % 2
        rock = {"permeability": 1.0 * is_open, "porosity": np.where(is_open, 0.3, porosity)}
        given = {"mesh": flows.box(2, 4), "rock": rock, "boundary": flows.SIDE_TO_SIDE, "time": {"end": 0.1}}
        return " ".join(flows.simulate(flows.problem(**given)).warnings)

    assert "about 25 % of the pores lie in rock of zero permeability" in warnings_with(0.1)
    assert "zero permeability" not in warnings_with(0.0)
