import json
import re
import shutil

import h5py
import numpy as np
import pytest

import hmmpetsc
from tests.models import flood, write_holed_mesh
from tests.report.browser import CHROMIUM, chromium, opened
from tests.support import hmmpetsc as command

NAME = "</script><script>alert(1)</script><b>&amp;"
REPORTED = {"every": 1e6}
PICTURE = "id => { const { x, y, z } = document.getElementById(id).data[0]; return { x, y, z }; }"


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    with chromium() as started:
        yield started


def run(tables, folder, **options):
    return hmmpetsc.run(hmmpetsc.build_case(tables), folder, **options)


def data(folder):
    return json.loads(re.search(r"<script>const DATA = (.*?);</script>", (folder / "report.html").read_text())[1])


def picture(page, name):
    """The middles of the pixels and their values, each indexed [x, y]."""
    trace = json.loads(page.evaluate(f"id => JSON.stringify(({PICTURE})(id))", name))
    x, y = (np.convolve(trace[axis], [0.5, 0.5], "valid") for axis in "xy")
    return *np.meshgrid(x, y, indexing="ij"), np.array(trace["z"], float).T


def overwrite(results, name, function):
    with h5py.File(results.field_files[-1], "r+") as file:
        file[name][...] = function(*file["points"][()].T)


def test_the_slider_changes_the_picture_and_names_stay_text(browser, tmp_path):
    wells = [{"name": NAME, "position": [33, 22], "radius": 0.1, "rate": 1e-5}]
    tables = flood(well=wells, output=REPORTED)
    results = run(tables, tmp_path / "a #1 folder")
    command("reconstruct", results.folder)
    with opened(browser, results.folder / "report.html") as page:
        last = page.locator("#saturation").screenshot()
        page.locator("#slider").fill("0")
        assert page.locator("#saturation").screenshot() != last
        assert page.inner_text("#now") == "0 days" and not picture(page, "saturation")[2].any()
        assert (
            page.text_content("#saturation .annotation-text") == page.text_content("#well-pressure .legendtext") == NAME
        )
        assert "lower time.step" in page.inner_text("#parts")
        rock = tables["rock"]["permeability"] / 9.869233e-16
        np.testing.assert_allclose(10 ** picture(page, "fine-rock")[2], rock, rtol=1e-4)
        speed = np.linalg.norm(hmmpetsc.reconstruct(results).velocity, axis=-1) * 86400
        np.testing.assert_allclose(10 ** picture(page, "fine-speed")[2], speed, rtol=1e-4)


def test_a_stopped_run_with_a_hole_and_without_wells_or_estimator(browser, tmp_path):
    mesh = write_holed_mesh(tmp_path / "holed.vtu")
    run(flood(mesh=mesh, estimator={"enabled": False}, output=REPORTED), tmp_path / "out", max_steps=0)
    with opened(browser, tmp_path / "out" / "report.html") as page:
        assert "did not reach its end" in page.inner_text("#messages")
        assert not any(page.is_visible(part) for part in ("#estimate", "#wells-section", "#estimate-section"))
        for name in ("saturation", "fine-rock"):
            x, y, values = picture(page, name)
            beyond = np.maximum(np.abs(x - 30), np.abs(y - 20)) - 10
            assert np.isnan(values[beyond < -0.01]).all() and np.isfinite(values[beyond > 0.01]).all()


@pytest.mark.parametrize("most_triangles", [60_000, 20])
def test_slices_of_an_adapted_3d_mesh_show_a_linear_field_exactly(browser, tmp_path, monkeypatch, most_triangles):
    tables = flood("100 mD", (3, 2, 2), adapt={"levels": 1, "tolerance": 0.01}, time={"end": 1e5, "step": 1e5})
    results = run(tables | {"output": {"report": False}}, tmp_path)
    assert results.summary["vertices"]["final"] > 36
    overwrite(results, "saturation", lambda x, y, z: (x + 2 * y + 3 * z) / 130)
    from hmmpetsc.report import mesh_slices, write_report

    monkeypatch.setattr(mesh_slices, "MAX_TRIANGLES", most_triangles)
    with opened(browser, write_report(tmp_path)) as page:
        for label, exact in [("y = 10 m", lambda x, z: x + 20 + 3 * z), ("z = 19.6 m", lambda x, y: x + 2 * y + 58.8)]:
            page.select_option("#plane", label)
            first, second, values = picture(page, "saturation")
            np.testing.assert_allclose(values, exact(first, second) / 130, atol=1e-4)
        assert ("Cell size" in page.text_content("#mesh")) == (most_triangles == 20)


def test_the_size_is_bounded_and_a_lost_rock_file_costs_only_its_picture(tmp_path):
    np.save(tmp_path / "rock.npy", np.full((6, 4), 100.0))
    results = run(flood({"file": tmp_path / "rock.npy", "unit": "mD"}), tmp_path / "out")
    assert not (results.folder / "report.html").exists()
    for number in range(3, 300):
        shutil.copy(results.field_files[-1], results.folder / "fields" / f"{number:06d}.h5")
    (tmp_path / "rock.npy").unlink()
    command("report", results.folder)
    content = data(results.folder)
    assert (len(content["frames"]), len(content["meshes"])) == (60, 1) and "rock" not in content
    assert [content["frames"][end]["time"] for end in (0, -1)] == [0, 2e6]
    assert "rock.npy" in content["notes"][0] and "60 of the 300" in content["notes"][1]
    assert "Name the --output folder" in command("report", tmp_path, status=2).stderr


def test_a_failing_report_does_not_lose_the_run(tmp_path, monkeypatch):
    case = hmmpetsc.build_case(flood(output=REPORTED))
    monkeypatch.setattr("hmmpetsc.report.page.page_content", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="report.html was not written"):
        assert hmmpetsc.run(case, tmp_path).summary["status"] == "finished"


def test_a_fine_run_shows_each_cell_and_a_check_its_curves(browser, tmp_path):
    wells = [{"name": NAME, "position": [33, 22], "radius": 0.1, "rate": 1e-5}]
    tables = flood(well=wells, output=REPORTED, estimator={"verify": True}, solver={"scale": "fine"})
    results = run(tables, tmp_path)
    with opened(browser, results.folder / "report.html") as page:
        rock = tables["rock"]["permeability"] / 9.869233e-16
        np.testing.assert_allclose(10 ** picture(page, "effective-rock")[2], rock, rtol=1e-4)
        by_position = np.lexsort(results.frame().points.T[::-1])
        saturation = results.frame()["saturation"][by_position]
        np.testing.assert_allclose(picture(page, "saturation")[2].ravel(), saturation, atol=1e-4)
        last_values = page.evaluate("document.getElementById('verified-field').data.map(trace => trace.y.at(-1))")
        assert last_values == [each.history["nonwetting_out"][-1] for each in (results, results.verification)]
        assert page.text_content("#verified-wells .legendtext") == f"{NAME}, run"
