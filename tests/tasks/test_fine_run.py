"""The fine scale in a results folder: its files, ranks, restarts and kills."""

from xml.etree import ElementTree

import numpy as np
import pytest

import hmmpetsc
from hmmpetsc.errors import InputError
from hmmpetsc.results import layout
from run.testbed.processes import set_options
from tests import runs
from tests.support import hmmpetsc as command

FINE = "solver.scale=fine"
SOLID = [
    "mesh.size=[100,100,12]",
    "mesh.cells=[7,6,4]",
    'rock.permeability={formula="100 * exp(sin(x / 9) + cos(y / 7 + z))", unit="mD"}',
    'rock.region=[{where="40 < x < 60 and y > 30", permeability=0, porosity=0}, '
    '{where="z > 9", capillary_pressure={model="linear", maximum="9 kPa"}}]',
    "fluids.gravity=[0,0,-9.81]",
    "well.in.rate='100 m^3/day'",
    'boundary=[{group="ymin", where="x > 50", pressure="101 bar"}, '
    '{group="xmin", inflow={wetting="0.01 m/day", nonwetting=0}}]',
]
CASES = {
    "layer": [],
    "solid": SOLID,
    "fewer cells than ranks": ["rock.permeability=1e-13", "mesh.cells=[2,1]"],
}


@pytest.fixture
def case(tmp_path):
    return runs.write_flood(tmp_path)


@pytest.mark.parametrize("name", CASES)
def test_ranks_and_restarts_on_other_ranks_change_nothing(case, tmp_path, name):
    options = ["--quiet", *set_options([FINE, *CASES[name]])]
    serial = runs.run(case, tmp_path / "1", FINE, *CASES[name])
    assert serial["mass_error"] <= 1e-8
    command("run", case, "--output", tmp_path / "2", *options, ranks=2)
    command("run", case, "--output", tmp_path / "3", "--max-steps", 14, *options, ranks=3, status=75)
    runs.run(case, tmp_path / "3", FINE, *CASES[name], restart=True)
    for folder in (tmp_path / "2", tmp_path / "3"):
        runs.assert_close(folder, tmp_path / "1")
        assert runs.summary(folder)["pressure_solves"] == serial["pressure_solves"]
        ours, theirs = hmmpetsc.Results(folder).frame(1), hmmpetsc.Results(tmp_path / "1").frame(1)
        np.testing.assert_array_equal(ours.corners, theirs.corners)
        np.testing.assert_allclose(ours["velocity"], theirs["velocity"], atol=1e-6 * np.abs(theirs["velocity"]).max())


@pytest.mark.parametrize("name", ["layer", "solid"])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_run_in_many_parts_is_the_unbroken_run_bit_for_bit(case, tmp_path, name, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("hmmpetsc.solvers.pressure._MOST_DIRECT_VOLUMES", {2: 0, 3: 0})
        monkeypatch.setattr("hmmpetsc.solvers.pressure._LEAST_BOOMERAMG_VOLUMES", 0)
        monkeypatch.setattr("hmmpetsc.solvers.pressure._LEAST_LARGE_VOLUMES", 0)
    summary = runs.run(case, tmp_path / "whole", FINE, *CASES[name])
    assert summary["pressure_solves"] < summary["steps"]
    while runs.run(case, tmp_path / "parts", FINE, *CASES[name], restart=True, max_steps=3)["status"] == "stopped":
        pass
    runs.assert_identical(tmp_path / "parts", tmp_path / "whole")


def test_a_killed_run_goes_on_to_the_unbroken_result(case, tmp_path):
    settings = [FINE, "checkpoint.steps=2", "time.step=1 day"]
    runs.run(case, tmp_path / "whole", *settings)
    for in_write in (True, False):
        assert (
            runs.kill_once(case, tmp_path / "out", *set_options(settings), after_rows=9.5, in_write=in_write)
            is not None
        )
    runs.run(case, tmp_path / "out", *settings, restart=True)
    runs.assert_identical(tmp_path / "out", tmp_path / "whole")


def test_a_restart_with_another_rate_does_not_hold_the_old_fluxes(case, tmp_path):
    stopped = runs.run(case, tmp_path / "out", FINE, max_steps=15)
    summary = runs.run(case, tmp_path / "out", FINE, "well.in.rate='4 m^3/day'", restart=True)
    days = stopped["time"] / 86400
    assert hmmpetsc.Results(tmp_path / "out").history["wetting_in"][-1] == pytest.approx(10 * days + 4 * (100 - days))
    assert summary["mass_error"] <= 1e-8


@pytest.mark.parametrize("change", ["solver.scale=coarse", "mesh.refine=2", 'boundary=[{group="xmin", pressure=1e7}]'])
def test_a_checkpoint_of_other_control_volumes_is_refused(case, tmp_path, change):
    runs.run(case, tmp_path / "out", FINE, max_steps=1)
    with pytest.raises(InputError, match="another mesh or rock"):
        runs.run(case, tmp_path / "out", FINE, change, restart=True)


def test_both_scales_have_the_same_columns_and_keys(case, tmp_path):
    assert runs.run(case, tmp_path / "fine", FINE).keys() == runs.run(case, tmp_path / "coarse").keys()
    for table in (layout.HISTORY, layout.WELLS):
        fine, coarse = ((tmp_path / scale / table).read_text().splitlines()[0] for scale in ("fine", "coarse"))
        assert fine == coarse
    with pytest.raises(InputError, match="nothing to reconstruct"):
        hmmpetsc.reconstruct(hmmpetsc.Results(tmp_path / "fine"))


@pytest.mark.parametrize(("name", "cell_type"), [("layer", "Quadrilateral"), ("solid", "Hexahedron")])
def test_the_index_gives_a_viewer_the_cells_with_their_fields(case, tmp_path, name, cell_type):
    runs.run(case, tmp_path / "out", FINE, *CASES[name], max_steps=2)
    frame = hmmpetsc.Results(tmp_path / "out").frame()
    boxes = frame.corners[frame.cells]
    np.testing.assert_allclose(boxes.mean(axis=1), frame.points)
    # From the first corner, VTK's second, fourth and fifth lie along x, y and z.
    dim = frame.points.shape[1]
    sides = boxes[:, [1, 3, 4][:dim]] - boxes[:, :1]
    np.testing.assert_allclose(0.2 * np.linalg.det(sides), frame["pore_volume"])

    *_, grid = ElementTree.parse(tmp_path / "out" / layout.INDEX).iter("Grid")
    assert grid.find("Topology").get("TopologyType") == cell_type
    assert grid.find("Geometry/DataItem").text == "fields/000001.h5:/corners"
    assert {attribute.get("Center") for attribute in grid.iter("Attribute")} == {"Cell"}
