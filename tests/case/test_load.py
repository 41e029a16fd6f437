import tomllib

import numpy as np
import pytest

from hmmpetsc import examples
from hmmpetsc.case import build_case, load_case
from hmmpetsc.model import curves
from hmmpetsc.model.fields import Constant
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.settings import (
    AdaptSettings,
    CheckpointSettings,
    MultiscaleSettings,
    OutputSettings,
    SolverSettings,
    TimeSettings,
)
from hmmpetsc.model.wells import Well
from tests.case.support import SOLID, TEXT, load, written
from tests.support import SHARED_CASES, python

MILLIDARCY = 9.869233e-16
DAY = 86400.0


def millidarcies(tensor, *points):
    return tensor.at(np.array(points, dtype=float)) / MILLIDARCY


def test_units_and_defaults(tmp_path):
    case = load(tmp_path)
    problem = case.problem
    assert (case.name, case.warnings, case.notices) == ("a", (), ())
    assert millidarcies(problem.rocks[0].permeability, (1, 1))[0] == pytest.approx(100 * np.eye(2))
    assert problem.rocks[0].capillary_pressure == curves.NO_CAPILLARITY
    assert problem.wells == (Well("A", 0.1, ((1, 2),), "wetting", Schedule((0,), (pytest.approx(1e-4),))),)
    assert problem.time == TimeSettings(10 * DAY, 0.1 * DAY)
    assert problem.fluids.gravity == (0, 0)
    settings = problem.multiscale, problem.solver, problem.adapt, problem.output, problem.checkpoint
    assert settings == (MultiscaleSettings(), SolverSettings(), AdaptSettings(), OutputSettings(), CheckpointSettings())
    assert case.document["time"] == {"end": "10 day", "step": 8640, "adaptive": True}
    assert case.document["mesh"]["thickness"] == 1


def test_three_dimensions(tmp_path):
    case = load(tmp_path, *SOLID, "mesh.origin=[0, 0, -5]")
    assert case.problem.wells[0].path == ((1, 2, 0), (1, 2, -5))
    assert case.problem.adapt.refiner == "bisection"
    assert "thickness" not in case.document["mesh"]


def test_schedules_limits_and_producers(tmp_path):
    problem = load(
        tmp_path,
        'well.A.rate=[[0, 1e-3], ["1 day", "shut"]]',
        'well.1={name = 7, position = [9, 9], radius = 0.1, rate = -1e-3, pressure = [[0, "2 bar"], [5, "shut"]]}',
        'boundary[1]={group = "ymin", inflow = [[0, {wetting = 1e-6}], [9, {nonwetting = 2e-6}]]}',
        'boundary.2={where = "y > 19", inflow = {wetting = [[0, 0], [4, 1e-6]]}}',
    ).problem
    assert problem.wells[0].rate == Schedule((0, DAY), (1e-3, 0))
    assert problem.wells[1] == Well("7", 0.1, ((9, 9),), None, Schedule((0,), (1e-3,)), Schedule((0, 5), (2e5, None)))
    assert [phase.at(9) for phase in problem.boundaries[1].inflow] == [Constant(0), Constant(2e-6)]
    assert [phase.at(4) for phase in problem.boundaries[2].inflow] == [Constant(1e-6), Constant(0)]


def test_the_other_keys(tmp_path):
    case = load(
        tmp_path,
        'rock.permeability={formula = "2 + sin(2 * pi * X)", unit = "mD", period = ["1 mm", "2 mm"]}',
        'rock.porosity={formula = "100 / 4", unit = "%"}',
        'rock.capillary_pressure={model = "van-Genuchten", n = 3, alpha = "2 1/kPa"}',
        'initial={equilibrium = {level = "3 ft"}}',
        "fluids.gravity=[0, -9.81]",
        'source.wetting={formula = "t * x", unit = "1/day"}',
        'multiscale={sampling = 3, window = "2 mm", cache = 10}',
        'solver.petsc={-ksp_type = "cg", ksp_rtol = 1e-9, snes_monitor = true, ksp_monitor = false, a = false}',
        "solver.petsc.b=[1, 2]",
    )
    problem = case.problem
    assert case.warnings == ()
    assert problem.rocks[0].permeability.period == (1e-3, 2e-3)
    assert problem.rocks[0].porosity == Constant(0.25)
    assert problem.rocks[0].capillary_pressure == curves.VanGenuchtenPressure(3, 0.002)
    assert problem.initial == Equilibrium(pytest.approx(0.9144))
    assert problem.sources[0].at(np.array([[2.0, 0]]), DAY) == pytest.approx(2)
    assert problem.multiscale == MultiscaleSettings(window=(2e-3, 2e-3), sampling=(3, 3), cache=10)
    assert problem.solver.petsc == {"ksp_type": "cg", "ksp_rtol": "1e-09", "snes_monitor": "", "a": "false", "b": "1,2"}


def test_paths_start_at_the_case_but_in_a_setting_at_the_working_directory(tmp_path, monkeypatch):
    for name, value in (("case", 0.1), ("here", 0.3)):
        (tmp_path / name / "data").mkdir(parents=True)
        np.save(tmp_path / name / "data" / "phi.npy", np.full((2, 2), value))
    monkeypatch.chdir(tmp_path / "here")
    written(tmp_path / "case", TEXT.replace("0.2", r"{ file = 'data\phi.npy' }"))
    for settings, value in (([], 0.1), (["rock.porosity.file=data/phi.npy"], 0.3)):
        assert load_case("../case/a.toml", settings).problem.rocks[0].porosity.values[0, 0] == value


def test_grdecl_tensor_satnum_and_tables(tmp_path):
    deck, table = tmp_path / "rock.grdecl", tmp_path / "swof.inc"
    deck.write_text("DIMENS\n2 2 1 /\nPERMX\n1 2 3 4 /\nPERMY\n4*7 /\nSATNUM\n1 2 3 3 /\n")
    table.write_text("SWOF\n0.2 0 1 2\n0.5 0.2 0.3 1\n0.9 1 0 0 /\n")
    rocks = load(
        tmp_path,
        f"rock.permeability.file={deck}",
        f'rock.region.0.satnum={{file = "{deck}", value = [1, 2]}}',
        f'rock.region.0.permeability=[{{file = "{deck}"}}, {{file = "{deck}"}}]',
        f"rock.region.0.relative_permeability.file={table}",
        f'rock.region.0.capillary_pressure={{file = "{table}", unit = "bar"}}',
    ).problem.rocks
    for rock in rocks:
        assert millidarcies(rock.permeability, (7, 1))[0] == pytest.approx(np.diag([2, 7]))
    assert rocks[1].selection.conditions[0].at(np.array([[1, 1], [7, 1], [1, 15.0]])).tolist() == [1, 1, 0]
    assert rocks[1].relative_permeability.residual_saturations == pytest.approx((0.2, 0.1))
    assert rocks[1].capillary_pressure.pressure == (2e5, 1e5, 0)
    assert rocks[1].porosity is None


def test_random_rock_has_its_statistics(tmp_path):
    def logarithm(seed):
        field = f'{{seed = {seed}, shape = [200, 400], mean = 50, sigma = 2, correlation = ["50 cm", "20 cm"]}}'
        case = load(tmp_path, f'rock.permeability={{random = {field}, unit = "mD"}}')
        return np.log(case.problem.rocks[0].permeability.entries[0][0].values / (50 * MILLIDARCY))

    values = logarithm(1)
    assert (values.mean(), values.std()) == pytest.approx((0, 2), abs=1e-4)
    for axis, lag in ((0, 10), (1, 4)):
        assert np.mean(values * np.roll(values, lag, axis)) / 4 == pytest.approx(np.exp(-1), abs=0.08)
    assert np.array_equal(values, logarithm(1))
    assert not np.allclose(values, logarithm(2))


@pytest.mark.parametrize("shape", [(2, 3), (2, 3, 4), (2, 1, 3)])
def test_arrays_are_indexed_along_the_axes_and_load_back(tmp_path, shape):
    dim = len(shape)
    values = 1.0 + np.arange(np.prod(shape)).reshape(shape)
    mapping = tomllib.loads(TEXT)
    mapping["mesh"] = {"size": np.array(shape) * 10, "cells": (np.int64(2),) * dim, "origin": None}
    across = {"array": -0.1 * values, "unit": "mD"}
    along = {"array": np.asfortranarray(values), "unit": "mD"}
    mapping["rock"]["permeability"] = [[along if i == j else across for j in range(dim)] for i in range(dim)]
    mapping["rock"]["porosity"] = values / 100
    case = build_case(mapping)
    assert "array" in along, "the caller's mapping must stay as it is"
    case.write(tmp_path / "out")
    again = load_case((tmp_path / "out").rename(tmp_path / "moved") / "case.toml")
    centres = 10 * (np.indices(shape).reshape(dim, -1).T + 0.5)
    for rock in (case.problem.rocks[0], again.problem.rocks[0]):
        assert rock.porosity.at(centres) == pytest.approx(values.ravel() / 100)
        assert millidarcies(rock.permeability, *centres)[:, -1, 0] == pytest.approx(-0.1 * values.ravel())
        assert len(rock.permeability.parts) == 2
    assert again.fingerprint == case.fingerprint


def test_the_fingerprint_follows_content(tmp_path):
    def fingerprint(*settings):
        return load(tmp_path, f"rock.porosity.file={tmp_path}/a.npy", *settings).fingerprint

    for name, value in (("a", 0.1), ("b", 0.1), ("c", 0.11)):
        np.save(tmp_path / f"{name}.npy", [[0.2, value]] * 2)
    same = [f"rock.porosity.file={tmp_path}/b.npy", "rock.permeability=0.1 darcy", "time.end=1", "well.0.rate=0"]
    same += ["output.every=100", "solver.tolerance=1e-9", "solver.petsc.ksp_type=cg", "multiscale.cache=5"]
    assert fingerprint(*same) == fingerprint()
    others = [f"rock.porosity.file={tmp_path}/c.npy", "rock.permeability=101 mD", "mesh.cells=[4, 5]"]
    others += ["mesh.thickness=2", "solver.scheme=kirchhoff", "rock.residual_saturations=[0.1, 0]"]
    others += ['rock.region.0={where = "x < 5", porosity = 0.3}', "multiscale.enabled=false"]
    assert len({fingerprint(), *map(fingerprint, others)}) == len(others) + 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "b.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_case(tmp_path / "b.toml").document == load(tmp_path).document


@pytest.mark.parametrize("path", [*map(examples.path, examples.NAMES), *SHARED_CASES], ids=lambda path: path.stem)
def test_cases_load_and_load_back(tmp_path, path):
    case = load_case(path)
    mixes_layers = path.stem in ("spe10_channels", "spe10_full", "spe10_top6")
    assert ["follow_layers" in text for text in case.warnings] == [True] * mixes_layers or path.stem == "harmonic"
    case.write(tmp_path)
    again = load_case(tmp_path / "case.toml")
    assert (again.document, again.fingerprint) == (case.document, case.fingerprint)
    assert (again.problem.wells, again.problem.boundaries) == (case.problem.wells, case.problem.boundaries)
    assert len(again.warnings) == len(case.warnings)


def test_a_failed_write_leaves_no_partial_file(tmp_path):
    case = load(tmp_path)
    (tmp_path / "out" / "case.toml").mkdir(parents=True)
    with pytest.raises(OSError):
        case.write(tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["case.toml"]


def test_the_file_names_come_without_the_reader():
    python("-c", "import sys, hmmpetsc.case.file_names; assert 'numpy' not in sys.modules")


PARALLEL = """
import sys
from mpi4py import MPI
from hmmpetsc.case import load_case
from hmmpetsc.errors import InputError
comm, (path, grid) = MPI.COMM_WORLD, sys.argv[1:]
setting = f"rock.porosity.file={grid}"
assert load_case(path, [setting], comm).fingerprint == load_case(path, [setting]).fingerprint
missing = "x" * (comm.rank == 1)
for arguments in ((path + missing, []), (path, [setting + missing]), (path, ["mesh.cells=[1e9, 1e9]"])):
    try:
        load_case(*arguments, comm)
    except InputError as error:
        assert comm.allgather(str(error)) == [str(error)] * comm.size
    else:
        comm.Abort(1)
"""


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_on_a_case_and_on_a_fault_that_one_meets(tmp_path, ranks):
    np.save(tmp_path / "phi.npy", [[0.1, 0.2], [0.3, 0.4]])
    assert python("-c", PARALLEL, written(tmp_path), tmp_path / "phi.npy", ranks=ranks, timeout=60).stderr == ""
