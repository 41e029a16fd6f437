import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmpetsc
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.mesh.lattice import interpolation
from run.testbed import flows, laminate, reconstruction
from tests.models import INFLOW, MILLIDARCY, flood, write_holed_mesh
from tests.support import hmmpetsc as command
from tests.support import needs_data

LAYERS = MILLIDARCY * np.array([10.0, 1000.0, 100.0, 400.0])
WATER = {"initial": {"saturation": 1.0}, "time": {"end": 1, "step": 1}, "output": {"report": False}}


def run(tables, folder):
    return hmmpetsc.run(hmmpetsc.build_case(tables), folder)


@given(st.integers(2, 3), st.integers(0, 1000))
def test_a_linear_function_is_interpolated_exactly_and_only_inside(dim, seed):
    random = np.random.default_rng(seed)
    scales, origin = random.uniform(0.5, 1, dim), random.choice([0, 6.7e6])
    corners = origin + np.vstack([np.zeros(dim), np.diag(scales)])
    axes = [origin + np.sort(random.uniform(-0.2, 1, 9)) for _ in range(dim)]
    onto = interpolation(corners, random.permutation(dim + 1)[None], axes)
    points, slope = lattice_points(axes) - origin, random.normal(size=dim)
    inside = (points > 0).all(axis=1) & ((points / scales).sum(axis=1) < 1)
    np.testing.assert_allclose(onto((corners - origin) @ slope), np.where(inside, points @ slope, np.nan), atol=1e-8)


@pytest.mark.parametrize("cells", [(3, 4), (2, 2, 3)])
def test_along_layers_the_velocity_follows_the_permeability(tmp_path, cells):
    rock = np.broadcast_to(np.tile(LAYERS, cells[-1]), (*cells[:-1], 4 * cells[-1]))
    ends = [{"group": "xmin", "pressure": 1.01e7, "saturation": 1}, {"group": "xmax", "pressure": 1e7}]
    results = run(flood(rock, cells, boundary=ends, **WATER), tmp_path)
    flow = hmmpetsc.reconstruct(results)
    exact = rock / 1e-3 * 1e5 / (10 * cells[0])
    # At the walls the coarse windows hold half of the layers, so look between them.
    inner = slice(4, -4)
    error = np.abs(flow.velocity[..., 0] / exact - 1)[..., inner].max()
    assert error < 0.1 and np.abs(flow.coarse_velocity[..., 0] / exact - 1)[..., inner].max() > 30
    np.testing.assert_array_equal(flow.permeability[..., 1, 1], rock)


@pytest.mark.parametrize("gravity", [0, -9.81])
def test_across_the_layers_of_a_formula_the_pressure_is_the_exact_one(tmp_path, gravity):
    """With K = K₀ / (2 + cos 2πX), p' = −(μ U / K₀) (2 + cos 2πX) + ρ g."""
    tables = flood({"formula": "1e-13 / (2 + cos(2 * pi * X))", "unit": "m^2", "period": 0.01}, **WATER)
    tables["fluids"]["gravity"] = [gravity, 0]
    flow = hmmpetsc.reconstruct(run(tables, tmp_path), region=[(30.003, 20), (30.033, 20.01)], cells=(48, 4))
    x, slope = middles(flow.edges[0])[:, None], 1e-3 * INFLOW / 1e-13
    ripple = slope * 0.01 / (2 * np.pi)
    exact = 1e7 + (2 * slope - 1000 * gravity) * (60 - x) - ripple * np.sin(2 * np.pi * x / 0.01)
    # The corrector is taken at the nearest of the cell's 48 voxels, up to π / 48 of a phase away.
    assert np.abs(flow.pressure - exact).max() < np.pi / 48 * ripple
    assert np.abs(flow.coarse_pressure - exact).max() > 0.9 * ripple
    np.testing.assert_allclose(flow.velocity[..., 0], INFLOW, rtol=1e-3)


def test_holes_dead_rock_and_regions_on_an_adapting_mesh(tmp_path):
    tables = flood(mesh=write_holed_mesh(tmp_path / "holed.vtu"), adapt={"levels": 1, "tolerance": 0.05})
    tables["rock"]["permeability"][4, 5:7] = 0
    tables["rock"]["region"] = [{"where": "x > 50", "permeability": "300 mD"}]
    results = run(tables, tmp_path / "out")
    flow = hmmpetsc.reconstruct(results)
    hole = np.zeros((24, 16), bool)
    hole[8:16, 4:12] = True
    np.testing.assert_array_equal(np.isnan(flow.pressure), hole)
    assert not flow.velocity[4, 5:7].any()
    np.testing.assert_array_equal(flow.velocity[20:], flow.coarse_velocity[20:])
    np.testing.assert_allclose(np.nansum(flow.velocity[..., 0], axis=1).mean(), 16 * INFLOW, rtol=0.03)
    part = hmmpetsc.reconstruct(results, region=[(6, 1), (15, 39)])
    np.testing.assert_allclose(part.velocity, flow.velocity[2:6], atol=1e-9 * INFLOW)
    with pytest.raises(hmmpetsc.InputError, match="no voxel"):
        hmmpetsc.reconstruct(results, region=[(25, 15), (35, 25)])


@pytest.mark.parametrize("cells, ranks", [((6, 4), 1), ((3, 2, 2), 3)])
def test_vtk_reads_what_the_command_writes(tmp_path, cells, ranks):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    rock = 100 * MILLIDARCY * np.random.default_rng(2).lognormal(0, 0.5, np.multiply(cells, 2))
    results, dim = run(flood(rock, cells), tmp_path / "my results"), len(cells)
    command("reconstruct", results.folder, "--time", "1e6", "23 day", "--ranks", ranks)
    reader = vtkXdmfReader()
    reader.SetFileName(str(results.folder / "fine" / "fine.xdmf"))
    for index in (1, 2):
        flow = hmmpetsc.reconstruct(results, index)
        reader.UpdateTimeStep(flow.time)
        grid, centres = reader.GetOutputDataObject(0), vtkCellCenters()
        centres.SetInputData(grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid)
        centres.Update()
        points, data = vtk_to_numpy(centres.GetOutput().GetPoints().GetData()), centres.GetOutput().GetPointData()
        voxel = tuple((points[:, :dim] // 5).astype(int).T)
        assert len(points) == rock.size
        np.testing.assert_array_equal(vtk_to_numpy(data.GetArray("permeability"))[:, 0], rock[voxel])
        np.testing.assert_allclose(vtk_to_numpy(data.GetArray("pressure")), flow.pressure[voxel])
        np.testing.assert_allclose(vtk_to_numpy(data.GetArray("velocity"))[:, :dim], flow.velocity[voxel], atol=1e-15)


def test_what_cannot_be_reconstructed_is_refused(tmp_path):
    np.save(tmp_path / "rock.npy", np.full((6, 4), 100.0))
    gridded = run(flood({"file": tmp_path / "rock.npy", "unit": "mD"}, **WATER), tmp_path / "grid")
    formula = run(
        flood({"formula": "200 + 100 * sin(2 * pi * X)", "unit": "mD", "period": 0.01}, **WATER), tmp_path / "f"
    )
    for results, options, message in [
        (formula, {}, "no grid of its own"),
        (formula, {"cells": (10**9, 10**9)}, "limit"),
        (formula, {"cells": (4, 0)}, "at least 1"),
        (gridded, {"region": [(70, 0), (80, 10)]}, "nothing of the mesh"),
        (gridded, {"region": [(0, 0, 0), (1, 1, 1)]}, "2 coordinates"),
    ]:
        with pytest.raises(hmmpetsc.InputError, match=message):
            hmmpetsc.reconstruct(results, **options)
    with pytest.warns(UserWarning, match="false patterns"):
        hmmpetsc.reconstruct(formula, cells=(5, 5))
    assert "--time" in command("reconstruct", gridded.folder, "--time", "5 day", status=2).stderr
    np.save(tmp_path / "rock.npy", np.full((6, 4), 200.0))
    with pytest.raises(hmmpetsc.InputError, match="has changed"):
        hmmpetsc.reconstruct(gridded)


@pytest.mark.filterwarnings("ignore:.*is an unusual")
def test_the_fine_flow_in_a_laminate_is_much_closer_to_the_resolved_run():
    tables = laminate.two_scale_tables(24, period=1 / 8, resolution=32)
    tables |= {"time": {"end": 0.01, "step": 0.01}, "estimator": {"enabled": False}, "output": {"report": False}}
    errors = reconstruction.flow_errors(reconstruction.Comparison(flows.tables(**tables), voxels=(96, 96)))
    assert errors.velocity.reconstructed < 0.3 * errors.velocity.coarse
    assert errors.pressure.reconstructed < 0.7 * errors.pressure.coarse


@needs_data
def test_the_fine_velocity_in_spe10_is_much_closer_to_the_resolved_run():
    errors = reconstruction.flow_errors(reconstruction.spe10(1, "1 h"))
    assert errors.velocity.reconstructed < 0.65 * errors.velocity.coarse
    assert errors.velocity_away_from_wells.reconstructed < 0.4 * errors.velocity_away_from_wells.coarse
    # Without a scale gap the correctors say little about pressure.
    assert errors.pressure.reconstructed < 1.18 * errors.pressure.coarse
