"""Small files for the readers' tests."""

import numpy as np

from hmmpetsc.readers.grids.read import GridRequest, read_grid

MD = 9.869232667160128e-16
# Cell (i, j, k) holds the digits ijk, counted from 1.
DIGITS = np.fromfunction(lambda i, j, k: 100 * i + 10 * j + k + 111, (2, 3, 4))


def listed(array):
    """An (i, j, k) array in GRDECL's order."""
    return " ".join(map(repr, np.asarray(array, dtype=float).ravel("F").tolist()))


def write(folder, text, name="rock.grdecl", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def in_file_order(path, key="PERMX", **options):
    """A 3D grid's numbers as the file has them, indexed (i, j, k)."""
    request = GridRequest(path, key=key, scale=1.0, origin=(0.0, 0.0, 0.0), **options)
    return read_grid(request, None, None).grid.values[:, :, ::-1]
