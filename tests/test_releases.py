"""What an earlier release wrote must still open and restart, and what its manual showed must still run.

`tests/fixtures/make_release.py` stored all this with the code of each release. Never make it again to pass a test.
"""

import json
import re
import shutil
import sys
import zipfile

import h5py
import numpy as np
import pytest

import hmmpetsc
from tests.fixtures.make_release import RELEASES, STEPS_BEFORE_STOP, end_state, fine_flow
from tests.support import hmmpetsc as command
from tests.support import python
from tests.test_manual import run_page

TOLERANCE = 1e-6
"""Of the largest value in an array. The cases are solved to 1e-10, and the cell problems less closely."""
CORRECTED = ("long_tables",)
"""The release was wrong on these, so they go on to another end."""


def in_every_release(pattern):
    paths = sorted(RELEASES.glob(f"*/{pattern}"))
    assert paths, f"no release has {pattern}"
    return pytest.mark.parametrize("stored", paths, ids=lambda path: path.relative_to(RELEASES).as_posix())


@pytest.fixture
def case_folder(stored, tmp_path):
    """A copy of a stored case among the others, with its stopped run in `stopped`."""
    folder = shutil.copytree(stored.parent, tmp_path / "runs") / stored.name
    shutil.unpack_archive(folder / "stopped.zip", folder / "stopped")
    return folder


def expected(case_folder, part):
    return json.loads((case_folder / "expected.json").read_text())[part]


def assert_agree(found, wanted):
    """Both hold lists of numbers by name. A later release may have more names."""
    for name, values in wanted.items():
        # The linearisation error is what the solver leaves over, and that depends on PETSc.
        if "linearisation" not in name:
            largest = np.abs(values).max()
            np.testing.assert_allclose(found[name], values, rtol=0, atol=TOLERANCE * largest, err_msg=name)


@in_every_release("runs/*/")
def test_a_stored_run_opens(case_folder):
    results = hmmpetsc.Results(case_folder / "stopped")
    assert results.summary["status"] == "stopped"
    assert len(results.history["time"]) == STEPS_BEFORE_STOP + 1
    assert list(results.times) == [0, results.summary["time"]]
    frame = results.frame()
    np.testing.assert_array_equal(frame["saturation"], expected(case_folder, "stopped saturation"))
    assert frame["pore_volume"] @ frame["saturation"] == pytest.approx(results.history["wetting_volume"][-1])


@in_every_release("runs/*/")
def test_a_stored_run_restarts_to_the_result_of_its_release(case_folder):
    output = case_folder / "stopped"
    stopped = hmmpetsc.Results(output).summary
    case = hmmpetsc.load_case(case_folder / "input.toml")

    # A restart that found no checkpoint would start afresh, and reach the same end.
    one_more = hmmpetsc.run(case, output, restart=True, max_steps=1).summary
    assert one_more["steps"] == STEPS_BEFORE_STOP + 1
    assert one_more["fingerprint"] == stopped["fingerprint"]

    results = hmmpetsc.run(case, output, restart=True)
    assert results.summary["status"] == "finished"
    if case_folder.name not in CORRECTED:
        assert_agree(end_state(results), expected(case_folder, "end"))
    assert results.summary["mass_error"] < 1e-9
    assert any("keeps that rock" in text for text in results.summary["warnings"]) == (case_folder.name == "deck")


@in_every_release("runs/long_tables")
def test_a_stored_run_keeps_its_saturation_where_its_tables_have_come_to_count_in_full(case_folder):
    results = hmmpetsc.run(
        hmmpetsc.load_case(case_folder / "input.toml"), case_folder / "stopped", restart=True, max_steps=0
    )
    np.testing.assert_allclose(results.frame()["saturation"], expected(case_folder, "stopped saturation"), atol=1e-12)


@in_every_release("runs/solid")
def test_a_stored_saturation_that_depends_on_the_viscosities_does_not_jump_with_them(case_folder):
    def restart(*settings):
        case = hmmpetsc.load_case(case_folder / "input.toml", settings)
        return hmmpetsc.run(case, case_folder / "stopped", restart=True, max_steps=1)

    thicker = "fluids.nonwetting.viscosity=9 cP"
    with pytest.raises(hmmpetsc.InputError, match="viscosities that wrote it"):
        restart(thicker)
    restart()
    assert restart(thicker).summary["mass_error"] < 1e-9


@in_every_release("runs/solid")
def test_a_stored_run_restarts_on_two_ranks_from_the_case_that_it_wrote(case_folder):
    output = case_folder / "stopped"
    done = command("run", output / "case.toml", "--output", output, "--restart", ranks=2)
    assert "going on from" in done.stdout + done.stderr
    results = hmmpetsc.Results(output)
    assert results.summary["ranks"] == 2
    assert_agree(end_state(results), expected(case_folder, "end"))


@in_every_release("runs/*/")
def test_a_stored_run_gives_the_fine_flow_of_its_release(case_folder):
    results = hmmpetsc.Results(case_folder / "stopped")
    assert_agree(fine_flow(results), expected(case_folder, "stopped fine flow"))


@in_every_release("runs/*/")
def test_a_stored_run_gets_a_report(case_folder):
    assert command("report", case_folder / "stopped").stderr == ""
    assert (case_folder / "stopped/report.html").stat().st_size > 0


@in_every_release("runs/wells")
def test_the_command_reconstructs_a_stored_run(case_folder):
    command("reconstruct", case_folder / "stopped")
    assert (case_folder / "stopped/fine/fine.xdmf").exists()


@in_every_release("runs/*/")
def test_a_stored_run_holds_no_absolute_path(stored):
    with zipfile.ZipFile(stored / "stopped.zip") as archive:
        for name in archive.namelist():
            assert not re.search(rb'= +"/', archive.read(name)), name


@in_every_release("runs/upscaled")
def test_a_stored_upscaled_model_serves_a_new_run(case_folder):
    results = hmmpetsc.run(hmmpetsc.load_case(case_folder / "input.toml"), case_folder / "new")
    assert_agree(end_state(results), expected(case_folder, "end"))


def model_contents(path):
    """The attributes and the arrays of an upscaled model."""
    with h5py.File(path) as file:
        return dict(file.attrs), {name: file[name][()] for name in file}


@in_every_release("runs/upscaled")
def test_the_program_that_wrote_an_upscaled_model_writes_it_again(stored, case_folder):
    for model in case_folder.glob("model.*"):
        model.unlink()
    python("write_models.py", cwd=case_folder)
    attributes, arrays = model_contents(case_folder / "model.h5")
    stored_attributes, stored_arrays = model_contents(stored / "model.h5")
    assert attributes.items() >= stored_attributes.items()
    assert_agree(arrays, stored_arrays)
    assert (case_folder / "model.grdecl").exists()


@pytest.fixture
def workplace(tmp_path):
    """An empty folder with this environment as its `.venv`."""
    (tmp_path / ".venv").symlink_to(sys.prefix)
    return tmp_path


@in_every_release("manual/api.md")
def test_the_programs_of_the_page_on_python_run(stored, workplace):
    assert "warning" not in run_page(stored, workplace).stderr.lower()
    for name in ("flood-results", "member0-results", "member1-results"):
        assert hmmpetsc.Results(workplace / name).summary["status"] == "finished"


@in_every_release("manual/results.md")
def test_the_program_of_the_page_on_results_runs(stored, workplace):
    shutil.unpack_archive(stored.parents[1] / "runs/wells/stopped.zip", workplace / "five_spot-results")
    run_page(stored, workplace)


@in_every_release("manual/upscaling.md")
def test_the_commands_of_the_page_on_upscaling_run(stored, workplace):
    runs = stored.parents[1] / "runs"
    shutil.copy(runs / "wells/rock.grdecl", workplace / "fine.grdecl")
    shutil.copy(runs / "solid/rock.npy", workplace / "rock.npy")
    shutil.copy(runs / "two_scale/input.toml", workplace / "case.toml")
    assert '"permeability"' in run_page(stored, workplace).stdout
    assert "6 22 3" in (workplace / "coarse.grdecl").read_text()
