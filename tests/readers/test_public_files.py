"""Files from other projects, against values that are printed in them or come from another copy of the data."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from hmmpetsc.readers.saturation_tables import read_capillary_pressure, read_relative_permeability
from tests.readers.support import MD, in_file_order, write
from tests.support import DATA, needs_data

pytestmark = needs_data
ECLIPSE, SPE10, SPE11, UPSCALING = (DATA / "data" / name for name in ("eclipse", "spe10", "spe11", "upscaling"))


@pytest.mark.parametrize(("name", "layers"), [("top6", (1, 6)), *((f"layer{n:02}", (n, n)) for n in (1, 10, 36, 85))])
def test_spe10_text_equals_its_numpy_copy(name, layers):
    upper = 0.3048 * np.array([1200, 2200, 12])[: 3 if name == "top6" else 2]
    tensor = read_permeability(GridRequest(SPE10 / f"{name}.grdecl"), 0 * upper, upper).tensor
    for axis, key in enumerate(["kx", "kx", "kz"][: len(upper)]):
        request = GridRequest(SPE10 / "model2.npz", key, scale=MD, axes="zyx", layers=layers)
        assert np.allclose(tensor.entries[axis][axis].values, read_grid(request, 0 * upper, upper).grid.values, 1e-5, 0)


def test_spe10_zero_porosity_is_counted():
    loaded = read_grid(GridRequest(SPE10 / "model2.npz", default_key="PORO", axes="zyx"), None, None)
    assert "27,579 of 1,122,000 cells have zero porosity" in loaded.notices[0]


def test_spe10_deck_needs_its_includes_for_the_rock_but_not_for_the_curves(tmp_path):
    deck = ECLIPSE / "SPE10_MODEL2.DATA"
    with pytest.raises(InputError, match="SPE10MODEL2_TOPS.INC"):
        read_permeability(GridRequest(deck), None, None)
    curves = read_relative_permeability(deck)
    assert np.allclose(curves.wetting, ((np.array(curves.saturation) - 0.2) / 0.6) ** 2, atol=1e-4)
    (tmp_path / deck.name).write_bytes(deck.read_bytes())
    for name, text in [("TOPS", "TOPS\n13200*12000 /"), ("PHI", "PORO\n1122000*0.2 /"), ("PERM", "")]:
        write(tmp_path, text, f"SPE10MODEL2_{name}.INC")
    grid = read_grid(GridRequest(tmp_path / deck.name, "PORO"), None, None).grid
    assert [edges[-1] / 0.3048 for edges in grid.edges] == pytest.approx([1200, 2200, 170])


def test_spe9():
    path = ECLIPSE / "SPE9_PERMVALUES.DATA"
    with pytest.raises(InputError, match="shape = .* 9,000 values"):
        in_file_order(path)
    x, y, z = (in_file_order(path, f"PERM{axis}", shape=(24, 25, 15)) for axis in "XYZ")
    assert (x[0, 0, 0], x[1, 0, 0], x[0, 1, 0]) == (49.29276, 162.25308, 59.36459)
    assert np.array_equal(x, y) and np.allclose(z, 0.01 * x)


def test_boxtest():
    path = ECLIPSE / "BOXTEST1"
    regions, net = np.full((10, 10, 10), 4), np.ones((10, 10, 10))
    regions[:2, :2, :2] = 40
    net[:, :5, :5], net[:, 5:, :2] = (8.5, 4, 2, 0.5, 1.5), (5, 4)
    assert np.array_equal(in_file_order(path, "FIPNUM"), regions)
    assert np.array_equal(in_file_order(path, "NTG"), net)
    assert np.array_equal(in_file_order(path, "EQLNUM")[3, 4], 77 + 2 * np.arange(10))
    for key, cause in [("PERMX", "MULTX"), ("PORO", "NTG")]:
        with pytest.raises(InputError, match=cause):
            in_file_order(path, key)


@pytest.mark.parametrize("table", [1, 2])
def test_norne(table):
    curves = read_relative_permeability(ECLIPSE / "SCAL_NORNE.INC", table)
    assert (len(curves.saturation), curves.wetting[-1], curves.nonwetting[1]) == (22, 0.5, 0.999)
    assert read_capillary_pressure(ECLIPSE / "SCAL_NORNE.INC", table, 1e5).pressure[0] == pytest.approx(375633)


def test_spe11_deck_equals_its_numpy_copy(tmp_path):
    parts = (SPE11 / f"SPE11A_{part}_ECLIPSE_OCT23.GRDECL" for part in ("GRID", "PROPS", "SATNUM"))
    deck, box = write(tmp_path, "".join(f"INCLUDE\n'{part}' /\n" for part in parts)), ([0, 0], [2.8, 1.2])
    facies = read_grid(GridRequest(deck, default_key="SATNUM"), *box).grid
    copy = read_grid(GridRequest(SPE11 / "spe11a_facies.npy", axes="zx"), *box).grid
    assert np.mean(facies.values == copy.values) > 0.95
    assert facies.at(np.array([[0.01, 1.19], [0.01, 0.001]])).tolist() == [1, 7]
    seal = read_permeability(GridRequest(deck), *box).tensor.entries[1][1].values[facies.values == 1]
    assert np.allclose(seal, 4e-11, 1e-4, 0)


def test_upscaling_examples():
    assert in_file_order(UPSCALING / "EightCells.grdecl").ravel("F").tolist() == [19, 2, 25, 20, 5, 4, 2, 7]
    tensor = read_permeability(GridRequest(UPSCALING / "27cellsAniso.grdecl"), np.zeros(3), np.ones(3)).tensor
    assert np.allclose(tensor.at(np.array([[0.5, 0.1, 0.9]]))[0] / MD, np.diag([22820.4, 22820.4, 8.55438]))
    with pytest.raises(InputError, match="true corner-point grid"):
        in_file_order(UPSCALING / "Hummocky.grdecl")
