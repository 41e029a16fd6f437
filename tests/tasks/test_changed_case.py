"""Restarts with a case that is not the checkpoint's."""

import shutil

import numpy as np
import pytest

import hmmpetsc
from hmmpetsc.case.differences import WrittenCase, differences
from hmmpetsc.errors import InputError
from hmmpetsc.results import layout
from tests.models import flood
from tests.runs import FLOOD, contents, run, write_flood
from tests.support import ROOT
from tests.tasks.test_run import DAY, Listener

SHORT = "time.end=10 day"
DOUBLED = "well.in.rate=20 m^3/day"
LATE_WELL = 'well.2={name = "late", position = [50, 50], radius = 0.1, rate = [[0, "shut"], ["50 day", 1e-5]]}'


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_flood(tmp_path_factory.mktemp("flood"))


@pytest.fixture(scope="module", params=["coarse", "fine"])
def finished(case, request):
    """A run of ten days, and its settings."""
    settings = (SHORT, f"solver.scale={request.param}")
    run(case, case.parent / request.param, *settings)
    return case.parent / request.param, settings


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ('"10 m^3/day"', f'[[0, {10 / DAY}], ["3 day", "10000 L/day"]]', {}),
        ('"1 cP"', "0.001", {}),
        ("[time]", "[source]\nwetting = 0\n[time]", {}),
        ('"10 m^3/day"', '[[0, "10 m^3/day"], ["3 day", "shut"]]', {"well.in.rate": 3 * DAY}),
        ('"3 cP"', '"4 cP"', {"fluids.nonwetting.viscosity": 0}),
        ("[88, 91]", "[88, 90]\nskin = 1", {"well.=out, far.position": 0, "well.=out, far.skin": 0}),
        ("saturation = 0.1", 'saturation = { formula = "x / 200" }', {"initial.saturation": 0}),
        ("[time]", '[[boundary]]\ngroup = "xmin"\npressure = 1e7\n[time]', {"boundary.0": 0}),
    ],
)
def test_cases_are_compared_by_value(tmp_path, old, new, found):
    cases = (WrittenCase(text, {}) for text in (FLOOD, FLOOD.replace(old, new)))
    assert dict(differences(*cases, tmp_path, ("fluids", "initial", "boundary", "well", "source"))) == found


def test_the_order_of_wells_and_a_producers_sign_do_not_count(tmp_path):
    head, injector, producer = FLOOD.partition("[time]")[0].split("[[well]]")
    old = "[[well]]".join([head, injector, producer + "rate = 1e-4\n"])
    new = "[[well]]".join([head, producer + "rate = -1e-4\n", injector])
    assert differences(WrittenCase(old, {}), WrittenCase(new, {}), tmp_path, ["well"]) == []


@pytest.mark.parametrize(
    ("change", "key"),
    [(DOUBLED, "well.in.rate"), ("fluids.wetting.viscosity=2 cP", "viscosity"), ("rock.porosity=0.3", "rock.porosity")],
)
def test_a_finished_run_refuses_another_past_by_name(case, finished, change, key):
    folder, settings = finished
    before = contents(folder)
    with pytest.raises(InputError, match=key):
        run(case, folder, *settings, change, restart=True)
    assert contents(folder) == before


def test_a_finished_run_says_that_other_steps_come_too_late(case, finished):
    folder, settings = finished
    listener = Listener()
    run(case, folder, *settings, "time.step=1 day", LATE_WELL, restart=True, observer=listener)
    assert len(listener.warnings) == 1 and "other values of time.step," in listener.warnings[0]
    assert "well.late" in listener.notices[0] and "nothing to do" in listener.notices[1]


def test_a_change_from_the_checkpoint_on_stays_in_the_summary_and_bars_a_check(case, finished, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "out")
    settings = (*finished[1], "time.end=20 day", DOUBLED)
    run(case, out, *settings, restart=True, max_steps=1)
    (out / layout.SUMMARY).unlink()
    listener = Listener()
    summary = run(case, out, *settings, restart=True, observer=listener)
    assert hmmpetsc.Results(out).history["wetting_in"][-1] == pytest.approx(10 * 10 + 10 * 20)
    assert summary["late_changes"] == [{"time": 10 * DAY, "keys": ["well.in.rate"]}]
    assert summary["warnings"] == listener.warnings
    assert "well.in.rate, which holds only from t = 864000 s" in summary["warnings"][0]
    with pytest.raises(InputError, match=r"cannot be checked.*well\.in\.rate"):
        hmmpetsc.verify(hmmpetsc.Results(out))


def test_a_change_to_the_future_draws_no_warning(case, finished, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "out")
    schedule = 'well.in.rate=[[0, "10 m^3/day"], ["240 h", "20 m^3/day"]]'
    summary = run(
        case, out, *finished[1], "time.end=15 day", "solver.tolerance=1e-8", schedule, LATE_WELL, restart=True
    )
    assert summary["warnings"] == summary["late_changes"] == []
    assert hmmpetsc.Results(out).history["wetting_in"][-1] == pytest.approx(10 * 10 + 5 * 20)


def test_an_edited_copy_of_the_case_is_not_checked_against(finished, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "out")
    (out / layout.CASE).write_text((out / layout.CASE).read_text().replace("3 cP", "5 cP"))
    with pytest.raises(InputError, match="viscosity has changed since the run"):
        hmmpetsc.verify(hmmpetsc.Results(out))


def test_another_initial_array_starts_afresh_before_the_first_step_and_is_refused_after_it(tmp_path):
    def restart(saturation, steps):
        case = hmmpetsc.build_case(flood(1e-13, initial={"saturation": np.full((3, 2), saturation)}))
        return hmmpetsc.run(case, tmp_path, restart=True, max_steps=steps)

    restart(0.1, steps=0)
    assert restart(0.2, steps=1).history["wetting_volume"][0] == pytest.approx(0.2 * 0.2 * 60 * 40)
    assert restart(0.2, steps=1).summary["steps"] == 2
    with pytest.raises(InputError, match="initial.saturation, and a restart cannot change"):
        restart(0.3, steps=1)


def test_the_checkpoint_of_the_first_release_is_compared_too(tmp_path):
    copy = shutil.copytree(ROOT / "tests/fixtures/releases/0.1.0/runs/wells", tmp_path / "wells")
    shutil.unpack_archive(copy / "stopped.zip", copy / "stopped")
    summary = run(copy / "input.toml", copy / "stopped", "well.producer.skin=0", restart=True, max_steps=0)
    assert [change["keys"] for change in summary["late_changes"]] == [["well.producer.skin"]]


def test_the_warnings_of_earlier_steps_stay_in_the_summary(case, tmp_path):
    settings = ("solver.scheme=kirchhoff", "rock.capillary_pressure.maximum=10 Pa")
    first = run(case, tmp_path, *settings, max_steps=2)["warnings"]
    assert first and run(case, tmp_path, *settings, restart=True, max_steps=1)["warnings"] == first
