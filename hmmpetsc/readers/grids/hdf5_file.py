"""Grids in HDF5: any numeric dataset, and the model that `hmmpetsc upscale` writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations_with_replacement
from pathlib import Path

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.hdf5_reading import open_for_reading
from hmmpetsc.errors import InputError
from hmmpetsc.model.upscaled import FORMAT_NAME, FORMAT_VERSION
from hmmpetsc.readers.grids.array_file import ArrayFile, check_array_header, refused_if_damaged
from hmmpetsc.readers.grids.stated_units import with_stated_unit
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, StoredArray, Voxels


def open_hdf5(path: Path) -> GridFile:
    """Open an HDF5 file as an upscaled model if it is one, and else as plain arrays."""
    with _opened(path) as file:
        is_model = _text_attribute(file, "format") == FORMAT_NAME
    return ModelFile(path) if is_model else Hdf5File(path)


class Hdf5File(ArrayFile):
    """Any HDF5 file. Each dataset that has at least one axis is an array, named by its path."""

    def __init__(self, path: Path) -> None:
        self.path = path
        names = []

        def collect(name: str | bytes, item: h5py.HLObject) -> None:
            # h5py gives a name as bytes if it is not UTF-8. No key can match such a name.
            if getattr(item, "shape", None) and isinstance(name, str):
                names.append(name)

        with _opened(path) as file:
            file.visititems(collect)
        self.names = tuple(names)

    def stored_array(self, name: str) -> StoredArray:
        with _opened(self.path) as file:
            dataset = file[name]
            check_array_header(dataset.shape, dataset.dtype, f"{self.path}: {name}")
            return _unpacked(dataset)

    def stated_unit(self, name: str) -> str:
        with _opened(self.path) as file:
            return _text_attribute(file[name], "units") or _text_attribute(file[name], "unit")


class ModelFile:
    """An upscaled model, as a `GridFile` that offers the tensor entry by entry: PERMXX, PERMXY, and so on.

    The file's arrays are indexed x, y and perhaps z, with the last axis pointing up. Its datasets are

        permeability              (nx, ny[, nz], d, d), in mD
        porosity                  (nx, ny[, nz]); it may be absent
        edges_x, edges_y, ...     (nx + 1,), (ny + 1,), ..., in m
    """

    def __init__(self, path: Path) -> None:
        with _opened(path) as file:
            if file.attrs.get("version") != FORMAT_VERSION or _text_attribute(file, "unit") != "mD":
                raise InputError(f"{path}: only models of version {FORMAT_VERSION}, in mD, are read. Upscale again.")
        datasets = Hdf5File(path)
        self._arrays = _permeability_entries(datasets)
        self._dim = self._arrays["PERMXX"].ndim
        if "porosity" in datasets.names:
            self._arrays["porosity"] = datasets.stored_array("porosity")
        self._widths = [_cell_widths(datasets, letter) for letter in "xyz"[: self._dim]]
        self.names = tuple(self._arrays)

        shape = tuple(len(widths) for widths in self._widths)
        arrays_fit = all(array.shape == shape for array in self._arrays.values())
        all_widths = np.concatenate(self._widths)
        edges_rise = np.all((all_widths > 0) & np.isfinite(all_widths))
        if not (arrays_fit and edges_rise):
            raise InputError(f"{path}: the edges, the porosity and the permeability do not fit. Upscale again.")

    def read(self, name: str, request: GridRequest) -> Voxels:
        """An entry of the tensor, or the porosity, with the model's cell sizes."""
        if request.shape is not None or request.axes is not None:
            raise InputError(f"{request.path}: a model knows its own shape. Leave out `shape` and `axes`.")
        values = self._arrays[name]
        if self._dim == 2:
            voxels = Voxels(values[..., np.newaxis], widths=(*self._widths, None), dim=2)
        else:
            # Voxels count their layers from the top.
            dx, dy, dz = self._widths
            voxels = Voxels(values[..., ::-1], widths=(dx, dy, dz[::-1]), dim=3)
        return with_stated_unit(voxels, name, "mD" if name.startswith("PERM") else "fraction", request)


def _permeability_entries(model: Hdf5File) -> dict[str, StoredArray]:
    """The upper triangle of a model's tensor, by name."""
    tensors = model.stored_array("permeability")
    dim = tensors.ndim - 2
    if dim not in (2, 3) or tensors.shape[dim:] != (dim, dim):
        raise InputError(
            f"{model.path}: permeability has shape {tensors.shape}, not (nx, ny[, nz], d, d). Upscale again."
        )
    entries = {}
    for row, column in combinations_with_replacement(range(dim), 2):
        entries["PERM" + "XYZ"[row] + "XYZ"[column]] = tensors[..., row, column]
    return entries


def _cell_widths(model: Hdf5File, axis_letter: str) -> Floats:
    edges = model.stored_array(f"edges_{axis_letter}")
    return np.diff(edges.ravel().astype(float))


def _unpacked(dataset: h5py.Dataset) -> StoredArray:
    """The dataset's values. netCDF may pack them as integers, with a factor and an offset in its attributes."""
    stored = np.asarray(dataset)
    factor = np.ravel(dataset.attrs.get("scale_factor", 1))[0]
    offset = np.ravel(dataset.attrs.get("add_offset", 0))[0]
    if factor == 1 and offset == 0:
        return stored
    is_missing = np.isin(stored, dataset.attrs.get("_FillValue", ()))
    return np.where(is_missing, np.nan, float(factor) * stored + float(offset))


def _text_attribute(item: h5py.HLObject, name: str) -> str:
    """It is empty if the file or the dataset has no such attribute."""
    attribute = item.attrs.get(name, "")
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    fault = "the HDF5 file is damaged, or another program is still writing it"
    with refused_if_damaged(path, fault), open_for_reading(path) as file:
        yield file
