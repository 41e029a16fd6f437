"""The same meshes, steps, fields and estimate on 1, 2 and 3 ranks."""

import pytest

from hmmpetsc import examples
from tests import runs
from tests.support import hmmpetsc

SOLID = ["mesh.size=[100,100,30]", "mesh.cells=[4,4,2]", "rock.permeability=1e-13", "fluids.gravity=[0,0,-9.81]"]
ROUGH = 'rock.permeability={random={seed=1,shape=[24,24],mean=100,sigma=2,correlation=5},unit="mD"}'
CASES = {
    "rough": [ROUGH, "mesh.cells=[10,10]", "adapt.levels=2", "adapt.max_vertices=400"],
    "resolved": [ROUGH, "mesh.cells=[24,24]", "multiscale.enabled=false"],
    "solid": [*SOLID, "adapt.levels=1", "adapt.max_vertices=250"],
    "fewer cells than ranks": ["mesh.cells=[1,1]"],
    "infiltration": ["mesh.cells=[16,12]"],
    "imported_mesh": ["adapt.levels=1"],
}


@pytest.mark.parametrize("name", CASES)
def test_ranks_change_nothing(tmp_path, name):
    case, settings = runs.write_flood(tmp_path), [*CASES[name], "time.end=20 day"]
    if name in examples.NAMES:
        case, settings = examples.path(name), [*CASES[name], "output.report=false"]
    options = [word for each in [*settings, "solver.tolerance=1e-10"] for word in ("--set", each)]
    for ranks in (1, 2, 3):
        hmmpetsc("run", case, "--output", tmp_path / str(ranks), "--quiet", *options, ranks=ranks)
    serial = runs.summary(tmp_path / "1")
    for ranks in (2, 3):
        runs.assert_close(tmp_path / str(ranks), tmp_path / "1")
        summary = runs.summary(tmp_path / str(ranks))
        assert summary["cell_solves"] == serial["cell_solves"]
        assert summary["imbalance"] <= 1.2 or name == "fewer cells than ranks"
        for part in ("total", "weighted", "CF", "DF"):
            assert summary["estimator"][part] == pytest.approx(serial["estimator"][part], rel=1e-5)
