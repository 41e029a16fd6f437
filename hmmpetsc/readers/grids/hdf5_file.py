"""Grids in HDF5: any numeric dataset, and the model that `hmmpetsc upscale` writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, Voxels, check_numeric

_MODEL_FORMAT, _MODEL_VERSION = "hmmpetsc-model", 1


def open_hdf5(path: Path) -> GridFile:
    with _opened(path) as file:
        is_model = _text(file.attrs.get("format")) == _MODEL_FORMAT
    return ModelFile(path) if is_model else Hdf5File(path)


class Hdf5File(ArrayFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        names: list[str] = []
        with _opened(path) as file:
            file.visititems(lambda name, item: names.append(name) if getattr(item, "shape", None) else None)
        self.names = tuple(name for name in names if isinstance(name, str))

    def array(self, name: str) -> NDArray[Any]:
        with _opened(self.path) as file:
            check_numeric(file[name].shape, file[name].dtype, f"{self.path}: {name}")
            return np.asarray(file[name])


class ModelFile:
    """Arrays indexed x, y[, z] with the last axis up. The tensor is offered entry by entry, as PERMXX, PERMXY, ..."""

    def __init__(self, path: Path) -> None:
        with _opened(path) as file:
            if file.attrs.get("version") != _MODEL_VERSION or _text(file.attrs.get("unit")) != "mD":
                raise InputError(f"{path}: only models of version {_MODEL_VERSION}, in mD, are read. Upscale again.")
        source = Hdf5File(path)
        tensor = source.array("permeability")
        self.dim = dim = tensor.ndim - 2
        if dim not in (2, 3) or tensor.shape[dim:] != (dim, dim):
            raise InputError(f"{path}: permeability has shape {tensor.shape}, not (nx, ny[, nz], d, d). Upscale again.")
        self.arrays = {f"PERM{'XYZ'[i]}{'XYZ'[j]}": tensor[..., i, j] for i in range(dim) for j in range(i, dim)}
        if "porosity" in source.names:
            self.arrays["porosity"] = source.array("porosity")
        self.widths = [np.diff(source.array(f"edges_{axis}").ravel().astype(float)) for axis in "xyz"[:dim]]
        shapes = {array.shape for array in self.arrays.values()} | {tuple(map(len, self.widths))}
        if len(shapes) > 1 or not all(np.all((widths > 0) & np.isfinite(widths)) for widths in self.widths):
            raise InputError(f"{path}: the edges, the porosity and the permeability do not fit. Upscale again.")
        self.names = tuple(self.arrays)

    def read(self, name: str, request: GridRequest) -> Voxels:
        if request.shape is not None or request.axes is not None:
            raise InputError(f"{request.path}: a model knows its own shape. Leave out `shape` and `axes`.")
        values, scale = self.arrays[name], MILLIDARCY if name.startswith("PERM") else 1.0
        if self.dim == 2:
            return Voxels(values[..., None], widths=(*self.widths, None), scale=scale, dim=2)
        return Voxels(values[..., ::-1], widths=(*self.widths[:2], self.widths[2][::-1]), scale=scale, dim=3)


def _text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py maps the library's errors to many built-in kinds.
        raise InputError(f"{path}: the HDF5 file is damaged or incomplete ({error}). Save it again.") from None
