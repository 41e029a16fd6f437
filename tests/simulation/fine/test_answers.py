"""The fine scale against exact solutions and other simulators."""

import numpy as np
import pytest

from run.testbed import flows, numerics, references, similarity, two_point
from tests.simulation.fine.support import DAY, MILLIDARCY, fine_problem
from tests.support import DATA, needs_data

FINE = references.FINE
ONE_STEP = {"initial": {"saturation": 1}, "time": {"step": 1, "adaptive": False}}


def test_an_uneven_anisotropic_grid_with_gravity_and_capillarity_gives_the_textbook_scheme(tmp_path):
    random = np.random.default_rng(5)
    widths = tuple(np.array(each, float) for each in ([10, 25, 15, 20], [12, 30, 18], [3, 1, 2]))
    permeability = np.round(random.lognormal(4, 1, (3, 4, 3, 3)), 2)
    porosity = np.round(random.uniform(0.1, 0.3, (4, 3, 3)), 3)
    peer = two_point.Flood(
        widths, permeability * MILLIDARCY, porosity, (5e-4, 3e-3), (1000, 700), 9.81, 2e4, 0.1, 30 / DAY, 1e7
    )
    saturation, pressure, injector_pressure = peer.simulate(0.1, 15 * DAY, steps=6)

    def downwards(values):
        return values[:, :, ::-1].T.ravel()

    arrays = {"DXV": widths[0], "DYV": widths[1], "DZV": widths[2][::-1], "PORO": downwards(porosity)}
    arrays |= {f"PERM{axis}": downwards(values) for axis, values in zip("XYZ", permeability, strict=True)}
    records = "".join(f"{keyword}\n{' '.join(map(str, values))} /\n" for keyword, values in arrays.items())
    (tmp_path / "rock.grdecl").write_text(f"DIMENS\n4 3 3 /\n{records}")
    rock = {"file": str(tmp_path / "rock.grdecl")}
    result = flows.simulate(
        fine_problem(
            solver={"pressure_lag": 0, "tolerance": 1e-10},
            mesh={"size": [70, 60, 6], "cells": [2, 2, 1]},
            rock={"permeability": rock, "porosity": rock, "capillary_pressure": {"model": "linear", "maximum": 2e4}},
            fluids={
                "wetting": {"viscosity": 5e-4, "density": 1000},
                "nonwetting": {"viscosity": 3e-3, "density": 700},
                "gravity": [0, 0, -9.81],
            },
            initial={"saturation": 0.1},
            well=[
                {"name": "in", "position": [5, 6], "radius": 0.1, "inject": "wetting", "rate": 30 / DAY},
                {"name": "out", "position": [60, 51], "radius": 0.1, "pressure": 1e7},
            ],
            time={"end": 90 * DAY, "step": 15 * DAY, "adaptive": False},
        )
    )
    cells = tuple(np.searchsorted(each.cumsum(), x) for each, x in zip(widths, result.last.points.T, strict=True))
    assert np.ptp(saturation) > 0.5
    np.testing.assert_allclose(result["saturation"], saturation[cells], atol=1e-5)
    np.testing.assert_allclose(result["pressure"] - 1e7, pressure[cells] - 1e7, rtol=1e-5)
    assert result.wells[-1][0].pressure - 1e7 == pytest.approx(injector_pressure - 1e7, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_in_series_have_their_harmonic_mean_between_the_faces(dim):
    layers = np.array([1.0, 50, 0.2, 7]).reshape(4, *[1] * (dim - 1)) * np.ones((4, 3, 2)[:dim])
    mesh = {"size": [2, 3, 5][:dim], "cells": [1] * dim}
    result = flows.simulate(
        fine_problem(mesh=mesh, rock={"permeability": layers}, boundary=flows.SIDE_TO_SIDE, **ONE_STEP)
    )
    velocity = 1 / np.mean(1 / layers) / 2
    np.testing.assert_allclose(result["velocity"], np.tile([velocity, 0, 0][:dim], (layers.size, 1)), atol=1e-7)
    assert result.history["wetting_out"][-1] == pytest.approx(velocity * np.prod(mesh["size"][1:]), rel=1e-6)


def test_an_inflow_on_part_of_a_face_gets_its_share_and_shows_in_the_velocity():
    inflow = {"group": "xmax", "inflow": {"wetting": 0.01, "nonwetting": 0}}
    outlet = {"group": "xmin", "pressure": 0}
    whole = flows.simulate(fine_problem(boundary=[inflow, outlet], **ONE_STEP))
    np.testing.assert_allclose(whole["velocity"], np.tile([-0.01, 0], (64, 1)), atol=1e-9)
    part = flows.simulate(fine_problem(boundary=[inflow | {"where": "y < 0.3125"}, outlet], **ONE_STEP))
    assert part.history["wetting_in"][-1] == pytest.approx(0.003125, rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("skin", [-0.8, 0, 5])
def test_the_pressure_of_a_well_is_thiems(dim, skin):
    radial = flows.formula("-log(hypot(x - 0.5, y - 0.5)) / (2 * pi)", "Pa")
    sides = [{"group": side, "pressure": radial} for side in ("xmin", "xmax", "ymin", "ymax")]
    well = {"name": "in", "radius": 1e-3, "inject": "wetting", "position": [0.5, 0.5], "rate": 1, "skin": skin}
    mesh = {"size": [1] * dim, "cells": [15, 15, 3][:dim]}
    result = flows.simulate(fine_problem(mesh=mesh, boundary=sides, well=[well], **ONE_STEP))
    assert result.wells[-1][0].pressure == pytest.approx((skin - np.log(1e-3)) / (2 * np.pi), rel=0.001)


def test_buckley_leverett():
    def error(cells):
        inflow = {"group": "xmin", "inflow": {"wetting": 0.2, "nonwetting": 0}}
        problem = fine_problem(
            mesh={"cells": [cells, 1]}, boundary=[inflow, {"group": "xmax", "pressure": 0}], time={"step": 1 / cells}
        )
        result = flows.simulate(problem)
        flows.assert_within(result, 0, 1)
        exact = similarity.welge(lambda s: s**2 / (s**2 + (1 - s) ** 2 / 2), 0, 1, 0.4)
        return result.mean(np.abs(result["saturation"] - exact(result.last.points[:, 0])))

    sizes = np.array([50, 100, 200])
    errors = [error(cells) for cells in sizes]
    assert errors[-1] <= 0.018 and numerics.order(1 / sizes, errors) >= 0.72


def test_two_rocks_approach_the_solution_of_van_duijn_and_de_neef():
    sizes = np.array([30, 60, 120])
    errors = [similarity.two_rocks_error(cells, scale="fine") for cells in sizes]
    assert errors[-1] <= 0.028 and numerics.order(1 / sizes, errors) >= 0.74


@pytest.mark.parametrize("scheme", ["upwind", "kirchhoff"])
def test_an_equilibrium_under_an_open_top_stays(scheme):
    problem = fine_problem(
        solver={"scheme": scheme},
        mesh={"cells": [2, 20]},
        rock={"capillary_pressure": {"model": "linear", "maximum": 1.5}},
        fluids={"gravity": [0, -1]},
        initial={"equilibrium": {"level": -0.2}},
        boundary=[{"group": "ymax", "pressure": 3, "saturation": 0.2}],
    )
    result = flows.simulate(problem)
    np.testing.assert_allclose(result["saturation"], 1 - (result.last.points[:, 1] + 0.2) / 1.5, atol=2e-4)
    np.testing.assert_allclose(result["pressure"], 3 + 2 * (1 - result.last.points[:, 1]), atol=2e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_heavy_over_light_swaps_and_comes_to_rest(dim):
    heavy_on_top = flows.formula(f"where({'xyz'[dim - 1]} > 0.5 + 0.1 * (x - 0.5), 1, 0)")
    problem = fine_problem(
        mesh=flows.box(dim, 6),
        fluids={"gravity": [0, 0, -1][-dim:]},
        initial={"saturation": heavy_on_top},
        time={"end": 2000, "step": 40},
    )
    result = flows.simulate(problem)
    flows.assert_within(result, 0, 1)
    np.testing.assert_allclose(result["saturation"], result.last.points[:, -1] < 0.5, atol=0.02)


def test_inactive_cells_are_left_out_and_sealed_ones_keep_their_oil():
    permeability = np.ones((8, 8))
    porosity = np.full((8, 8), 0.5)
    permeability[2:6, 2:6] = 0
    porosity[2:4, 2:6] = 0
    rock = {"permeability": permeability, "porosity": porosity}
    result = flows.simulate(fine_problem(rock=rock, boundary=flows.SIDE_TO_SIDE, time={"end": 3}))
    assert result.summary["vertices"]["max"] == len(result.last.points) == 56
    assert result.summary["pore_volume"] == pytest.approx(56 / 128)
    is_sealed = result["permeability"][:, 0, 0] == 0
    assert is_sealed.sum() == 8 and not result["saturation"][is_sealed].any()
    assert result["saturation"][~is_sealed].min() > 0.3


@needs_data
@pytest.mark.parametrize(
    ("name", "allowed"), [("layer01", 0.0035), ("layer10", 0.0065), ("layer85", 0.003), ("channels", 0.0045)]
)
def test_spe10_against_flow(name, allowed):
    if name == "channels":
        result = flows.simulate(references.problem("spe10_channels", FINE))
    else:
        result = flows.simulate(references.layer_problem(int(name[-2:]), FINE))
    assert references.oil_error(result.oil, references.stored_oil(f"flow_{name}")) <= allowed
    assert result.summary["pressure_solves"] <= 20 and result.summary["failed_steps"] == 0
    flow = np.genfromtxt(DATA / f"reference/flow_{name}.csv", delimiter=",", names=True)
    for records in list(zip(*result.wells, strict=True))[1:]:
        produced = -result.history["step"] @ [record.nonwetting_rate for record in records]
        assert produced == pytest.approx(flow[f"oil_{records[0].name}"][-1], abs=0.003 * flow["oil_produced"][-1])


@needs_data
def test_the_reference_cases_with_exact_solutions():
    assert references.buckley_leverett_error(flows.simulate(references.problem("buckley_leverett", FINE))) <= 0.0051
    assert references.mcwhorter_error(flows.simulate(references.problem("mcwhorter", FINE))) <= 0.0056


@needs_data
def test_lens():
    """Against DuMux, whose cell-centred scheme lets 0.4 % into the lens."""
    plume = references.lens_plume(flows.simulate(references.problem("lens", FINE)))
    assert plume.volume == pytest.approx(0.082192, rel=1e-5)
    assert np.linalg.norm(plume.centre - [3.07, 3.16]) <= 0.06
    assert plume.fraction_in_lens <= 0.007
