"""Gridded fields from users' files, laid over the mesh and in SI."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.readers.grids.formats import open_grid_file
from hmmpetsc.readers.grids.placement import place
from hmmpetsc.readers.grids.voxel_values import Kind, clean
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest
from hmmpetsc.readers.text import enough_memory

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

__all__ = ["GridRequest", "LoadedGrid", "LoadedTensor", "MissingArray", "read_grid", "read_permeability"]

Loaded = TypeVar("Loaded")
Cache = dict[Any, Any]
_ALIASES = {"PORO": ("porosity", "phi"), "SATNUM": ("facies",), "PERM": ("permeability", "k")}


class MissingArray(InputError):
    """The file is sound, but does not hold the array that was asked for."""


@dataclass(frozen=True)
class LoadedGrid:
    grid: Grid
    notices: tuple[str, ...] = ()
    thickness: float | None = None
    """The file's own size along an axis that was dropped."""


@dataclass(frozen=True)
class LoadedTensor:
    tensor: Tensor
    notices: tuple[str, ...] = ()
    thickness: float | None = None


def read_grid(
    request: GridRequest,
    lower: Floats | None,
    upper: Floats | None,
    comm: "MPI.Comm | None" = None,
    cache: Cache | None = None,
) -> LoadedGrid:
    """One array, over the box from `lower` to `upper`, or at the file's own size if they are None.

    With `comm` the call is collective. Calls that share a `cache` parse each file once.
    """
    if request.key is not None and request.default_key in ("PERMY", "PERMZ"):
        # One array that serves for several axes is then loaded once.
        request = replace(request, default_key="PERMX")
    return _once(_load_grid, request, lower, upper, comm, cache)


def read_permeability(
    request: GridRequest,
    lower: Floats | None,
    upper: Floats | None,
    comm: "MPI.Comm | None" = None,
    cache: Cache | None = None,
) -> LoadedTensor:
    """As `read_grid`. A `key` gives an isotropic tensor; without one, every entry that the file holds is taken."""
    return _once(_load_tensor, request, lower, upper, comm, cache)


def _once(
    load: Callable[[GridFile, GridRequest, Floats | None, Floats | None], Loaded],
    request: GridRequest,
    lower: Floats | None,
    upper: Floats | None,
    comm: "MPI.Comm | None",
    cache: Cache | None,
) -> Loaded:
    known = {} if cache is None else cache
    path = Path(request.path)

    def read() -> Loaded:
        with enough_memory(path), np.errstate(all="ignore"):
            if path not in known:
                known[path] = open_grid_file(path)
            return load(known[path], request, lower, upper)

    key = (load, repr(request), *(None if corner is None else tuple(corner) for corner in (lower, upper)))
    if key not in known:
        if comm is None or comm.size == 1:
            known[key] = read()
        else:
            from hmmpetsc.parallel.sharing import once_per_node

            known[key] = once_per_node(comm, read)
    return known[key]


def _load_grid(file: GridFile, request: GridRequest, lower: Floats | None, upper: Floats | None) -> LoadedGrid:
    name = _choose(file, request)
    voxels = file.read(name, request)
    placement = place(voxels, request, lower, upper)
    values, notices = clean(name, _kind(name, request), voxels, placement, request)
    return LoadedGrid(
        Grid(values, placement.edges), (*voxels.notices, *placement.notices, *notices), placement.thickness
    )


def _load_tensor(file: GridFile, request: GridRequest, lower: Floats | None, upper: Floats | None) -> LoadedTensor:
    request = replace(request, default_key="PERMX")
    first = _entry_name(file, 0, 0)
    if first is None or (request.key is not None and (first, request.key) != ("PERMXX", "permeability")):
        loaded = _load_grid(file, request, lower, upper)
        tensor = Tensor.diagonal(*[loaded.grid] * loaded.grid.values.ndim)
        return LoadedTensor(tensor, loaded.notices, loaded.thickness)
    leading = file.read(first, request)
    placement = place(leading, request, lower, upper)
    dim = len(placement.axes)
    if leading.dim is not None and leading.dim < dim:
        raise InputError(f"{request.path}: the model is 2D, but the mesh is 3D. Use a 2D mesh.")
    notices = [*leading.notices, *placement.notices]
    grids: list[Grid] = []
    zero: Field = Constant(0.0)
    entries = [[zero] * dim for _ in range(dim)]
    for row, column in zip(*np.triu_indices(dim), strict=True):
        i, j = placement.axes[row], placement.axes[column]
        name = _entry_name(file, i, j)
        if name is None and i == j:
            name = first
            notices.append(f"{request.path}: there is no permeability along {'xyz'[i]}, so {first} is used for it.")
        if name is None:
            continue
        voxels = leading if name == first else file.read(name, request)
        if voxels.values.shape != leading.values.shape:
            raise InputError(f"{request.path}: {name} and {first} differ in shape. Save them alike.")
        values, found = clean(name, "permeability" if i == j else "off-diagonal", voxels, placement, request)
        if i == j or values.any():
            grid = next((grid for grid in grids if np.array_equal(grid.values, values)), None)
            if grid is None:
                grids.append(grid := Grid(values, placement.edges))
                notices += [*voxels.notices, *found]
            entries[row][column] = entries[column][row] = grid
    return LoadedTensor(Tensor(tuple(map(tuple, entries))), tuple(dict.fromkeys(notices)), placement.thickness)


def _entry_name(file: GridFile, i: int, j: int) -> str | None:
    a, b = "xyz"[i], "xyz"[j]
    endings = (a, a + a) if i == j else (a + b, b + a)
    return _find(file, *(stem + ending for stem in ("perm", "k", "perm_", "k_") for ending in endings))


def _find(file: GridFile, *wanted: str) -> str | None:
    """The first of the wanted names that the file holds: as it is spelt, else in any case and any HDF5 group."""
    for name in wanted:
        if name.lstrip("/") in file.names:
            return name.lstrip("/")
        alike = [own for own in file.names if name.lower() in (own.lower(), own.lower().rpartition("/")[2])]
        if len(alike) == 1:
            return alike[0]
    return None


def _choose(file: GridFile, request: GridRequest) -> str:
    wanted = request.key or request.default_key or ""
    if request.key is not None:
        name = _find(file, wanted)
    elif wanted in ("PERMX", "PERMY", "PERMZ"):
        axis = "XYZ".index(wanted[-1])
        name = _entry_name(file, axis, axis) or _find(file, "PERM", *_ALIASES["PERM"])
    else:
        name = _find(file, wanted, *_ALIASES.get(wanted, ()))
    arrays = [own for own in file.names if own.lower() != "actnum"]
    if name is None and request.key is None and len(arrays) == 1 and not (wanted and _is_known(arrays[0])):
        name = arrays[0]
    if name is None:
        near = get_close_matches(wanted.upper(), [own.upper() for own in file.names], 1, 0.75)
        held = ", ".join(file.names[:30]) or "no array"
        raise MissingArray(
            f"{request.path}: {f'there is no {wanted}' if wanted else 'no array is named'}; the file holds {held}. "
            + (f"Did you mean {_find(file, near[0])}?" if near and request.key else "Name one with `key`.")
        )
    return name


def _is_known(name: str) -> bool:
    """Whether the name says which property this is, so that the array must not stand in for another."""
    return name.upper().startswith(("PERM", "PORO", "SATNUM", "NTG")) or name.lower() in ("phi", "kx", "ky", "kz")


def _kind(name: str, request: GridRequest) -> Kind:
    role = (request.default_key or name).upper()
    if role.startswith("PERM"):
        endings = {role[-2:], name.upper()[-2:]}
        return "off-diagonal" if endings & {"XY", "YX", "XZ", "ZX", "YZ", "ZY"} else "permeability"
    return "porosity" if role in ("PORO", "POROSITY") else "other"
