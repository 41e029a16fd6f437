"""`hmmpetsc upscale --two-phase`, and what the results of a run show of the laminae."""

import h5py
import numpy as np
import pytest

import hmmpetsc as api
from hmmpetsc.results.curve_files import read_csv
from run.testbed import flows, laminae
from run.testbed.laminae import COARSE, ENTRY, TIGHT
from tests.support import hmmpetsc

SATURATIONS = np.linspace(0.1, 1, 46)
TABLE = "".join(f"{s:.6g} {s**2:.8g} {(1 - s) ** 2:.8g} {0.02 / np.sqrt(s):.8g}\n" for s in SATURATIONS)
GRID = f"""SPECGRID
2 2 4 1 F /
DX
16*0.01 /
DY
16*0.01 /
DZ
16*0.001 /
PERMX
4*1000 4*100 4*1000 4*100 /
PORO
16*0.2 /
SWOF
{TABLE}/
"""
LEVERETT = ["--two-phase", "--pc-unit", "bar", "--leverett", "1000 mD", "0.2"]


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "layers.grdecl").write_text(GRID)
    return tmp_path / "layers.grdecl"


def test_layers_have_the_closed_form_curves(grid):
    hmmpetsc("upscale", grid, *LEVERETT, "--output", grid.with_name("out.csv"))
    columns = read_csv(grid.with_name("out.csv"))
    # Beyond that the coarse layers are at the end of their table.
    rows = columns["Pc [Pa]"] < ENTRY / np.sqrt(0.1)
    saturation, tensors = laminae.laminate_tensors(columns["Pc [Pa]"][rows], (0, 0, 1))
    assert columns["Sw"][rows] == pytest.approx(saturation, abs=1e-3)
    assert columns["krn_x"][rows] == pytest.approx(tensors[:, 1, 0, 0] / ((COARSE + TIGHT) / 2), abs=1e-3)
    assert not columns["krn_z"][rows].any() and columns["krn_z"].max() == pytest.approx(0.81)
    assert grid.with_name("out.svg").read_text().startswith("<svg")


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_formats_and_the_ranks_agree(grid, ranks):
    options = [*LEVERETT, "--blocks", 2, 1, 2]
    hmmpetsc("upscale", grid, *options, "--output", grid.with_name("a.csv"))
    hmmpetsc("upscale", grid, *options, "--output", grid.with_name("b.h5"), ranks=ranks)
    with h5py.File(grid.with_name("b.h5")) as file:
        is_level = np.arange(file["curves/saturation"].shape[-1]) < file["curves/levels"][...][..., None]
        pressures = file["curves/capillary_pressure"][...][is_level]
    assert pressures == pytest.approx(read_csv(grid.with_name("a.csv"))["Pc [Pa]"], rel=1e-8)


def test_eclipse_tables_rise_as_eclipse_needs(grid):
    hmmpetsc("upscale", grid, *LEVERETT, "--output", grid.with_name("out.grdecl"))
    records = grid.with_name("out.props.inc").read_text().split("\nSWOF\n")[1].split("/")[:-1]
    assert len(records) == 2
    for record in records:
        rows = np.array(record.split(), float).reshape(-1, 4)
        steps = np.diff(rows, axis=0)
        assert (steps[:, 0] > 0).all() and (steps[:, 1] >= 0).all() and (steps[:, 2:] <= 0).all()
        assert rows[-1, 2] == 0
    assert "KRNUMZ" in grid.with_name("out.regions.inc").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--leverett", "1 mD", "0.2"], "only --two-phase uses curves"),
        ([*LEVERETT, "--output", "out.txt"], "does not say which format"),
        (["--two-phase", "--pc-unit", "bar", "--leverett", "1 m", "0.2"], "--leverett: permeability"),
        (["--two-phase"], "--pc-unit bar"),
    ],
)
def test_bad_options_are_refused(grid, options, message):
    assert message in hmmpetsc("upscale", grid, *options, status=2).stderr


def test_a_run_shows_its_curves_and_the_saturation_of_each_lamina(tmp_path):
    tables = flows.tables(
        mesh={"size": [1, 0.01], "cells": [20, 1]},
        rock=laminae.laminate((0, 1), 1e-3),
        fluids=laminae.GAS_AND_WATER,
        initial={"saturation": 0.8},
        time={"end": 10, "step": 10},
    )
    results = api.run(api.build_case(tables), tmp_path)
    with pytest.warns(UserWarning, match="as for one fluid"):
        flow = api.reconstruct(results, region=[[0.5, 0], [0.501, 0.001]], cells=[8, 8])
    # Below the entry pressure of the tight laminae, all the gas is in the coarse ones.
    assert flow.saturation[:, :4] == pytest.approx(0.6, abs=0.005)
    assert flow.saturation[:, 4:] == pytest.approx(1)
    assert len(read_csv(tmp_path / "effective_curves.csv")["Sw"]) > 20
    assert "effective" in (tmp_path / "report.html").read_text()
