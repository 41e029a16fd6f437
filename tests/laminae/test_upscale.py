"""`hmmpetsc upscale --two-phase`, and what the results of a run show of the laminae."""

import warnings

import h5py
import numpy as np
import pytest

import hmmpetsc as api
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.results.curve_files import eclipse_tables, read_csv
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
        (["--phases", "water-gas"], "--phases: only --two-phase"),
        ([*LEVERETT, "--output", "out.txt"], "does not say which format"),
        (["--two-phase", "--pc-unit", "bar", "--leverett", "1 m", "0.2"], "--leverett: permeability"),
        (["--two-phase"], "--pc-unit bar"),
    ],
)
def test_bad_options_are_refused(grid, options, message):
    assert message in hmmpetsc("upscale", grid, *options, status=2).stderr


def records_of(path, keyword, width=4):
    text = path.read_text().split(f"\n{keyword}\n")[1].split("\n\n")[0]
    return [np.array(record.split(), float).reshape(-1, width) for record in text.split("/")[:-1]]


def upscaled(rock, fluids=None, **options):
    """The curves of a square of 1 m, and the notes on them."""
    tables = flows.tables(mesh={"size": [1, 1], "cells": [2, 2]}, rock=rock, **({"fluids": fluids} if fluids else {}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = api.upscale_curves(api.build_case(tables), **options)
    return curves, "\n".join(str(warning.message) for warning in caught)


def brooks_corey(entry):
    return {"model": "brooks_corey", "index": 2, "entry": entry}


def require_valid_for_flow(rows):
    """Rows of Sw, krw, krn and Pc. Flow takes a kr of up to 1e-6 for zero."""
    steps = np.diff(rows, axis=0)
    assert (steps[:, 0] > 0).all() and (steps[:, 1] >= 0).all() and (steps[:, 2:] <= 0).all()
    assert rows[0, 1] == rows[-1, 2] == 0 and min(rows[-1, 1], rows[0, 2]) > 1e-6
    assert rows[:, :3].min() >= 0 and rows[:, :3].max() <= 1


def test_pores_without_permeability_are_left_out(grid):
    text = GRID.replace("4*1000 4*100 4*1000 4*100", "4*1000 4*0 4*1000 4*0")
    grid.write_text(text.replace("16*0.2", "4*0.25 4*0.15 4*0.25 4*0.15"))
    for name in ("out.csv", "out.h5", "out.grdecl"):
        done = hmmpetsc("upscale", grid, *LEVERETT, "--output", grid.with_name(name), "--overwrite")
        assert "37.5 % of the pore volume" in done.stderr
    assert read_csv(grid.with_name("out.csv"))["porosity"] == pytest.approx(0.25 / 2)
    assert "PORO\n0.125\n" in grid.with_name("out.grdecl").read_text()
    with h5py.File(grid.with_name("out.h5")) as file:
        assert file["porosity"][...].item() == file["curves/porosity"][...].item() == pytest.approx(0.25 / 2)
    assert " 0.2000" in hmmpetsc("upscale", grid).stdout


def test_a_region_without_permeability_holds_no_movable_fluid():
    rock = {
        "permeability": COARSE,
        "porosity": 0.2,
        "region": [{"where": "y > 0.25", "permeability": {"formula": "0 * x"}}],
    }
    curves, notes = upscaled(rock, blocks=(1, 2))
    assert curves.porosity.tolist() == [[pytest.approx(0.1), 0]]
    assert "75 % of the pore volume" in notes


SEAL = "abs(y - 0.525) < 0.0125"
SAND = {"permeability": "1000 mD", "porosity": 0.2, "capillary_pressure": brooks_corey(1e3)}
SEALED_ROCKS = {
    "formula": SAND
    | {
        "permeability": {"formula": f"where({SEAL}, 0.1, 1000)", "unit": "mD"},
        "leverett": {"permeability": "1000 mD", "porosity": 0.2},
    },
    "region": SAND | {"region": [{"where": SEAL, "permeability": "0.1 mD", "capillary_pressure": brooks_corey(1e5)}]},
    "only its Pc": SAND | {"region": [{"where": SEAL, "capillary_pressure": brooks_corey(1e5)}]},
}


@pytest.mark.parametrize("name", SEALED_ROCKS)
def test_a_seal_thinner_than_a_voxel_holds_gas_back_and_is_warned_of(name):
    curves, notes = upscaled(SEALED_ROCKS[name])
    below_entry = curves.nonwetting[curves.capillary_pressure < 0.99e5]
    assert below_entry[:, 0, 0].max() > 0 and not below_entry[:, 1, 1].any()
    assert "does not resolve" in notes and "--refine" in notes


def test_a_resolved_seal_has_the_harmonic_mean_and_no_warning():
    curves, notes = upscaled(SEALED_ROCKS["region"], blocks=(1, 5))
    exact = 0.2 / (0.175 / 1000 + 0.025 / 0.1) * MILLIDARCY
    assert curves.permeability[0, 2, 1, 1] == pytest.approx(exact, rel=1e-3, abs=0)
    assert "does not resolve" not in notes


def test_a_thin_lamina_in_a_period_is_warned_of_and_a_thick_one_is_not():
    thin = {"formula": "where(abs(Y - 0.525) < 0.0125, 0.1, 1000)", "unit": "mD", "period": 1e-3}
    assert "does not resolve" in upscaled(SEALED_ROCKS["formula"] | {"permeability": thin})[1]
    assert "does not resolve" not in upscaled(laminae.laminate((1, -1), 1e-3))[1]


def test_a_region_that_the_blocks_of_periodic_rock_miss_is_noted():
    rock = laminae.laminate((1, 0), 1e-3) | {"region": [{"where": SEAL, "permeability": "0.1 mD"}]}
    assert "A seal between the centres is lost" in upscaled(rock)[1]


@pytest.mark.parametrize("dead_rock", ["ACTNUM\n0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 /", "PERMZ\n16*0 /"])
def test_dead_blocks_and_closed_axes_get_the_curves_of_their_rock(grid, dead_rock):
    grid.write_text(GRID.replace("SWOF", f"{dead_rock}\nSWOF"))
    options = ["--two-phase", "--pc-unit", "bar", "--blocks", 2, 1, 1]
    done = hmmpetsc("upscale", grid, *options, "--output", grid.with_name("out.grdecl"))
    assert f"The curves of block {int('ACTNUM' in dead_rock)} 0 0" in done.stdout
    # The rock's water flows even in its first row.
    assert "a row with kr = 0 was added" in done.stderr
    for rows in records_of(grid.with_name("out.props.inc"), "SWOF"):
        require_valid_for_flow(rows)
        assert rows[1:, 1] == pytest.approx(rows[1:, 0] ** 2, abs=1e-3)
        assert rows[:, 2] == pytest.approx((1 - rows[:, 0]) ** 2, abs=1e-3)


def test_curves_that_flow_would_refuse_are_mended_and_noted():
    def tensors(*kr):
        return np.array(kr)[None, None, :, None, None] * np.eye(2)

    saturation, pressure = np.array([[[[0, 0.5, 0.7, 1]]], [[[3, 2, 1, 0.0]]]])
    levels = np.array([[4]])
    wetting, nonwetting = tensors(0.1, 0.5, 0.4, 1.2), tensors(0, 0, 0, 0)
    curves = api.EffectiveCurves(
        np.zeros((1, 1, 2)), levels, tensors(1)[:, :, 0], saturation, pressure, wetting, nonwetting
    )
    (rows,), _, changes = eclipse_tables(curves)
    require_valid_for_flow(rows)
    assert len(changes) == 3


GAS_TABLES = "SWFN\n0.2 0 0.4\n1 1 0.1 /\nSGFN\n0 0 0\n0.8 0.5 0 /\n"


@pytest.mark.parametrize(
    ("text", "density", "phases", "keywords"),
    [
        (GAS_TABLES, 700, None, ["SWFN", "SGFN"]),
        (GAS_TABLES, 100, "water-oil", ["SWOF"]),
        ("SWOF\n0.2 0 0.5 0.4\n1 1 0 0.1 /\n", 100, None, ["SWOF"]),
        ("SGOF\n0 0 1 0.1\n0.8 0.5 0 0.4 /\n", 700, None, ["SGOF"]),
        ("Sw,krw,krg,Pc\n0.2,0,0.5,0.4\n1,1,0,0.1\n", 700, None, ["SWFN", "SGFN"]),
        ("Sw,krw,krn,Pc\n0.2,0,0.5,0.4\n1,1,0,0.1\n", 700, None, ["SWOF"]),
        ("Sw,krw,krn,Pc\n0.2,0,0.5,0.4\n1,1,0,0.1\n", 100, None, ["SWFN", "SGFN"]),
    ],
)
def test_the_user_then_the_tables_then_the_density_choose_the_keywords(tmp_path, text, density, phases, keywords):
    path = tmp_path / ("in.csv" if "," in text else "in.inc")
    path.write_text(text)
    file = {"file": str(path)}
    rock = SAND | {"relative_permeability": file, "capillary_pressure": file | {"unit": "bar"}}
    fluids = {"wetting": {"viscosity": 1e-3, "density": 1000}, "nonwetting": {"viscosity": 1e-4, "density": density}}
    upscaled(rock, fluids, output=tmp_path / "out.inc", phases=phases)
    assert [line for line in (tmp_path / "out.inc").read_text().splitlines() if line.isalpha()] == keywords
    ends = {
        "SWOF": [[0.2, 0, 0.5, 0.4], [1, 1, 0, 0.1]],
        "SGOF": [[0, 0, 1, 0.1], [0.8, 0.5, 0, 0.4]],
        "SWFN": [[0.2, 0, 0.4], [1, 1, 0.1]],
        "SGFN": [[0, 0, 0], [0.8, 0.5, 0]],
    }
    for keyword in keywords:
        (rows,) = records_of(tmp_path / "out.inc", keyword, len(ends[keyword][0]))
        assert rows[[0, -1]] == pytest.approx(np.array(ends[keyword]), abs=1e-6)


def test_a_grid_file_of_gas_and_water_gives_their_tables_unless_told_otherwise(grid):
    grid.write_text(GRID.split("SWOF")[0] + GAS_TABLES)
    output = grid.with_name("out.inc")
    hmmpetsc("upscale", grid, *LEVERETT, "--output", output)
    assert "\nSGFN\n" in output.read_text()
    hmmpetsc("upscale", grid, *LEVERETT, "--output", output, "--overwrite", "--phases", "water-oil")
    assert "\nSWOF\n" in output.read_text()


def test_unknown_phases_are_refused():
    with pytest.raises(api.InputError, match="phases: give one of"):
        upscaled(SAND, phases="gas")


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


def test_a_note_tells_of_laminae_that_the_sides_may_cut():
    x, y = np.meshgrid(*[np.arange(32)] * 2, indexing="ij")
    rock = laminae.rock("1", 1) | {"permeability": np.where((y - 0.6 * x) % 5 < 3, COARSE, TIGHT)}
    case = api.build_case(flows.tables(mesh=flows.box(2, 2), rock=rock))
    with pytest.warns(UserWarning, match="laminae that dip"):
        api.upscale_curves(case)
