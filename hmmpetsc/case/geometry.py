"""The base mesh of a case, and the selection of its cells and faces."""

import math
import os
import resource
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.containers import Section
from hmmpetsc.case.place import Place
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.regions import selects_cells, selects_face_samples
from hmmpetsc.model.selection import Selection

_LEAST_BYTES_PER_VERTEX = 1000


def build_mesh(section: Section, comm: Any) -> BaseMesh:
    """After a fault in `cells` this is a coarse box of the right size, on which the rest can still be checked."""
    thickness = section.get("thickness", Box.thickness)
    mesh = _imported(section, thickness, comm) if "file" in section else _box(section, thickness, comm)
    if mesh.dim == 2:
        section.raw.setdefault("thickness", thickness)
    elif "thickness" in section:
        (section.place / "thickness").refuse("only a 2D mesh has a thickness: remove it")
    return mesh


def _imported(section: Section, thickness: float, comm: Any) -> BaseMesh:
    from hmmpetsc.readers.meshes.read import read_mesh

    path, scale = Path(section["file"]), section["unit"]
    with agreed(comm):
        mesh = read_mesh(path, scale=scale, thickness=thickness)
    section.place.note(*mesh.notices)
    return mesh


def agreed(comm: Any) -> Any:
    """Round a read that may fail on some ranks only. Without a communicator, MPI is not even started."""
    if comm is None:
        return nullcontext()
    from hmmpetsc.parallel.agree import collective_errors

    return collective_errors(comm)


def _box(section: Section, thickness: float, comm: Any) -> Box:
    size = section["size"]
    dim = len(size)
    origin, shape = (0.0,) * dim, (4,) * dim
    section.raw.setdefault("origin", list(origin))
    with section.place.attempt():
        origin = per_axis(section, "origin", dim) or origin
    with (section.place / "cells").attempt():
        cells = per_axis(section, "cells", dim)
        _require_room(math.prod(n + 1 for n in cells), section.place / "cells", comm)
        shape = cells
    if any(length / n < 1e-11 * abs(low) for low, length, n in zip(origin, size, shape, strict=True)):
        raise (section.place / "origin").error("cells so small are lost in rounding so far out: move the origin to 0")
    return Box(origin, size, shape, thickness if dim == 2 else Box.thickness)


def _require_room(vertices: int, place: Place, comm: Any) -> None:
    if vertices > limits.VERTICES:
        raise place.error(f"{vertices:.3g} vertices are past the limit of {limits.VERTICES:,}: use fewer cells")
    if comm is None:
        return
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    room = sum(comm.allgather(memory if cap == resource.RLIM_INFINITY else min(cap, memory)))
    if vertices * _LEAST_BYTES_PER_VERTEX > room:
        raise place.error(f"{vertices:,} vertices do not fit in {room / 1e9:.3g} GB: use fewer cells or more nodes")


def per_axis(section: Section, name: str, dim: int) -> Any:
    """A value for each axis, or None. One that stands without brackets holds for all."""
    values = section[name]
    if values is not None and not isinstance(section.raw[name], list):
        return values * dim
    if values is not None and len(values) != dim:
        raise (section.place / name).error(f"the mesh is {dim}D, so give {dim} components, not {len(values)}")
    return values


def selected_cells(mesh: BaseMesh, selection: Selection, cells: Ints) -> Floats:
    """The corners of those of the cells that are selected."""
    return mesh.corners(cells[selects_cells(mesh, selection, cells)])


def selected_faces(mesh: BaseMesh, selection: Selection, cells: Ints) -> Floats:
    """The corners of the cells' selected boundary faces."""
    rows, opposite = np.nonzero(mesh.in_face_group(selection.group, cells))
    others = (opposite[:, None] + np.arange(1, mesh.dim + 1)) % (mesh.dim + 1)
    corners = np.take_along_axis(mesh.corners(cells[rows]), others[:, :, None], axis=1)
    return corners[selects_face_samples(selection, corners, is_inflow=False).any(axis=1)]
