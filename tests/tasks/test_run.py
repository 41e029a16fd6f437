"""Runs, stops and restarts with the real simulation, in this process."""

import os
import resource
import shutil
import signal
import threading
import time

import h5py
import numpy as np
import pytest

from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import is_whole
from hmmpetsc.results.reader import Results
from hmmpetsc.tasks.observer import Observer
from tests.runs import assert_identical, contents, indexed_times, run, summary, write_flood
from tests.support import ROOT

DAY = 86400.0
RELEASES = sorted((ROOT / "tests/fixtures/releases").glob("*/"))


class Listener(Observer):
    """Keeps what it is told, and acts after one step."""

    def __init__(self, step=None, action=None):
        self.notices, self.warnings = [], []
        self.notice, self.warning = self.notices.append, self.warnings.append
        self._step, self._action = step, action

    def progress(self, steps, record):
        if steps == self._step:
            self._action()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_flood(tmp_path_factory.mktemp("flood"))


@pytest.fixture(scope="module")
def unbroken(case):
    run(case, case.parent / "unbroken")
    return case.parent / "unbroken"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def checkpoints(folder):
    return layout.numbered_files(folder / layout.CHECKPOINTS)


def test_the_files_are_those_of_the_interface(unbroken):
    results = Results(unbroken)
    assert results.summary["status"] == "finished"
    assert results.summary["time"] == 100 * DAY
    assert results.summary["wall_seconds"]["total"] > results.summary["wall_seconds"]["output"] > 0
    assert list(results.times) == indexed_times(unbroken) == [20 * DAY * number for number in range(6)]
    assert len(results.history["time"]) == results.summary["steps"] + 1
    assert results.history["wetting_in"][-1] == pytest.approx(1000)
    assert list(results.wells) == ["in", "=out, far"]
    np.testing.assert_allclose(results.wells["in"]["wetting_rate"][1:], 10 / DAY)
    last = results.frame()
    assert last["permeability"].shape == (len(last.points), 2, 2)
    assert last["pore_volume"] @ last["saturation"] == pytest.approx(results.history["wetting_volume"][-1])


def test_the_written_case_gives_the_same_run(unbroken, out):
    run(unbroken / layout.CASE, out)
    assert (out / layout.HISTORY).read_bytes() == (unbroken / layout.HISTORY).read_bytes()


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_run_in_many_parts_is_the_unbroken_run_bit_for_bit(tmp_path, out, adaptive):
    case = write_flood(tmp_path, adaptive)
    run(case, tmp_path / "unbroken")
    assert (len(set(Results(tmp_path / "unbroken").history["vertices"])) > 1) == adaptive
    assert run(case, out, max_steps=0)["steps"] == 0
    calls = 0
    while (last := run(case, out, restart=True, max_steps=3))["status"] == "stopped":
        calls += 1
        assert last["steps"] == 3 * calls
        assert Results(out).times[-1] == last["time"]
    # The summaries hold the count of cell solves, so no restart has solved one again.
    assert last["cell_solves"] > 0 and calls > 5
    assert_identical(out, tmp_path / "unbroken")


def change_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [lambda path: os.truncate(path, 3000), change_a_byte])
def test_a_damaged_checkpoint_falls_back_to_before_the_last_output(case, unbroken, out, damage):
    run(case, out, "checkpoint.steps=2", max_steps=0)
    run(case, out, "checkpoint.steps=2", restart=True, max_steps=3)
    run(case, out, restart=True)
    older, newest = checkpoints(out)
    assert older.name == "00000003.h5"
    damage(newest)
    listener = Listener()
    run(case, out, restart=True, observer=listener)
    assert f"{newest} is damaged" in listener.warnings[0] and f"falling back to {older.name}" in listener.warnings[0]
    assert_identical(out, unbroken)


def test_without_a_whole_checkpoint_a_restart_starts_afresh(case, unbroken, out):
    run(case, out, restart=True, max_steps=5)
    change_a_byte(*checkpoints(out))
    listener = Listener()
    run(case, out, restart=True, observer=listener)
    assert "starts afresh" in listener.warnings[0]
    assert_identical(out, unbroken)


def test_a_restart_does_nothing_to_a_finished_run(case, unbroken):
    before = contents(unbroken)
    assert run(case, unbroken, restart=True) == summary(unbroken)
    assert contents(unbroken) == before


def test_a_run_killed_before_its_summary_gets_it(case, unbroken, out):
    shutil.copytree(unbroken, out)
    (out / layout.SUMMARY).unlink()
    run(case, out, restart=True)
    assert_identical(out, unbroken)


@pytest.mark.parametrize("change", ["mesh.cells=[6, 7]", "rock.porosity=0.21", "time.end=10 day", "another grid"])
def test_a_checkpoint_of_another_model_is_refused(case, unbroken, tmp_path, change):
    before = contents(unbroken)
    other, changes = (write_flood(tmp_path, seed=2), ()) if change == "another grid" else (case, (change,))
    with pytest.raises(InputError, match="after time.end" if "time" in change else "another mesh or rock"):
        run(other, unbroken, *changes, restart=True)
    assert contents(unbroken) == before


def test_a_later_end_and_a_new_schedule_are_accepted(case, unbroken, out, tmp_path):
    shutil.copytree(unbroken, out)
    longer = write_flood(tmp_path)
    longer.write_text(case.read_text().replace('"10 m^3/day"', '[[0, "10 m^3/day"], ["120 day", "5 m^3/day"]]'))
    assert run(longer, out, "time.end=140 day", restart=True)["time"] == 140 * DAY
    assert (out / layout.HISTORY).read_text().startswith((unbroken / layout.HISTORY).read_text())
    assert Results(out).history["wetting_in"][-1] == pytest.approx(120 * 10 + 20 * 5)
    assert indexed_times(out) == [20 * DAY * number for number in range(8)]


def test_a_checkpoint_alone_is_enough_to_go_on(case, unbroken, out):
    run(case, out, max_steps=5)
    for path in set(layout.result_files(out)) - set(checkpoints(out)):
        path.unlink()
    listener = Listener()
    run(case, out, restart=True, observer=listener)
    assert sum("lacks results" in text for text in listener.warnings) == 2
    np.testing.assert_array_equal(Results(out).frame()["saturation"], Results(unbroken).frame()["saturation"])


@pytest.mark.parametrize(("rule", "kept"), [("checkpoint.steps=3", [6, 8]), ("checkpoint.every=1e-6", [7, 8])])
def test_checkpoints_come_by_steps_or_by_time_and_two_are_kept(case, out, rule, kept):
    run(case, out, rule, max_steps=8)
    assert [int(path.stem) for path in checkpoints(out)] == kept


def test_a_call_out_of_time_still_takes_one_step(case, out, monkeypatch):
    assert run(case, out, walltime=1e-3)["reason"] == "the wall time limit"
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 25))
    assert run(case, out, restart=True)["reason"] == "the end of the Slurm job"
    assert summary(out)["steps"] == 2
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3600))
    assert run(case, out, restart=True, walltime=3600)["status"] == "finished"


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_after_the_step_and_the_handler_is_put_back(case, out, number):
    handler = signal.getsignal(number)
    stopped = run(case, out, observer=Listener(2, lambda: signal.raise_signal(number)))
    assert (stopped["status"], stopped["steps"], int(checkpoints(out)[-1].stem)) == ("stopped", 2, 2)
    assert signal.getsignal(number) is handler


def test_a_run_works_outside_the_main_thread(case, out):
    thread = threading.Thread(target=run, args=(case, out), kwargs={"max_steps": 1})
    thread.start()
    thread.join()
    assert summary(out)["steps"] == 1


def test_a_failed_solve_leaves_the_last_good_state(case, out):
    run(case, out, max_steps=4)
    hopeless = ("solver.petsc.snes_max_it=0", "solver.petsc.npc_snes_max_it=0")
    with pytest.raises(SolverError, match="00000004.h5"):
        run(case, out, *hopeless, restart=True)
    assert (summary(out)["status"], summary(out)["steps"]) == ("failed", 4)
    assert run(case, out, restart=True)["status"] == "finished"


@pytest.mark.parametrize("room", [600, 6000])
def test_a_full_disk_is_explained_and_leaves_the_last_checkpoint_whole(case, unbroken, out, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    listener = Listener(5, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1])))
    try:
        with pytest.raises(InputError, match=rf"{out}.*quota is full.*--restart"):
            run(case, out, "checkpoint.steps=2", observer=listener)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [is_whole(path) for path in checkpoints(out)] == [True, True]
    assert not layout.partial_files(out)
    run(case, out, restart=True)
    assert_identical(out, unbroken)


def test_a_used_folder_is_refused_and_overwrite_spares_other_files(case, unbroken, out):
    shutil.copytree(unbroken, out)
    (out / "fine").mkdir()
    ours = [
        out / "report.html",
        out / "fine/000001.h5.partial",
        out / "fields/000077.h5",
        out / "checkpoints/9999999.h5",
    ]
    theirs = [out / "notes.txt", out / "fields/mine.h5", out / "checkpoints/best.h5", out / "fine/picture.png"]
    ours.append(out / "fine/000001.h5")
    theirs.append(out / "fine/mine.h5")
    for path in ours + theirs:
        path.write_text("text")
    before = contents(out)
    with pytest.raises(InputError, match="--overwrite"):
        run(case, out)
    assert contents(out) == before
    run(case, out, "time.end=20 day", overwrite=True)
    assert [path.exists() for path in ours + theirs] == [False] * 5 + [True] * 5
    assert list(Results(out).times) == [0, 20 * DAY]


def test_input_that_the_simulation_refuses_changes_nothing(case, unbroken, out, tmp_path):
    unbalanced = write_flood(tmp_path)
    unbalanced.write_text(case.read_text().replace('pressure = "100 bar"', 'rate = "9 m^3/day"'))
    before = contents(unbroken)
    for folder in (out, unbroken):
        with pytest.raises(InputError):
            run(unbalanced, folder, overwrite=True)
    assert contents(unbroken) == before and not out.exists()


def test_a_users_own_case_file_is_never_replaced(tmp_path):
    case = write_flood(tmp_path).rename(tmp_path / "case.toml")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="no run wrote this file"):
        run(case, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_two_live_runs_cannot_share_a_folder(case, unbroken, out):
    def intrude():
        with pytest.raises(InputError, match="another run is writing"):
            run(case, out, overwrite=True)

    run(case, out, observer=Listener(3, intrude))
    assert_identical(out, unbroken)


def test_files_held_open_by_a_viewer_do_not_stop_a_run(case, unbroken, out):
    run(case, out, max_steps=1)
    with h5py.File(layout.field_path(out, 1), locking=True) as held, (out / layout.INDEX).open():
        shown = held["saturation"][()]
        run(case, out, restart=True)
        np.testing.assert_array_equal(held["saturation"], shown)
    assert_identical(out, unbroken)


def test_an_unused_option_of_the_case_draws_a_warning(case, out):
    listener = Listener()
    run(case, out, "solver.petsc.snes_max_itt=9", "solver.petsc.snes_max_it=30", max_steps=1, observer=listener)
    assert [text.split()[-4] for text in listener.warnings if "PETSc" in text] == ["snes_max_itt."]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_checkpoint_of_every_release_goes_on(release, tmp_path):
    copy = shutil.copytree(release, tmp_path / "copy")
    listener = Listener()
    finished = run(copy / "flood.toml", copy / "stopped", restart=True, observer=listener)
    assert any("going on from" in text for text in listener.notices)
    assert finished["status"] == "finished" and finished["mass_error"] <= 1e-6
    history = Results(copy / "stopped").history
    assert len(history["time"]) == finished["steps"] + 1
    assert history["wetting_in"][-1] == pytest.approx(1000)
    assert history["nonwetting_out"][-1] == pytest.approx(float((copy / "produced.txt").read_text()), rel=0.02)
