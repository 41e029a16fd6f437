"""Upscaling: the function, the files that it writes, and the command."""

import json

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hmmpetsc.cell.upscale import upscale
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.formula import Formula
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from hmmpetsc.results.model import write_model
from run.testbed import flows
from run.testbed.laminate import two_scale_tables
from tests.cell.rocks import anisotropic, formula, grid, isotropic, random_tensors, rough
from tests.support import DATA, hmmpetsc, needs_data


def diagonal(tensors):
    return np.diagonal(tensors, axis1=-2, axis2=-1)


@needs_data
@pytest.mark.parametrize(
    ("layer", "upper", "lower", "refined"),
    [
        (1, (22.671, 1.659), (20.746, 1.523), (21.82, 1.581)),
        (10, (48.822, 12.098), (44.634, 11.065), (46.94, 11.495)),
        (36, (0.322, 0.345), (0.261, 0.280), (0.292, 0.308)),
        (85, (69.841, 115.087), (46.134, 86.934), (56.88, 99.25)),
    ],
)
def test_spe10_layers(layer, upper, lower, refined):
    rock = read_permeability(GridRequest(DATA / f"data/spe10/layer{layer:02}.grdecl"), None, None).tensor
    model = upscale(rock, two_sided=True)
    assert_allclose(diagonal(model.upper)[0, 0] / MILLIDARCY, upper, atol=6e-4)
    assert_allclose(diagonal(model.lower)[0, 0] / MILLIDARCY, lower, atol=6e-4)
    assert_allclose(diagonal(model.permeability)[0, 0] / MILLIDARCY, refined, rtol=0.012)


@given(st.integers(1, 9), st.integers(1, 12), st.integers(0, 100))
def test_blocks_that_cut_voxels_hold_the_exact_means(voxels, blocks, seed):
    values = rough((voxels, 1), seed)
    model = upscale(isotropic(values), grid(values), (blocks, 2))
    pieces = np.repeat(values, blocks).reshape(blocks, voxels)
    assert_allclose(model.porosity[:, 1], pieces.mean(axis=1))
    assert_allclose(diagonal(model.permeability)[:, 1], np.c_[1 / (1 / pieces).mean(axis=1), pieces.mean(axis=1)])


def test_formulas():
    box = np.zeros(2), np.ones(2)
    model = upscale(formula("(1 + x) * where(Y < 0.5, 1, 3)"), Formula("0.1 + 0.2 * y"), (2, 2), box=box)
    assert_allclose(diagonal(model.permeability)[:, 0], np.outer([1.25, 1.75], [2, 1.5]))
    assert_allclose(model.porosity, [[0.15, 0.25]] * 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blocks": (2,)}, "give 2 counts"),
        ({"blocks": (0, 1)}, "at least 1"),
        ({"blocks": (10**9, 10**9)}, "limit"),
        ({"refine": 0}, "refine"),
        ({"refine": 1000}, "limit"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        upscale(isotropic(rough((4, 4))), **arguments)


@pytest.mark.parametrize("suffix", [".grdecl", ".h5"])
@pytest.mark.parametrize("shape", [(4, 6), (4, 6, 8)])
def test_a_written_model_loads_back(shape, suffix, tmp_path):
    live = np.ones(shape)
    live[:2, :2] = 0
    edges = tuple(np.linspace(0, 10 + count, count + 1) for count in shape)
    rock = anisotropic(1e-13 * random_tensors(shape) * live[..., None, None], edges)
    model = upscale(rock, grid(0.1 * live * rough(shape, spread=0.2), edges), np.array(shape) // 2)
    losses = write_model(path := tmp_path / f"model{suffix}", model)
    middles = np.stack(np.meshgrid(*((e[:-1] + e[1:]) / 2 for e in model.edges), indexing="ij"), -1)
    points, dim = middles.reshape(-1, len(shape)), len(shape)
    kept = model.permeability.reshape(-1, dim, dim) * (np.eye(dim) if suffix == ".grdecl" else 1)
    assert_allclose(read_permeability(GridRequest(path), None, None).tensor.at(points), kept, rtol=1e-10)
    porosity = read_grid(GridRequest(path, default_key="PORO"), None, None).grid
    assert_allclose(porosity.at(points), model.porosity.ravel(), rtol=1e-10)
    assert any("only the diagonal" in loss for loss in losses) == (suffix == ".grdecl")


def test_command_on_an_array(tmp_path):
    layers = np.broadcast_to(np.reshape([1.0, 3.0, 10.0, 40.0], (4, 1, 1)), (4, 2, 6))
    np.savez(tmp_path / "rock.npz", kx=layers, phi=layers / 100)
    common = ("upscale", tmp_path / "rock.npz", "--axes", "zyx")
    options = (*common, "--unit", "darcy", "--blocks", 3, 1, 2, "--size", "6 ft", 2, 1, "--output", tmp_path / "out.h5")
    result = json.loads(hmmpetsc(*options, "--json", "--two-sided", "--ranks", 2).stdout)
    assert result["unit"] == "mD" and [block["index"] for block in result["blocks"][:2]] == [[0, 0, 0], [0, 0, 1]]
    top = result["blocks"][1]
    assert_allclose(
        [top[name] for name in ("lower", "permeability", "upper")], [np.diag([2e3, 2e3, 1.5e3])] * 3, atol=1e-8
    )
    assert top["porosity"] == pytest.approx(0.02)
    assert "--overwrite" in hmmpetsc(*options, status=2).stderr
    assert "--unit" in hmmpetsc(*common, status=2).stderr
    assert "13500" in hmmpetsc("upscale", tmp_path / "out.h5").stdout


def test_command_on_a_two_scale_case(tmp_path):
    (tmp_path / "case.toml").write_text(tomli_w.dumps(flows.tables(**two_scale_tables(4, resolution=32))))
    (block,) = json.loads(hmmpetsc("upscale", tmp_path / "case.toml", "--json", "--refine", 2).stdout)["blocks"]
    # At the block's centre the laminae range from 0.3 to 5.7 m², about a mean of 3.
    along, across = 3, np.sqrt(0.3 * 5.7)
    assert block["permeability"][0][0] * MILLIDARCY == pytest.approx((along + across) / 2, rel=0.002)
    assert block["porosity"] == 0.5
