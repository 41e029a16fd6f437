import h5py
import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, MissingArray, read_grid, read_permeability
from tests.readers.support import DIGITS, MD, in_file_order, listed, write

LOWER, UPPER = np.array([10.0, 20.0, -4.0]), np.array([12.0, 23.0, 0.0])
CELLS = list(np.ndindex(DIGITS.shape))
CENTRES = np.array([(10.5 + i, 20.5 + j, -0.5 - k) for i, j, k in CELLS])


def save(folder, form):
    """The field in one of its forms: the file, and the keys that it needs."""
    path = folder / f"rock.{form.split()[0]}"
    if form == "grdecl":
        return write(folder, f"DIMENS\n2 3 4 /\nPERMX\n{listed(DIGITS)} /"), {}
    if form == "grdecl bare":
        return write(folder, f"PERMX\n{listed(DIGITS)} /", "perm.txt"), {"shape": (2, 3, 4)}
    if form in ("npy", "npy fortran"):
        np.save(path, np.asfortranarray(DIGITS, ">f4") if "fortran" in form else DIGITS)
        return path, {}
    if form == "npz":
        np.savez_compressed(path, a=DIGITS.T, b=DIGITS)
        return path, {"key": "a", "axes": "zyx"}
    if form == "h5":
        with h5py.File(path, "w") as file:
            file["rock/perm"], file["other"] = DIGITS.transpose(1, 2, 0).astype(int), [1]
        return path, {"key": "/rock/perm", "axes": "yzx"}
    text, options = {
        "csv list": (listed(DIGITS).replace(" ", "\n"), {"shape": (2, 3, 4)}),
        "csv column": ("perm\n" + "\n".join(map(str, DIGITS.ravel())), {"shape": (2, 3, 4), "axes": "xyz"}),
        "csv ragged": (listed(DIGITS).replace(" ", "\n", 3), {"shape": (4, 3, 2), "axes": "zyx"}),
        "csv layers": ("".join(f"{a},{b}\n" for a, b in DIGITS.T.reshape(-1, 2)), {"shape": (4, 3, 2), "axes": "zyx"}),
        "csv indices": (
            "i,j,k,perm\n" + "".join(f"{i + 1},{j + 1},{k + 1},{DIGITS[i, j, k]}\n" for i, j, k in CELLS),
            {},
        ),
        "csv centres": (
            "x,y,z,k\n" + "".join(f"{i + 0.5},{j},{-k},{DIGITS[i, j, k]}\n" for i, j, k in CELLS[::-1]),
            {},
        ),
    }[form]
    return write(folder, text, path.name), options


FORMS = ["grdecl", "grdecl bare", "npy", "npy fortran", "npz", "h5"]
FORMS += [f"csv {form}" for form in ("list", "column", "ragged", "layers", "indices", "centres")]


@pytest.mark.parametrize("form", FORMS)
def test_all_formats_agree_when_probed_by_coordinate(tmp_path, form):
    path, options = save(tmp_path, form)
    tensor = read_permeability(GridRequest(path, scale=MD, **options), LOWER, UPPER).tensor
    assert np.allclose(tensor.at(CENTRES) / MD, DIGITS.reshape(-1, 1, 1) * np.eye(3))
    layer = read_permeability(GridRequest(path, scale=1.0, layers=(2, 2), **options), LOWER[:2], UPPER[:2]).tensor
    assert np.array_equal(layer.entries[0][0].values, DIGITS[:, :, 1])


def test_a_section_turns_depth_into_height(tmp_path):
    text = (
        "DIMENS\n2 1 2 /\nFIELD\nDX\n1 3 /\nDY\n4*7 /\nDZV\n1 4 /\nPERMX\n1 2 3 4 /\nPERMY\n4*9 /\nPERMZ\n5 6 7 8 /\n"
    )
    loaded = read_permeability(GridRequest(write(tmp_path, text + "PERMZX\n4*0.5 /")), [0, 0], [1.2192, 1.524])
    assert np.allclose(loaded.tensor.edges, 0.3048 * np.array([[0, 1, 4], [0, 4, 5]]))
    assert np.allclose(loaded.tensor.at(np.array([[0.4, 1.3]]))[0] / MD, [[2, -0.5], [-0.5, 6]])
    assert loaded.thickness == pytest.approx(7 * 0.3048)


def test_own_sizes_must_agree_with_the_box(tmp_path):
    path = write(tmp_path, "DIMENS\n2 2 1 /\nDX\n4*50 /\nDY\n4*50 /\nPORO\n4*0.2 /")
    for upper, message in [([100, 90], "100 m along y, but the mesh has 90 m"), ([30.48, 30.48], "in feet")]:
        with pytest.raises(InputError, match=message):
            read_grid(GridRequest(path, default_key="PORO"), [0, 0], upper)
    placed = read_grid(GridRequest(path, default_key="PORO", origin=(-5, 0), size=(100, 100)), [0, 0], [10, 200])
    assert placed.grid.edges[0].tolist() == [-5, 45, 95]
    assert "only part of the mesh" in placed.notices[0]


def test_dead_cells_are_counted_and_inactive_ones_stay_zero(tmp_path):
    path = write(tmp_path, "DIMENS\n5 1 1 /\nACTNUM\n0 0 3*1 /\nPORO\n-999 0.3 0 0.2 -999 /")
    plain, raised = (read_grid(GridRequest(path, default_key="PORO", minimum=m), None, None) for m in (None, 0.01))
    assert plain.grid.values.ravel().tolist() == [0, 0, 0, 0.2, 0]
    assert raised.grid.values.ravel().tolist() == [0, 0, 0.01, 0.2, 0]
    assert "3 of 5 cells are inactive" in plain.notices[0] and "1 of 5 cells have zero porosity" in plain.notices[1]
    assert "1 of 5 cells were raised" in raised.notices[1]


@pytest.mark.parametrize("shape", [(2, 3), (2, 3, 4), (1, 1, 1)])
def test_an_upscaled_model_loads_as_a_full_tensor(tmp_path, shape):
    dim = len(shape)
    root = np.random.default_rng(1).random((*shape, dim, dim))
    tensors, edges = root @ root.swapaxes(-1, -2), [np.arange(n + 1.0) ** 2 for n in shape]
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.attrs.update(format="hmmpetsc-model", version=1, unit="mD")
        file.update(
            permeability=tensors, porosity=root[..., 0, 0], **{f"edges_{'xyz'[n]}": edges[n] for n in range(dim)}
        )
    points = np.array(list(np.ndindex(shape))) ** 2 + 0.5
    tensor = read_permeability(GridRequest(tmp_path / "model.h5"), None, None).tensor
    assert np.allclose(tensor.at(points) / MD, tensors.reshape(-1, dim, dim))
    porosity = read_grid(GridRequest(tmp_path / "model.h5", default_key="PORO"), np.zeros(dim), np.square(shape)).grid
    assert np.array_equal(porosity.at(points), root[..., 0, 0].ravel())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": None}, "which unit"),
        ({"axes": "xy"}, "does not fit 3 axes"),
        ({"shape": (4, 3, 2)}, r"has shape \[2, 3, 4\]"),
        ({"shape": (5, 5)}, "holds 24 values, but .* needs 25"),
        ({"layers": (0, 2)}, "from 1 to 4"),
        ({"size": (1.0, 1.0)}, "the mesh is 2D"),
        ({"key": "kx"}, "there is no kx"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_permeability(GridRequest(save(tmp_path, "npy")[0], **{"scale": MD, **options}), None, None)


def test_one_property_never_stands_in_for_another(tmp_path):
    with pytest.raises(MissingArray, match="there is no PORO; the file holds PERMX"):
        read_grid(GridRequest(save(tmp_path, "grdecl")[0], default_key="PORO"), LOWER, UPPER)
    with pytest.raises(InputError, match="percent"):
        read_grid(GridRequest(save(tmp_path, "npy")[0], default_key="PORO"), LOWER, UPPER)


@pytest.mark.parametrize("form", ["npy", "npz", "h5"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    path, options = save(tmp_path, form)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        read_permeability(GridRequest(path, scale=MD, **options), LOWER, UPPER)


def test_headers_are_checked_before_any_data_are_read(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    with pytest.raises(InputError, match="type object"):
        in_file_order(tmp_path / "objects.npy", None)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("k", (10**4,) * 3, "f8", chunks=(8, 8, 8))
    with pytest.raises(InputError, match="past the limit"):
        in_file_order(tmp_path / "huge.h5", None)


def test_a_cache_parses_a_file_once(tmp_path):
    path, cache = write(tmp_path, "DIMENS\n2 1 1 /\nPERMX\n1 2 /\nPORO\n0.1 0.2 /"), {}
    first = read_grid(GridRequest(path, "PERMX", "PERMX"), None, None, cache=cache)
    path.unlink()
    assert read_grid(GridRequest(path, "PERMX", "PERMY"), None, None, cache=cache).grid is first.grid
    assert read_grid(GridRequest(path, "PORO"), None, None, cache=cache).grid.values.ravel().tolist() == [0.1, 0.2]


@pytest.mark.parametrize("mode", ["r", "r+", "w"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_an_hdf5_file_that_the_program_holds_open_is_read_and_stays_open(tmp_path, mode, locking):
    path = tmp_path / "rock.h5"
    with h5py.File(path, "w") as file:
        file["perm"] = DIGITS
    with h5py.File(path, mode, locking=locking, libver="latest") as file:
        if mode == "w":
            file["perm"] = DIGITS
        assert np.array_equal(in_file_order(path, "perm"), DIGITS)
        assert np.array_equal(file["perm"], DIGITS)


@pytest.mark.parametrize("form", ["perm (darcy)\n2\n3", "perm_darcy\n2\n3", "x,k\nm,[D]\n0,2\n1,3", "attribute"])
def test_the_unit_that_a_file_states_is_used_and_never_overridden(tmp_path, form):
    path = write(tmp_path, form, "rock.txt")
    if form == "attribute":
        with h5py.File(path, "w") as file:
            file["perm"] = [2, 4]
            file["perm"].attrs.update(units="darcy", scale_factor=0.5, add_offset=1)
    options = {"default_key": "PERMX"} | ({} if form.startswith("x") else {"shape": (2, 1)})
    for scale in (None, 1000 * MD):
        grid = read_grid(GridRequest(path, scale=scale, **options), None, None).grid
        assert grid.values.ravel() / MD == pytest.approx([2000, 3000])
    with pytest.raises(InputError, match="but `unit` says otherwise"):
        read_grid(GridRequest(path, scale=MD, **options), None, None)


def test_a_unit_that_contradicts_an_upscaled_model_is_refused(tmp_path):
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.attrs.update(format="hmmpetsc-model", version=1, unit="mD")
        file.update(permeability=np.eye(2)[None, None], edges_x=[0, 1], edges_y=[0, 1])
    with pytest.raises(InputError, match="is in 'mD', but `unit` says otherwise"):
        read_permeability(GridRequest(tmp_path / "model.h5", scale=1000 * MD), None, None)


def test_a_block_of_numbers_never_shrinks_in_silence(tmp_path):
    def notices(text):
        request = GridRequest(write(tmp_path, text, "rock.csv"), scale=1.0, axes="yx")
        return " ".join(read_grid(request, None, None).notices)

    assert notices("1,2,3\n\n4,5,6\n") == ""
    assert "leaves 2 rows of 2 values" in notices("1,2,\n4,5,\n")
    assert "leaves 2 rows of 3 values" in notices("1,2,3\n,,\n4,5,6\n")
    with pytest.raises(InputError, match="no finite value in 2 of 6 cells"):
        notices("1,2,nan\n4,5,nan\n")
