"""ESRI rasters and GSLIB files, probed by coordinate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from tests.readers.support import DIGITS, MD, listed, write

RASTER = "ncols 3\nnrows 2\nxllcorner 500\nyllcorner 7000\ncellsize 10\nNODATA_value -1\n1.5 2 3\n4 -1 6\n"
FROM_THE_SOUTH = [[4, 1.5], [0, 2], [6, 3]]
LOWER, UPPER = (500, 7000), (530, 7020)


def load(folder, text, lower=LOWER, upper=UPPER, encoding="utf-8", **options):
    request = GridRequest(write(folder, text, "rock.txt", encoding), default_key="PERMX", **{"scale": 1.0} | options)
    return read_grid(request, lower, upper)


@pytest.mark.parametrize(
    "text",
    [
        RASTER,
        RASTER.upper().replace("\n", "\r\n"),
        RASTER.replace("corner 500", "center 505").replace("corner 7000", "center 7005"),
        RASTER.replace("cellsize 10", "dx\t10\n  dy 1e1"),
        RASTER.replace("NODATA_value -1\n", "").replace("-1", "-9999"),
        RASTER.replace("-1", "nan"),
        RASTER.replace("-1", "-3.4028234663852886e+38", 1).replace("-1", "-3.402823e38"),
        RASTER.replace("1.5", "1,5").replace("500", "500,0"),
        RASTER.replace(" ", ","),
        RASTER.replace(" 3\n4 ", "\n3 4\n\n"),
    ],
)
def test_a_raster_as_programs_write_it_has_its_first_row_in_the_north(tmp_path, text):
    loaded = load(tmp_path, text, encoding="utf-16")
    assert loaded.grid.values.tolist() == FROM_THE_SOUTH
    assert [edges.tolist() for edges in loaded.grid.edges] == [[500, 510, 520, 530], [7000, 7010, 7020]]
    assert len(loaded.notices) == 1 and "1 of 6 cells are inactive" in loaded.notices[0]


def test_a_raster_keeps_its_place_unless_it_is_told_otherwise(tmp_path):
    def at(point, lower, upper, **options):
        loaded = load(tmp_path, RASTER, lower, upper, **options)
        return loaded.grid.at(np.array([point]))[0], " ".join(loaded.notices)

    assert at((521, 7011), (520, 7010), UPPER)[0] == 3
    assert at((521, 7011, 4), (520, 7010, 0), (*UPPER, 5))[0] == 3
    assert at((521, 7011), LOWER, UPPER, axes="zx")[0] == 3
    assert at((1, 1), (0, 0), (10, 10), origin=(-20, 0))[0] == 6
    value, notices = at((1, 1), (0, 0), (30, 20))
    assert value == 4 and "moved onto the mesh" in notices
    value, notices = at((2.5, 0.5), (0, 0), (3, 2), size=(3, 2))
    assert value == 6 and "own cell sizes and place are not used" in notices
    with pytest.raises(InputError, match=r"spans \(500, 7000\) to \(530, 7020\) m, but the mesh \(505, 7000\)"):
        load(tmp_path, RASTER, (505, 7000), (535, 7020))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RASTER + "7", "holds 7 values, but ncols and nrows need 6"),
        (RASTER.replace("cellsize 10\n", ""), "cellsize or dx"),
        (RASTER.replace("cellsize", "celsize"), "line 5: 'celsize 10'"),
        (RASTER.replace("4 -1", "4 x"), "line 8: '4 x 6'"),
        (RASTER.replace("ncols 3", "ncols 2000000000"), "past the limit"),
        ("north: 20\nsouth: 0\neast: 30\nwest: 0\nrows: 2\ncols: 3\n1 2 3\n4 5 6", "GRASS"),
    ],
)
def test_a_faulty_raster_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def gslib(title, after_count="", **variables):
    """Each variable is indexed [x, y, z], with z up."""
    rows = zip(*(listed(array).split() for array in variables.values()), strict=True)
    return "\n".join([title, f"{len(variables)}{after_count}", *variables, *map(" ".join, rows)]) + "\n"


@pytest.mark.parametrize(
    ("title", "after_count", "options"),
    [
        ("2 3 4", "", {}),
        ("grid 7 (2x3x4)", "", {}),
        ("run 1 / 2 of the model, nx = 2, ny = 3, nz = 4", "", {}),
        ("Training image 2 3 4", "", {}),
        ("2 3 4 5.0 5.0 1.0 0.0 0.0 0.0", "", {}),
        ("2 3 4 2.5 2.5 0.5 5 5 1", "", {}),
        ("SGSIM realizations", "   2 3 4", {}),
        ("", " 2 3 4 0.25E+01 2.5 0.5 5 5 1 1", {}),
        ("Survey 2019 12", "", {"shape": (2, 3, 4)}),
    ],
)
def test_a_gslib_grid_runs_along_x_first_and_upward_last(tmp_path, title, after_count, options):
    text = gslib(title, after_count, poro=DIGITS / 1000, Permeability=DIGITS)
    loaded = load(tmp_path, text, (0, 0, 0), (10, 15, 4), **options)
    assert np.array_equal(loaded.grid.values, DIGITS) and not loaded.notices
    porosity = read_grid(GridRequest(tmp_path / "rock.txt", default_key="PORO", **options), (0, 0, 0), (10, 15, 4))
    assert np.array_equal(porosity.grid.values, DIGITS / 1000)


def test_gslib_gives_cell_sizes_a_place_a_tensor_and_its_unit(tmp_path):
    text = gslib("rock", " 2 3 4 105 5 -3.5 10 10 1", **{"kx (mD)": DIGITS, "kz [darcy]": DIGITS})
    request = GridRequest(write(tmp_path, text, "rock.out"), layers=(1, 2))
    tensor = read_permeability(request, None, None).tensor
    assert [edges.tolist() for edges in tensor.edges] == [[100, 110, 120], [0, 10, 20, 30], [-2, -1, 0]]
    assert np.diag(tensor.at(np.array([[111, 1, -0.1]]))[0]) / MD == pytest.approx([214, 214, 214000])


def test_a_realisation_must_be_chosen_and_missing_values_are_inactive(tmp_path):
    text = "2 2 1\n1\nperm\n1\n2\n3\n4\n5\n-9966699\n-1e21\n8\n"
    with pytest.raises(InputError, match="holds perm:1, perm:2"):
        load(tmp_path, text)
    assert load(tmp_path, text, key="perm:2").grid.values.tolist() == [[5, 0], [0, 8]]


def test_gslib_rows_may_give_their_places(tmp_path):
    text = "points\n3\nX\nY\nperm__real0\n15 5 2\n5 5 1\n5 15 3\n15 15 4\n"
    assert load(tmp_path, text, (0, 0), (20, 20)).grid.values.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("title", "options", "message"),
    [
        ("2 3 5", {}, "24 rows, but its head says 2 × 3 × 5"),
        ("rock", {}, "Give `shape`"),
        ("2 3 4", {"shape": (4, 3, 2)}, "its head says 2 × 3 × 4"),
        ("2 3 4", {"axes": "xyz"}, "Leave out `axes`"),
    ],
)
def test_a_gslib_shape_that_does_not_fit_is_refused(tmp_path, title, options, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, gslib(title, perm=DIGITS), None, None, **options)


@given(st.sampled_from([RASTER, gslib("2 3 4", " 2 3 4 1 1 1 2 2 2", a=DIGITS, k=DIGITS)]), st.data())
def test_a_damaged_file_is_read_or_refused_without_a_traceback(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, 90))
    inserted = data.draw(st.sampled_from(["", "\n", "0", "-", "x", ",", " nan ", "1e999"]))
    damaged = text[:start] + inserted + text[start + data.draw(st.integers(0, 12)) :]
    try:
        loaded = load(tmp_path_factory.getbasetemp(), damaged, None, None)
    except InputError as error:
        assert "rock.txt" in str(error)
    else:
        assert np.isfinite(loaded.grid.values).all()
