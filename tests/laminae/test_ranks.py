"""Effective curves on several ranks, through restarts and through changes of mesh."""

import numpy as np
import pytest

from run.testbed.processes import set_options
from tests import runs
from tests.support import ROOT, hmmpetsc

CASE = """
[mesh]
size = [1, 1]
cells = [8, 8]
[rock]
permeability = {permeability}
porosity = 0.2
relative_permeability = {{ model = "corey", exponents = [2, 2] }}
capillary_pressure = {{ model = "brooks_corey", index = 2, entry = 2000 }}
leverett = {{ permeability = "1000 mD", porosity = 0.2 }}
[[rock.region]]
where = "y > 0.75"
capillary_pressure = {{ model = "brooks_corey", index = 2, entry = 3000 }}
[fluids]
wetting = {{ viscosity = 1e-3, density = 1000 }}
nonwetting = {{ viscosity = 1e-4, density = 600 }}
gravity = [0, -9.81]
[initial]
saturation = 1
[[well]]
name = "in"
path = [[0.3, 0.1]]
radius = 0.005
inject = "nonwetting"
rate = 1e-7
[[boundary]]
group = "ymax"
pressure = 1e5
[multiscale]
{multiscale}
[time]
end = 6e4
step = 1e4
adaptive = false
[solver]
tolerance = 1e-10
[adapt]
levels = 1
max_vertices = 170
[output]
report = false
"""
ROCKS = {
    "formula": {
        "permeability": '{ formula = "where((Y - X + 1.001) % 1 < 0.5, 1e-12, 1e-13) * (1 + x)", period = 1e-3 }',
        "multiscale": "resolution = 8",
    },
    "grid": {"permeability": '{ file = "k.npy", unit = "mD" }', "multiscale": ""},
    "dips and a seal": {"permeability": '{ file = "dips.npy", unit = "mD" }', "multiscale": ""},
}


@pytest.fixture(scope="module", params=ROCKS)
def unbroken(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("laminae")
    np.save(folder / "k.npy", 300 * np.exp(np.random.default_rng(3).normal(0, 0.7, (32, 32))))
    x, y = np.meshgrid(*[np.arange(48)] * 2, indexing="ij")
    np.save(folder / "dips.npy", np.where(abs(y - 14 - x / 8) < 1, 0.1, np.where((y + x) % 6 < 4, 1000, 200)))
    (folder / "case.toml").write_text(CASE.format(**ROCKS[request.param]))
    summary = runs.run(folder / "case.toml", folder / "out")
    assert summary["mass_error"] < 1e-8 and summary["vertices"]["max"] > 81
    return folder


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_change_nothing(unbroken, tmp_path, ranks):
    hmmpetsc("run", unbroken / "case.toml", "--output", tmp_path, "--quiet", ranks=ranks)
    runs.assert_close(tmp_path, unbroken / "out")


def test_a_restart_repeats_the_unbroken_run(unbroken, tmp_path):
    runs.run(unbroken / "case.toml", tmp_path, max_steps=3)
    runs.run(unbroken / "case.toml", tmp_path, restart=True)
    runs.assert_identical(tmp_path, unbroken / "out")


def test_a_restart_on_other_ranks_solves_no_cell_problem_again(unbroken, tmp_path):
    case, fixed = unbroken / "case.toml", "adapt={}"
    solves = runs.run(case, tmp_path, fixed, max_steps=3)["cell_solves"]
    hmmpetsc("run", case, "--output", tmp_path, "--set", fixed, "--restart", "--quiet", ranks=2)
    assert runs.summary(tmp_path)["cell_solves"] == solves


def test_the_sweep_alone_finds_newtons_answer(unbroken, tmp_path):
    """It needs short steps where capillarity dominates."""
    run = ["run", unbroken / "case.toml", "--quiet", *set_options(["adapt={}", "time.end=200", "time.step=50"])]
    hmmpetsc(*run, "--output", tmp_path / "newton")
    hmmpetsc(*run, "--output", tmp_path / "sweep", "-options_file", ROOT / "run" / "sweep.opts")
    runs.assert_close(tmp_path / "sweep", tmp_path / "newton")
