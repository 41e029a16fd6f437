"""Writing an upscaled model to a file that a case can load: HDF5, or GRDECL, which other simulators read too."""

from pathlib import Path

from hmmpetsc.core.files import replacing
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.upscaled import FORMAT_NAME, FORMAT_VERSION, UpscaledModel
from hmmpetsc.results.grdecl import grdecl_losses, write_grdecl

_GRDECL_SUFFIXES = (".grdecl", ".inc")
_HDF5_SUFFIXES = (".h5", ".hdf5")


def check_model_path(path: Path) -> None:
    """Raise InputError unless the path names a file of a known format in a folder that exists."""
    if path.suffix.lower() not in _GRDECL_SUFFIXES + _HDF5_SUFFIXES:
        raise InputError(f"{path}: the name does not say which format to write. End it in .grdecl or .h5")
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first")


def write_model(path: Path, model: UpscaledModel, thickness: float = 1.0) -> list[str]:
    """Write an upscaled model, and replace the file if it exists. Call it on one rank.

    Parameters:
        path        its suffix chooses the format: .grdecl or .inc for GRDECL, and .h5 or .hdf5 for HDF5
        model       what `hmmpetsc.cell.upscale.upscale` returns
        thickness   in m: that of a 2D model, which GRDECL holds as a grid that is one cell thick

    Returns a sentence for each thing that the file lacks. HDF5 holds the whole model, so for it there are none.
    """
    check_model_path(path)
    is_hdf5 = path.suffix.lower() in _HDF5_SUFFIXES
    with replacing(path) as temporary:
        if is_hdf5:
            write_hdf5(temporary, model)
        else:
            write_grdecl(temporary, model, thickness)
    if is_hdf5:
        return []
    return [f"{path}: {loss}" for loss in grdecl_losses(model)]


def write_hdf5(path: Path, model: UpscaledModel) -> None:
    # Writing GRDECL need not wait for this import.
    import h5py

    with h5py.File(path, "w") as file:
        file.attrs.update(format=FORMAT_NAME, version=FORMAT_VERSION, unit="mD")
        file["permeability"] = model.permeability / MILLIDARCY
        file["lower"] = model.lower / MILLIDARCY
        file["upper"] = model.upper / MILLIDARCY
        if model.porosity is not None:
            file["porosity"] = model.porosity
        for axis_name, edges in zip("xyz", model.edges, strict=False):
            file[f"edges_{axis_name}"] = edges
