"""An upscaled model as GRDECL, the text format in which Eclipse and its kin take a grid.

GRDECL is always 3D, counts its layers from the top down, and holds only the diagonal of a permeability tensor.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.model.upscaled import UpscaledModel

_NEGLIGIBLE_OFF_DIAGONAL = 1e-6
"""An entry K_ij below this fraction of √(K_ii K_jj) is the solver's noise, and its loss is not worth a note."""
_ITEMS_PER_LINE = 4
"""Even with repeat counts, so many numbers of 12 digits stay within the 132 columns that Eclipse reads."""


def write_grdecl(path: Path, model: UpscaledModel, thickness: float) -> None:
    """Write the model's blocks as the cells of a grid. A 2D model becomes one layer of `thickness` metres."""
    with path.open("w") as file:
        for line in _lines(model, thickness):
            file.write(f"{line}\n")


def grdecl_losses(model: UpscaledModel) -> list[str]:
    """A sentence for each thing that the model's GRDECL file lacks."""
    losses = []
    largest_entry = _largest_relative_off_diagonal(model.permeability)
    if largest_entry > _NEGLIGIBLE_OFF_DIAGONAL:
        losses.append(
            "GRDECL holds only the diagonal of each tensor. "
            f"The largest entry left out is {100 * largest_entry:.2g} % of √(K_ii K_jj). "
            "A .h5 file keeps the whole tensor"
        )
    if model.porosity is None:
        losses.append("there is no porosity to write, and a simulator will need PORO")
    return losses


def _largest_relative_off_diagonal(tensors: Floats) -> float:
    """The largest |K_ij| / √(K_ii K_jj) with i < j, over tensors of shape (*blocks, d, d)."""
    root_of_diagonal = np.sqrt(np.diagonal(tensors, axis1=-2, axis2=-1))
    scale = root_of_diagonal[..., :, None] * root_of_diagonal[..., None, :]
    relative = np.abs(tensors) / np.where(scale > 0, scale, 1.0)
    return float(np.triu(relative, k=1).max())


def _lines(model: UpscaledModel, thickness: float) -> Iterator[str]:
    arrays = _geometry_arrays(model, thickness)
    nx, ny, nz = arrays["DX"].shape
    arrays |= _rock_arrays(model, (nx, ny, nz))

    yield "-- Upscaled by hmmpetsc. Lengths in metres, permeability in mD: the diagonal of each block's tensor."
    if len(model.edges) == 2:
        yield "-- A 2D model, written as one layer. PERMZ repeats PERMX."
    yield f"\nSPECGRID\n{nx} {ny} {nz} 1 F /"
    yield "\nGRIDUNIT\n'METRES' /"
    for keyword, values in arrays.items():
        yield f"\n{keyword}"
        top_layer_first = np.flip(values, axis=2)
        x_runs_fastest = top_layer_first.ravel(order="F")
        yield from _record_lines(x_runs_fastest)


def _geometry_arrays(model: UpscaledModel, thickness: float) -> dict[str, Floats]:
    """By keyword, in m: the cells' sizes as (nx, ny, nz), and the depth of the grid's top as (nx, ny, 1)."""
    widths = [np.diff(edges) for edges in model.edges]
    if len(model.edges) == 2:
        widths.append(np.array([thickness]))
        top_depth = 0.0
    else:
        top_height = model.edges[2].max()
        top_depth = max(0.0, -top_height)
    dx, dy, dz = np.meshgrid(*widths, indexing="ij")
    nx, ny, _ = dx.shape
    return {"DX": dx, "DY": dy, "DZ": dz, "TOPS": np.full((nx, ny, 1), top_depth)}


def _rock_arrays(model: UpscaledModel, shape: tuple[int, int, int]) -> dict[str, Floats]:
    """By keyword, each of the given shape. A cell with neither permeability nor porosity is inactive."""
    dim = len(model.edges)
    diagonal = np.diagonal(model.permeability, axis1=-2, axis2=-1)
    diagonal = diagonal.reshape(*shape, dim) / MILLIDARCY
    arrays = {"PERMX": diagonal[..., 0], "PERMY": diagonal[..., 1]}
    arrays["PERMZ"] = diagonal[..., 2] if dim == 3 else arrays["PERMX"]

    is_active = np.asarray(diagonal.any(axis=-1))
    if model.porosity is not None:
        arrays["PORO"] = model.porosity.reshape(shape)
        is_active |= arrays["PORO"] > 0
    arrays["ACTNUM"] = is_active.astype(np.float64)
    return arrays


def _record_lines(values: Floats) -> Iterator[str]:
    """The values and the closing slash. A run of n equal values is written once, as n*value."""
    texts = np.array([f"{value:.12g}" for value in values.tolist()])
    starts_a_run = np.append(True, texts[1:] != texts[:-1])
    run_starts = np.flatnonzero(starts_a_run)
    run_lengths = np.diff(run_starts, append=len(texts))
    runs = zip(texts[run_starts], run_lengths, strict=True)
    items = [text if length == 1 else f"{length}*{text}" for text, length in runs]
    for start in range(0, len(items), _ITEMS_PER_LINE):
        yield " ".join(items[start : start + _ITEMS_PER_LINE])
    yield "/"
