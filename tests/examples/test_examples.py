import csv
import json
import runpy

import pytest

from hmmpetsc import examples
from tests.support import ROOT, hmmpetsc


def test_every_case_file_is_offered():
    assert {path.stem for path in examples.path("five_spot").parent.glob("*.toml")} == set(examples.NAMES)


def test_the_example_mesh_is_current():
    lines = runpy.run_path(str(ROOT / "run" / "make_example_mesh.py"))["lines"]()
    assert examples.path("imported_mesh").with_suffix(".msh").read_text().splitlines() == lines


# What each case's text says goes in: a rate, times an area where it is a velocity, times a duration.
INJECTED = {
    "five_spot": ("wetting_in", 80 * 800),
    "infiltration": ("nonwetting_in", 0.14 * 0.5 * 3),
    "gravity_3d": ("nonwetting_in", 70 * 240),
    "imported_mesh": ("nonwetting_in", 0.04 * 30 * 100 * 300),
    "adaptive_front": ("wetting_in", 0.1 * 30 * 70),
    "cross_bedding": ("nonwetting_in", 0.02 * 1.5 * 12),
    "cross_bedding_3d": ("nonwetting_in", 0.03 * 4 * 12),
}
SPREAD = {"cross_bedding": 0.15, "cross_bedding_3d": 0.15}
"""The least range of the saturation, where the gas fills only the coarse laminae."""


@pytest.mark.parametrize("name", examples.NAMES)
def test_an_example_runs_to_its_end(tmp_path, name):
    done = hmmpetsc("demo", name, "--output", tmp_path, "--quiet")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert done.stderr == "" and (tmp_path / "report.html").exists()
    assert summary["mass_error"] < 1e-6
    low, high = summary["saturation_range"]
    assert -1e-6 <= low < high - SPREAD.get(name, 0.3) and high <= 1 + 1e-6
    if name in INJECTED:
        column, volume = INJECTED[name]
        last = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))[-1]
        assert float(last[column]) == pytest.approx(volume, rel=1e-4)
