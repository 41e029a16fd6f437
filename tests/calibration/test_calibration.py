import numpy as np
import pytest

from hmmpetsc.calibration.fine_flow import solve_fine_flow
from hmmpetsc.calibration.samples import take_samples
from hmmpetsc.case import build_case, memory
from hmmpetsc.case.builders.log_normal import log_normal
from hmmpetsc.errors import InputError
from hmmpetsc.model.calibration_grid import calibration_grids
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.barriers import Barriers
from run.testbed import flows, references
from tests import runs
from tests.models import write_skewed_mesh
from tests.support import hmmpetsc

ROCK = log_normal((48, 48), 1.0, 2.2, np.array([4.0, 4.0]), seed=2)
FINE = {"solver": {"scale": "fine"}}
OFF = {"multiscale": {"calibrate": False}}


def well(name, x, y, **controls):
    return {"name": name, "position": [x, y], "radius": 1e-4} | controls


WELLS = [
    well("I", 0.47, 0.55, inject="wetting", rate=0.5),
    well("A", 0.03, 0.05, pressure=0),
    well("B", 0.95, 0.9, pressure=0),
    well("C", 0.05, 0.93, pressure=0),
]


def flood(wells=WELLS, **tables):
    given = {"mesh": {"cells": [11, 13]}, "rock": {"permeability": ROCK}, "time": {"end": 1, "step": 0.02}}
    return flows.simulate(flows.problem(**given | tables, well=wells))


def rates(result, row):
    return np.array([each.wetting_rate + each.nonwetting_rate for each in result.wells[row]])


@pytest.mark.parametrize("tables", [{}, {"adapt": {"levels": 1, "max_vertices": 300}}], ids=str)
def test_the_wells_start_as_at_the_fine_scale(tables):
    fine, coarse = flood(**FINE), flood(**tables)
    np.testing.assert_allclose(rates(coarse, 0), rates(fine, 0), atol=0.002)
    assert coarse.wells[0][0].pressure == pytest.approx(fine.wells[0][0].pressure, rel=0.005)
    assert references.oil_error(coarse.oil, fine.oil) < 0.02
    assert coarse.summary["calibrations"] == 1 and coarse.summary["pore_volume"] == pytest.approx(0.5, rel=1e-12)


def test_it_is_closer_than_the_windows_alone():
    fine, on, off = flood(**FINE), flood(), flood(**OFF)
    assert off.summary["calibrations"] == 0
    assert references.oil_error(on.oil, fine.oil) < 0.5 * references.oil_error(off.oil, fine.oil)


CHANGING = [
    well("I", 0.47, 0.55, inject="wetting", rate=[[0, 0.5], [0.2, 0.6], [0.4, "shut"]]),
    well("J", 0.9, 0.1, inject="wetting", rate=[[0, "shut"], [0.4, 0.5]]),
    *WELLS[1:],
]


def test_it_follows_the_wells_when_they_change_the_flow():
    """The first change only scales the flow, and needs no solve."""
    fine, coarse = flood(CHANGING, **FINE), flood(CHANGING)
    assert coarse.summary["calibrations"] == 2
    np.testing.assert_allclose(rates(coarse, -1), rates(fine, -1), atol=0.01)
    assert coarse.wells[-1][1].pressure == pytest.approx(fine.wells[-1][1].pressure, rel=0.03)
    assert references.oil_error(coarse.oil, fine.oil) < 0.02


def test_a_well_that_is_stopped_in_the_calibration_keeps_a_sound_index():
    wells = [*WELLS[:3], WELLS[3] | {"pressure": 5}]
    with flows.opened(flows.problem(mesh={"cells": [11, 13]}, rock={"permeability": ROCK}, well=wells)) as stopped:
        prior = stopped.present.operator.graph.perforations.well_index[-1]
    with flows.opened(flows.problem(mesh={"cells": [11, 13]}, rock={"permeability": ROCK}, well=WELLS)) as flowing:
        assert prior == pytest.approx(flowing.present.operator.graph.perforations.well_index[-1], rel=0.5)


def test_a_model_that_starts_shut_in_takes_its_first_flow():
    late = [WELLS[0] | {"rate": [[0, "shut"], [0.1, 0.5]]}, *WELLS[1:]]
    assert references.oil_error(flood(late).oil, flood(late, **FINE).oil) < 0.02


def test_a_flow_between_boundaries_has_the_fine_rate():
    fine, coarse = (flood([], boundary=flows.SIDE_TO_SIDE, initial={"saturation": 1}, **each) for each in (FINE, {}))
    assert coarse.history["wetting_in"][-1] == pytest.approx(fine.history["wetting_in"][-1], rel=0.01)


def test_a_contact_stays_at_rest_and_holds_its_volumes():
    tables = {"fluids": {"gravity": [0, -1]}, "initial": {"equilibrium": {"level": 0.43}}}
    result = flood([], **tables)
    assert result.summary["calibrations"] == 1
    assert result.history["wetting_volume"][0] == pytest.approx(0.5 * 0.43, rel=1e-9)
    assert np.abs(result["saturation"] - result.first.fields["saturation"]).max() < 1e-6


def test_a_flood_under_gravity_is_close_to_the_fine_scale():
    tables = {"fluids": {"gravity": [0, -0.3]}}
    fine = flood(**tables, **FINE).oil
    assert (
        references.oil_error(flood(**tables).oil, fine) < 0.03 < references.oil_error(flood(**tables, **OFF).oil, fine)
    )


def test_the_initial_volume_of_a_blob_is_exact():
    blob = np.zeros((48, 48))
    blob[10:25, 20:33] = 0.7
    assert flood(initial={"saturation": blob}).history["wetting_volume"][0] == pytest.approx(0.5 * blob.mean())


def checked(**tables):
    return build_case(flows.tables(**{"rock": {"permeability": ROCK}} | tables), comm=MPI.COMM_SELF)


def test_it_is_the_default_only_where_it_can_help():
    assert checked().problem.is_calibrated
    for tables in (
        {"rock": {"permeability": 1}},
        {"mesh": flows.box(2, 60)},
        {"multiscale": {"oversampling": 2}},
        {"multiscale": {"enabled": False}},
        {"rock": {"permeability": [[ROCK + 1, 0.5], [0.5, ROCK + 1]]}},
        FINE,
    ):
        assert not checked(**tables).problem.is_calibrated, tables


def test_asking_for_it_in_vain_is_not_passed_over(tmp_path):
    asked = {"multiscale": {"calibrate": True}}
    assert "no effect" in checked(rock={"permeability": 1}, **asked).warnings[-1]
    grid = {"random": {"seed": 1, "shape": [8, 8], "mean": 1, "sigma": 1, "correlation": 0.1}, "unit": "m^2"}
    with pytest.raises(InputError, match="multiscale.calibrate.*not a box"):
        checked(mesh=write_skewed_mesh(tmp_path), rock={"permeability": grid}, **asked)


def test_rock_that_does_not_fit_in_memory_runs_uncalibrated_and_says_so(monkeypatch):
    monkeypatch.setattr(memory, "_BYTES_PER_CELL", 1e12)
    case = checked()
    assert not case.problem.is_calibrated and "not calibrated" in case.warnings[-1]
    with pytest.raises(InputError, match="of memory"):
        checked(multiscale={"calibrate": True})


CASE = """
[mesh]
size = [120, 90, 12]
cells = [5, 4, 3]
follow_layers = true
[rock]
permeability.random = { seed = 4, shape = [20, 16, 4], mean = 100, sigma = 2, correlation = [20, 20, 1] }
permeability.unit = "mD"
porosity = 0.2
relative_permeability = { model = "corey", exponents = [2, 2] }
[[rock.region]]
where = "abs(x + 0.4 * y - 75) < 1e-3 and y < 70"
permeability = 0
[fluids]
wetting = { viscosity = "1 cP", density = 1000 }
nonwetting = { viscosity = "3 cP", density = 800 }
gravity = [0, 0, -9.81]
[initial]
saturation = 0
[[well]]
name = "I"
path = [[10, 10, 0], [10, 10, 12]]
radius = 0.1
inject = "wetting"
rate = [["0 day", "50 m^3/day"], ["20 day", "shut"]]
[[well]]
name = "J"
path = [[100, 20, 0], [100, 20, 12]]
radius = 0.1
inject = "wetting"
rate = [["0 day", "shut"], ["20 day", "50 m^3/day"]]
[[well]]
name = "P"
path = [[70, 80, 0], [70, 80, 12]]
radius = 0.1
pressure = "100 bar"
[time]
end = "40 day"
step = "10 day"
adaptive = false
[solver]
tolerance = 1e-10
[adapt]
levels = 1
max_vertices = 160
[output]
report = false
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    (folder / "case.toml").write_text(CASE)
    assert runs.run(folder / "case.toml", folder / "out")["calibrations"] == 2
    return folder


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_change_nothing(unbroken, tmp_path, ranks):
    hmmpetsc("run", unbroken / "case.toml", "--output", tmp_path, "--quiet", ranks=ranks)
    runs.assert_close(tmp_path, unbroken / "out")


@pytest.mark.parametrize("steps", [1, 3])
def test_a_restart_repeats_the_unbroken_run(unbroken, tmp_path, steps):
    runs.run(unbroken / "case.toml", tmp_path, max_steps=steps)
    runs.run(unbroken / "case.toml", tmp_path, restart=True)
    runs.assert_identical(tmp_path, unbroken / "out")


def test_a_restart_goes_on_as_the_run_began(unbroken, tmp_path):
    case = unbroken / "case.toml"
    runs.run(case, tmp_path, "multiscale.calibrate=false", "adapt={}", max_steps=1)
    with pytest.raises(InputError, match="began without calibration"):
        runs.run(case, tmp_path, "multiscale.calibrate=true", "adapt={}", restart=True)
    assert runs.run(case, tmp_path, "adapt={}", restart=True)["calibrations"] == 0


def test_a_cell_of_the_rock_stays_whole_where_the_mesh_is_coarser():
    """The samples are fit for three levels. By their own places, over a third of the cells would be cut."""
    problem = flows.problem(mesh={"cells": [11, 13]}, rock={"permeability": ROCK}, well=WELLS)
    grid, split = calibration_grids(problem.mesh, problem.rocks, levels=3)
    flow = solve_fine_flow(problem, grid, [0.0], 0.0, MPI.COMM_SELF)
    with flows.opened(problem) as simulation:
        volumes = simulation.discretisation.volumes
        no_walls = Barriers(volumes.mesh, None, volumes.medium.transmissibilities, np.zeros((0, 2)), True, False)
        samples = take_samples(volumes.mesh, no_walls, split, flow)
    pieces = np.unique(np.column_stack([split.parents(samples.indices), samples.vertex]), axis=0)
    assert len(samples.vertex) >= 4 * grid.cell_count
    assert len(pieces) < 1.05 * grid.cell_count
