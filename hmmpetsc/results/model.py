"""An upscaled model as a file that loads back in: GRDECL, which Eclipse-style simulators read too, or HDF5."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.files import partial, removed_on_failure
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.model.upscaled import UpscaledModel

GRDECL_SUFFIXES, HDF5_SUFFIXES = (".grdecl", ".inc"), (".h5", ".hdf5")


def check_model_path(path: Path) -> None:
    if path.suffix.lower() not in GRDECL_SUFFIXES + HDF5_SUFFIXES:
        raise InputError(f"{path}: the name does not say which format to write. End it in .grdecl or .h5")
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first")


def write_model(path: Path, model: UpscaledModel, thickness: float = 1.0) -> list[str]:
    """Call on one rank. Returns what the format could not hold. `thickness` is that of a 2D model, in metres."""
    check_model_path(path)
    is_whole = path.suffix.lower() in HDF5_SUFFIXES
    with removed_on_failure(partial(path)):
        if is_whole:
            _write_hdf5(partial(path), model)
        else:
            with partial(path).open("w") as file:
                file.writelines(f"{line}\n" for line in _grdecl(model, thickness))
        partial(path).replace(path)
    return [] if is_whole else [f"{path}: {loss}" for loss in _losses(model)]


def _write_hdf5(path: Path, model: UpscaledModel) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.attrs.update(format="hmmpetsc-model", version=1, unit="mD")
        for name in ("permeability", "lower", "upper"):
            file[name] = getattr(model, name) / MILLIDARCY
        if model.porosity is not None:
            file["porosity"] = model.porosity
        for axis, edges in zip("xyz", model.edges, strict=False):
            file[f"edges_{axis}"] = edges


def _losses(model: UpscaledModel) -> Iterator[str]:
    diagonal = np.sqrt(np.diagonal(model.permeability, axis1=-2, axis2=-1))
    scale = diagonal[..., :, None] * diagonal[..., None, :]
    dropped = np.triu(np.abs(model.permeability) / np.where(scale > 0, scale, 1.0), 1).max()
    if dropped > 1e-6:
        yield (
            f"GRDECL holds only the diagonal of each tensor. The largest entry left out is {100 * dropped:.2g} % of "
            "√(K_ii K_jj). A .h5 file keeps the whole tensor"
        )
    if model.porosity is None:
        yield "there is no porosity to write, and a simulator will need PORO"


def _grdecl(model: UpscaledModel, thickness: float) -> Iterator[str]:
    dim = len(model.edges)
    widths = [np.diff(edges) for edges in model.edges] + [np.array([thickness])] * (3 - dim)
    shape = tuple(len(axis) for axis in widths)
    permeability = np.diagonal(model.permeability, axis1=-2, axis2=-1).reshape(*shape, dim) / MILLIDARCY
    active = permeability.any(axis=-1)
    arrays = dict(zip(("DX", "DY", "DZ"), np.meshgrid(*widths, indexing="ij"), strict=True))
    arrays["TOPS"] = np.full((*shape[:2], 1), max(0.0, -model.edges[2][-1]) if dim == 3 else 0.0)
    arrays |= {f"PERM{name}": permeability[..., axis % dim] for axis, name in enumerate("XYZ")}
    if model.porosity is not None:
        arrays["PORO"] = model.porosity.reshape(shape)
        active = active | (arrays["PORO"] > 0)
    arrays["ACTNUM"] = np.asarray(active, float)
    yield "-- Upscaled by hmmpetsc. Lengths in metres, permeability in mD: the diagonal of each block's tensor."
    if dim == 2:
        yield "-- A 2D model, written as one layer. PERMZ repeats PERMX."
    yield "\nSPECGRID\n{} {} {} 1 F /\n\nGRIDUNIT\n'METRES' /".format(*shape)
    for keyword, values in arrays.items():
        yield f"\n{keyword}"
        yield from _record(values[:, :, ::-1].ravel(order="F"))


def _record(values: Floats) -> Iterator[str]:
    """With repeat counts, in lines within Eclipse's 132 columns."""
    texts = np.array([f"{value:.12g}" for value in values.tolist()])
    starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
    counts = np.diff(starts, append=len(texts))
    words = [text if count == 1 else f"{count}*{text}" for text, count in zip(texts[starts], counts, strict=True)]
    yield from (" ".join(words[start : start + 4]) for start in range(0, len(words), 4))
    yield "/"
