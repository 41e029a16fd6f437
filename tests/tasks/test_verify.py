import os
import signal

import numpy as np
import pytest

import hmmpetsc
from hmmpetsc import examples
from hmmpetsc.case import load_case, memory
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.tasks.observer import Observer
from hmmpetsc.tasks.run import RunOptions
from hmmpetsc.tasks.verify.folder import CheckStopped, run_and_verify
from run.testbed import flows, references
from tests import runs
from tests.simulation.fine.support import rough_flood
from tests.support import hmmpetsc as command

pytestmark = pytest.mark.filterwarnings("ignore:.*is an unusual")


def run(folder, **tables):
    return hmmpetsc.run(hmmpetsc.build_case(flows.tables(**tables)), folder)


def oil(results):
    return results.history["time"], results.history["nonwetting_out"]


@pytest.mark.parametrize("shape", [(24, 16), (12, 8, 4)])
def test_the_stated_errors_are_those_against_a_fully_implicit_fine_run(tmp_path, shape):
    tables = rough_flood(shape, gravity=len(shape) == 3)
    exact = run(tmp_path / "fine", **tables, solver={"scale": "fine", "pressure_lag": 0})
    coarse = run(tmp_path / "coarse", **tables)
    assert coarse.summary["verification"] is None and coarse.verification is None
    verified = hmmpetsc.verify(coarse)

    verification = verified.summary["verification"]
    true_error = references.oil_error(oil(coarse), oil(exact))
    assert true_error > 0.015 and verification["error"] == pytest.approx(true_error, abs=0.005)
    assert (verification["kind"], verification["fluid"]) == ("fine", "oil")
    assert references.oil_error(oil(verified.verification), oil(exact)) <= 0.006
    assert list(verification["wells"]) == ["near", "far"]
    for name, well in verification["wells"].items():
        produced = -exact.history["step"] @ exact.wells[name]["nonwetting_rate"]
        assert well["check_volume"] == pytest.approx(produced, abs=0.005 * verification["check_volume"])
    is_high = np.interp(verification["time"], *oil(coarse)) > np.interp(verification["time"], *oil(exact))
    sentence = f"oil is {100 * verification['error']:.1f} % {'high' if is_high else 'low'}"
    assert sentence in verified.summary["advice"][0]


def test_rock_without_a_grid_gets_a_refined_run_whose_error_is_about_half_of_the_true_one(tmp_path):
    def drained(folder, cells, **tables):
        boundary = [{"group": "xmin", "pressure": 1, "saturation": 0}, {"group": "xmax", "pressure": 0}]
        tables |= {"mesh": {"cells": [cells, 1]}, "initial": {"saturation": 1}, "boundary": boundary}
        return run(tmp_path / folder, **tables, time={"step": 1 / cells, "adaptive": False})

    results = drained("coarse", 16, estimator={"verify": True})
    verification = results.summary["verification"]
    assert (verification["kind"], verification["phase"], verification["fluid"]) == ("refined", "wetting", "water")
    assert "weaker check, taken since the rock has no grid" in " ".join(results.summary["advice"])
    curves = [(each.history["time"], each.history["wetting_out"]) for each in (results, drained("exact", 256))]
    assert 0.35 <= verification["error"] / references.oil_error(*curves) <= 0.6


def test_a_check_is_never_coarser_than_the_mesh(tmp_path):
    layers = np.array([[1.0, 5, 0.5]])
    results = run(tmp_path, mesh={"cells": [10, 3]}, rock={"permeability": layers}, boundary=flows.SIDE_TO_SIDE)
    assert hmmpetsc.verify(results).verification.summary["vertices"]["max"] == 20 * 3


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (["solver.scale=fine"], "at the fine scale itself"),
        (['rock.permeability=[["100 mD", "20 mD"], ["20 mD", {file="rock.npy", unit="mD"}]]'], "full tensor"),
        (["adapt.levels=1", "adapt.max_vertices=100"], "need about 0.2 GB"),
    ],
)
def test_where_the_fine_scale_is_no_check_the_reason_is_given(tmp_path, monkeypatch, settings, reason):
    monkeypatch.chdir(tmp_path)
    summary = runs.run(runs.write_flood(tmp_path), tmp_path / "out", "time.end=20 day", *settings)
    if "GB" in reason:
        monkeypatch.setattr(memory, "_available_bytes", lambda comm: 1e8)
    verified = hmmpetsc.verify(hmmpetsc.Results(tmp_path / "out"))
    assert reason in verified.summary["verification"]["why_not_fine"]
    assert verified.verification.summary["vertices"]["max"] > 3 * summary["vertices"]["max"]


def test_an_imported_mesh_is_checked_on_its_halved_cells(tmp_path):
    case = hmmpetsc.load_case(examples.path("imported_mesh"), ["time.end=1 day", "estimator.verify=true"])
    results = hmmpetsc.run(case, tmp_path)
    assert len(results.verification.frame().cells) == 4 * len(results.frame().cells)


def test_a_run_that_produces_nothing_has_no_error_as_a_fraction(tmp_path):
    results = run(tmp_path, fluids={"gravity": [0, -1]}, initial={"saturation": 0.5}, estimator={"verify": True})
    assert results.summary["verification"]["error"] is None
    assert "produces no" in results.summary["advice"][0]


def test_the_command_on_two_ranks_and_the_hint_that_names_it(tmp_path):
    case, out = runs.write_flood(tmp_path), tmp_path / "my results"
    command("run", case, "--output", out, "--max-steps", 2, status=75)
    assert "Go on with --restart" in command("verify", out, status=2).stderr
    printed = command("run", case, "--output", out, "--restart").stdout
    assert f"in about 1 s: hmmpetsc verify '{out}'" in printed
    printed = command("verify", out, ranks=2).stdout
    error = runs.summary(out)["verification"]["error"]
    assert printed.count(f"oil is {100 * error:.1f} %") == 1
    assert runs.summary(out / layout.VERIFICATION)["ranks"] == 2


class Interrupter(Observer):
    """Sends a signal in the last step of the run, which is too late to stop that."""

    def progress(self, steps, record):
        if record.history["time"] == 100 * 86400 and record.history["vertices"] == 49:
            os.kill(os.getpid(), signal.SIGUSR1)


def test_a_stopped_check_goes_on_and_one_of_an_earlier_run_is_never_kept(tmp_path):
    path, out = runs.write_flood(tmp_path), tmp_path / "out"

    def run_with_check(*settings, observer=None, **options):
        case = load_case(path, ["estimator.verify=true", *settings], MPI.COMM_SELF)
        return run_and_verify(case, out, MPI.COMM_SELF, RunOptions(**options), observer or Observer())

    with pytest.raises(CheckStopped, match="SIGUSR1"):
        run_with_check(observer=Interrupter())
    assert runs.summary(out)["status"] == "finished" and runs.summary(out)["verification"] is None
    first = run_with_check(restart=True)["verification"]
    longer = run_with_check("time.end=150 day", restart=True)["verification"]
    assert longer["check_volume"] > 1.05 * first["check_volume"]

    runs.run(path, out, "time.end=10 day", overwrite=True)
    assert hmmpetsc.Results(out).verification is None and not (out / layout.VERIFICATION / layout.HISTORY).exists()


def test_a_changed_rock_file_is_refused(tmp_path):
    runs.run(runs.write_flood(tmp_path), tmp_path / "out", "time.end=5 day")
    runs.write_flood(tmp_path, seed=2)
    with pytest.raises(InputError, match="has changed since the run"):
        hmmpetsc.verify(hmmpetsc.Results(tmp_path / "out"))
