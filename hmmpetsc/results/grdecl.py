"""An upscaled model as GRDECL, the text format in which Eclipse and its kin take a grid.

GRDECL is always 3D, and holds only the diagonal of a permeability tensor. Its indices I, J and K run as those of the
fine rock's file do, so that wells which are placed by index stay where they are.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.model.upscaled import UpscaledModel

_NEGLIGIBLE_OFF_DIAGONAL = 1e-6
"""An entry K_ij below this fraction of √(K_ii K_jj) is the solver's noise, and its loss is not worth a note."""
_ITEMS_PER_LINE = 4
"""Even with repeat counts, so many numbers of 12 digits stay within the 132 columns that Eclipse reads."""
_USUAL_BACKWARD = (False, False, True)
"""Whether each of I, J and K runs against x, y and height. DX, DY, DZ and TOPS can describe no other grid."""


def write_grdecl(path: Path, model: UpscaledModel, thickness: float) -> None:
    """Write the model's blocks as the cells of a grid. A 2D model is one cell of `thickness` metres thick."""
    with path.open("w") as file:
        for line in _lines(model, thickness):
            file.write(f"{line}\n")


def regions_lines(model: UpscaledModel, numbers: Ints) -> Iterator[str]:
    """The keywords of the REGIONS section, from the (*blocks, d) number of each block's table along each axis."""
    axes = _file_axes(model)
    shape = [1, 1, 1]
    for axis, count in zip(axes, numbers.shape, strict=False):
        shape[axis] = count
    backward = model.source.backward if model.source else _USUAL_BACKWARD
    yield "-- The table of each block, by hmmpetsc, for the REGIONS section."
    keywords = {"SATNUM": 0} | {f"KRNUM{'XYZ'[axis]}": axes.index(axis) if axis in axes else 0 for axis in range(3)}
    for keyword, axis in keywords.items():
        yield f"\n{keyword}"
        values = np.flip(numbers[..., axis].reshape(shape), tuple(np.flatnonzero(backward).tolist()))
        yield from _record_lines(values.ravel(order="F").astype(np.float64))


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
    axes = _file_axes(model)
    backward = model.source.backward if model.source else _USUAL_BACKWARD
    widths = [np.array([thickness])] * 3
    for axis, edges in zip(axes, model.edges, strict=True):
        widths[axis] = np.diff(edges)
    nx, ny, nz = map(len, widths)

    yield "-- Upscaled by hmmpetsc. Lengths in metres, permeability in mD: the diagonal of each block's tensor."
    for axis in sorted({0, 1, 2} - set(axes)):
        yield f"-- A 2D model, one cell thick. PERM{'XYZ'[axis]} repeats PERM{'XYZ'[axes[0]]}."
    yield f"\nSPECGRID\n{nx} {ny} {nz} 1 F /"
    yield "\nGRIDUNIT\n'METRES' /"
    reversed_axes = tuple(np.flatnonzero(backward).tolist())
    rock = {name: np.flip(values, reversed_axes) for name, values in _rock_arrays(model, axes, (nx, ny, nz)).items()}
    if backward == _USUAL_BACKWARD:
        geometry = _cell_sizes(widths, _top_depth(model))
    else:
        geometry = _corner_points(widths, _top_depth(model), backward)
    for keyword, values in (geometry | rock).items():
        yield f"\n{keyword}"
        first_index_runs_fastest = values.ravel(order="F")
        yield from _record_lines(first_index_runs_fastest)


def _top_depth(model: UpscaledModel) -> float:
    """In m. It is negative for a model that lies above a height of 0."""
    if model.top_depth is not None:
        return model.top_depth
    has_height = 2 in _file_axes(model)
    return 0.0 - float(model.edges[-1][-1]) if has_height else 0.0


def _cell_sizes(widths: list[Floats], top_depth: float) -> dict[str, Floats]:
    """DX, DY, DZ and TOPS, indexed [i, j, k]. `widths` are the blocks' sizes along x, y and height."""
    dx, dy, dz = np.meshgrid(widths[0], widths[1], widths[2][::-1], indexing="ij")
    nx, ny, _ = dx.shape
    return {"DX": dx, "DY": dy, "DZ": dz, "TOPS": np.full((nx, ny, 1), top_depth)}


def _corner_points(widths: list[Floats], top_depth: float, backward: tuple[bool, ...]) -> dict[str, Floats]:
    """COORD as (6, nx + 1, ny + 1), and ZCORN as (2 nx, 2 ny, 2 nz), for a box whose indices may run either way."""
    borders = [np.append(0.0, sizes.cumsum()) for sizes in widths]
    bottom_depth = top_depth + borders[2][-1]
    x, y, height = (along[::-1] if is_reversed else along for along, is_reversed in zip(borders, backward, strict=True))
    pillar_x, pillar_y = np.meshgrid(x, y, indexing="ij")
    pillar_ends = np.broadcast_arrays(pillar_x, pillar_y, top_depth, pillar_x, pillar_y, bottom_depth)
    # Each layer has a face toward the layer before it, and one toward the next.
    face_depths = (bottom_depth - height).repeat(2)[1:-1]
    corner_depths = np.broadcast_to(face_depths, (2 * len(widths[0]), 2 * len(widths[1]), len(face_depths)))
    return {"COORD": np.array(pillar_ends), "ZCORN": corner_depths}


def _rock_arrays(model: UpscaledModel, axes: tuple[int, ...], shape: tuple[int, int, int]) -> dict[str, Floats]:
    """By keyword, each of the given shape along x, y and height. `axes` holds those that the model has.

    A cell with neither permeability nor porosity is inactive.
    """
    diagonal = np.diagonal(model.permeability, axis1=-2, axis2=-1)
    diagonal = diagonal.reshape(*shape, len(axes)) / MILLIDARCY
    arrays = {}
    for axis, letter in enumerate("XYZ"):
        arrays[f"PERM{letter}"] = diagonal[..., axes.index(axis) if axis in axes else 0]

    is_active = np.asarray(diagonal.any(axis=-1))
    if model.porosity is not None:
        arrays["PORO"] = model.porosity.reshape(shape)
        is_active |= arrays["PORO"] > 0
    arrays["ACTNUM"] = is_active.astype(np.float64)
    return arrays


def _file_axes(model: UpscaledModel) -> tuple[int, ...]:
    """The index behind each of the model's axes: 0 for I, 1 for J and 2 for K."""
    return model.source.axes if model.source else tuple(range(len(model.edges)))


def _record_lines(values: Floats) -> Iterator[str]:
    """The values and the closing slash. A run of n equal values is written once, as n*value."""
    distinct, place_of_value = np.unique(values, return_inverse=True)
    texts = np.array([f"{value:.12g}" for value in distinct.tolist()])[place_of_value]
    starts_a_run = np.append(True, texts[1:] != texts[:-1])
    run_starts = np.flatnonzero(starts_a_run)
    run_lengths = np.diff(run_starts, append=len(texts))
    runs = zip(texts[run_starts], run_lengths, strict=True)
    items = [text if length == 1 else f"{length}*{text}" for text, length in runs]
    for start in range(0, len(items), _ITEMS_PER_LINE):
        yield " ".join(items[start : start + _ITEMS_PER_LINE])
    yield "/"
