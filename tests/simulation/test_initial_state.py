"""The fluids in place at time 0, and curves beyond their residual saturations, against integrals and Darcy's law."""

import numpy as np
import pytest

from run.testbed import flows
from tests.models import write_skewed_mesh

both_scales = pytest.mark.parametrize("scale", ["coarse", "fine"])
TABLE = np.array([[0.1, 0, 1, 6], [0.25, 0, 0.7, 3], [0.5, 0.1, 0.2, 2], [0.75, 0.35, 0, 1], [1, 0.9, 0, 0.5]])


@pytest.fixture
def curves(tmp_path):
    np.savetxt(tmp_path / "curves.csv", TABLE, delimiter=",", header="Sw,krw,kro,Pc [Pa]", comments="")
    return dict.fromkeys(("relative_permeability", "capillary_pressure"), {"file": str(tmp_path / "curves.csv")})


def at_start(scale, **tables):
    """The mean saturation, and that of each volume."""
    with flows.opened(flows.problem(solver={"scale": scale}, **tables)) as simulation:
        fields = simulation.snapshot().fields
    return np.average(fields["saturation"], weights=fields["pore_volume"]), fields["saturation"]


@both_scales
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("level", [0.5, 0.57, 0.625, 0.93])
def test_a_sharp_contact_counts_at_its_true_height(scale, dim, level):
    mean, _ = at_start(
        scale,
        mesh=flows.box(dim, 4),
        rock={"residual_saturations": [0.1, 0.3]},
        fluids={"gravity": [0] * (dim - 1) + [-1]},
        initial={"equilibrium": {"level": level}},
    )
    assert mean == pytest.approx(0.7 * level + 0.1 * (1 - level), abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_it_does_so_on_a_skewed_mesh_too(tmp_path, dim):
    tables = {"fluids": {"gravity": [0] * (dim - 1) + [-1]}, "initial": {"equilibrium": {"level": 0.37}}}
    assert at_start("coarse", mesh=write_skewed_mesh(tmp_path, dim, 3), **tables)[0] == pytest.approx(0.37, abs=2e-4)


@both_scales
@pytest.mark.parametrize("gravity", [12, 300], ids=["resolved", "thin"])
def test_an_equilibrium_follows_its_table_from_the_first_row_to_the_last(scale, curves, gravity):
    initial = {"equilibrium": {"level": 0.23}}
    mean, saturation = at_start(scale, rock=curves, fluids={"gravity": [0, -gravity]}, initial=initial)
    heights = (np.arange(100_000) + 0.5) / 100_000
    assert mean == pytest.approx(np.interp(gravity * (heights - 0.23), TABLE[::-1, 3], TABLE[::-1, 0]).mean(), abs=1e-4)
    assert (saturation.min(), saturation.max()) == pytest.approx((0.1, 1))


@both_scales
@pytest.mark.parametrize("is_grid", [False, True])
def test_a_saturation_that_jumps_is_averaged(scale, is_grid):
    step = np.tile(np.arange(16) < 9, (2, 1)) * 1.0 if is_grid else flows.formula("y < 0.5625")
    assert at_start(scale, mesh={"cells": [4, 4]}, initial={"saturation": step})[0] == pytest.approx(0.5625, abs=3e-3)


@both_scales
@pytest.mark.parametrize(
    ("saturation", "phase", "mobility"), [(1, "wetting", 0.9), (0.875, "wetting", 0.625), (0.1, "nonwetting", 0.5)]
)
@pytest.mark.parametrize("scheme", ["upwind", "kirchhoff_upsilon"])
def test_a_table_holds_beyond_its_residual_saturations(scale, curves, saturation, phase, mobility, scheme):
    boundary = [{"group": "xmin", "pressure": 1}, {"group": "xmax", "pressure": 0}]
    solver = {"scale": scale, "scheme": scheme}
    result = flows.simulate(
        flows.problem(rock=curves, initial={"saturation": saturation}, boundary=boundary, solver=solver)
    )
    assert result.history[f"{phase}_out"][-1] == pytest.approx(mobility, rel=1e-6)


def test_rock_types_without_capillarity_keep_their_curves_where_they_meet():
    """The second type differs from the first in name only, and every other row of vertices has both."""
    rock = {"region": [{"where": "sin(4 * pi * y) > 0", "residual_saturations": [1e-12, 0]}]}
    one, two = (flows.simulate(flows.problem(rock=each, boundary=flows.SIDE_TO_SIDE)) for each in ({}, rock))
    np.testing.assert_allclose(two["saturation"], one["saturation"], atol=1e-5)


def test_a_mesh_that_misses_some_of_the_pore_volume_says_so():
    rock = {"porosity": np.array([[0.4], [0.02], [0.02], [0.02], [0.4]])}
    with flows.opened(flows.problem(mesh={"cells": [4, 4]}, rock=rock)) as simulation:
        error = simulation.summary()["pore_volume"] / 0.172 - 1
        assert f"holds {-100 * error:.2g} % less pore volume" in simulation.warnings[0]
    with flows.opened(flows.problem(mesh={"cells": [5, 4]}, rock=rock)) as simulation:
        assert simulation.warnings == []
