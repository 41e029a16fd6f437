"""Upscaling a file whose active cells end within blocks, and writing the model with the file's own directions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hmmpetsc.cell.upscale import upscale
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant
from hmmpetsc.model.formula import Formula
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.readers.eclipse.grdecl import GrdeclFile
from hmmpetsc.readers.grids.read import GridRequest, read_permeability
from hmmpetsc.results.model import write_model
from hmmpetsc.tasks.upscale import UpscaleOptions, upscale_file
from tests.cell.rocks import formula, isotropic
from tests.readers.support import DIGITS, listed, write


def upscaled(folder, active, blocks, permeability=100.0, **options):
    """The outcome, and the diagonal of each block in mD, for a layer of cells of 1 m with a porosity of 0.2."""
    nx, ny = active.shape
    arrays = {
        "PERMX": np.broadcast_to(permeability, active.shape),
        "PORO": np.full(active.shape, 0.2),
        "ACTNUM": active,
    }
    text = f"DIMENS\n{nx} {ny} 1 /\n" + "".join(f"{name}\n{listed(values)} /\n" for name, values in arrays.items())
    outcome = upscale_file(GridRequest(write(folder, text)), UpscaleOptions(blocks, **options), MPI.COMM_SELF)
    return outcome, np.diagonal(outcome.model.permeability, axis1=-2, axis2=-1) / MILLIDARCY


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
def test_an_edge_block_has_the_means_of_its_active_cells(tmp_path, boundary):
    active = np.ones((8, 4))
    active[0] = 0
    columns = np.array([1.0, 10, 40, 40, 5, 5, 5, 5])[:, None]
    outcome, diagonal = upscaled(tmp_path, active, (2, 1), columns, boundary=boundary, two_sided=True)
    assert_allclose(diagonal[:, 0, 0], [3 / (1 / 10 + 2 / 40), 5])
    if boundary == "periodic":
        # Along y, three of the block's four columns carry the flow.
        assert_allclose(diagonal[:, 0, 1], [90 / 4, 5])
    assert_allclose(outcome.model.porosity[:, 0], [0.15, 0.2])


@pytest.mark.parametrize("blocks", [(4, 4), (5, 7)])
def test_no_block_of_a_round_field_is_closed(tmp_path, blocks):
    i, j = np.indices((24, 24))
    outcome, diagonal = upscaled(tmp_path, np.hypot(i - 11.5, j - 11.5) < 11, blocks)
    share = outcome.model.porosity[..., None] / 0.2
    assert np.all((diagonal >= 100 * share - 1e-9) & (diagonal <= 100 + 1e-9))
    assert np.array_equal(diagonal > 0, np.broadcast_to(share > 0, diagonal.shape))
    assert not any("pass no flow" in notice for notice in outcome.notices)


@pytest.mark.parametrize("wall", [4, 5, 7])
def test_a_wall_that_ends_at_the_outline_still_seals(tmp_path, wall):
    i, j = np.indices((12, 12))
    outcome, diagonal = upscaled(tmp_path, (j <= i + 1) & (i != wall), (3, 3))
    assert not diagonal[1, :2, 0].any()
    assert diagonal[2, :, 0].all() and diagonal[1, 0, 1] == pytest.approx(75)
    assert any("pass no flow along some axis" in notice for notice in outcome.notices)


def arrays_in_file_order(path):
    voxels = GrdeclFile(path).read("PERMX", GridRequest(path))
    return voxels.values, voxels.backward, voxels.top_depth, [np.sum(widths) for widths in voxels.widths]


@pytest.mark.parametrize("steps", list(product([1, -1], repeat=3)))
def test_a_written_grid_keeps_the_directions_and_the_depth_of_its_source(tmp_path, steps):
    x, y, depth = (np.arange(count + 1.0)[::step] for count, step in zip(DIGITS.shape, steps, strict=True))
    coord = " ".join(f"{a} {b} 0 {a} {b} 9" for b in y for a in x)
    zcorn = listed((700 + depth).repeat(2)[1:-1].repeat(24))
    fine = write(tmp_path, f"DIMENS\n2 3 4 /\nCOORD\n{coord} /\nZCORN\n{zcorn} /\nPERMX\n{listed(DIGITS)} /")
    upscale_file(GridRequest(fine), UpscaleOptions(DIGITS.shape, output=tmp_path / "out.grdecl"), MPI.COMM_SELF)
    values, backward, top_depth, lengths = arrays_in_file_order(tmp_path / "out.grdecl")
    assert_allclose(values, DIGITS)
    assert (backward, top_depth, lengths) == ((steps[0] < 0, steps[1] < 0, steps[2] > 0), 700, [2, 3, 4])


def test_a_section_is_written_as_a_section(tmp_path):
    fine = write(tmp_path, "DIMENS\n2 1 2 /\nDYV\n7 /\nPERMX\n1 2 3 4 /\nPERMZ\n4*9 /")
    write_model(
        path := tmp_path / "out.grdecl",
        upscale(read_permeability(GridRequest(fine), None, None).tensor, None, (2, 2)),
        7,
    )
    values, _, top_depth, lengths = arrays_in_file_order(path)
    assert_allclose(values.ravel("F"), [1, 2, 3, 4])
    assert (values.shape, top_depth, lengths) == ((2, 1, 2), 0, [2, 7, 2])
    assert_allclose(GrdeclFile(path).read("PERMZ", GridRequest(path)).values, 9)


@pytest.mark.parametrize("top", [-30.0, 30.0])
def test_a_model_is_written_at_its_own_height(tmp_path, top):
    edges = (np.arange(2.0), np.arange(2.0), np.array([top - 5, top]))
    write_model(tmp_path / "out.grdecl", upscale(isotropic(np.ones((1, 1, 1)), edges)))
    assert arrays_in_file_order(tmp_path / "out.grdecl")[2] == -top


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resolution": -3}, "resolution: give a whole number"),
        ({"resolution": 2.5}, "resolution: give a whole number"),
        ({"refine": 1.5}, "refine: give a whole number"),
        ({"blocks": (1.5, 2)}, "blocks: .* whole"),
        ({"porosity": Formula("x - 0.5")}, "^porosity: near .* negative or not finite"),
        ({"porosity": Constant(-0.1)}, "^porosity: it is negative"),
    ],
)
def test_an_argument_is_never_rounded_into_range(arguments, message):
    with pytest.raises(InputError, match=message):
        upscale(formula("1 + X"), box=(np.zeros(2), np.ones(2)), **arguments)
