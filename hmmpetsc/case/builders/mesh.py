"""The base mesh of a case: a box, or the mesh of a file."""

import math
import operator
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.case import limits, memory
from hmmpetsc.case.builders.context import errors_on_all_ranks
from hmmpetsc.case.containers import TableValues
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.halving import halved

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

_STAND_IN_BLOCKS = 4
"""Along each axis of the box that stands in for one whose `cells` were refused."""
_LEAST_RELATIVE_SPACING = 1e-11
"""A block that is smaller than this fraction of its coordinates keeps only a few digits of its size."""


def build_mesh(table: TableValues, comm: "MPI.Comm | None", is_fine: bool = False) -> BaseMesh:
    """Collective. After a fault in `cells` this is a coarse box of the right size, on which to check the rest."""
    thickness: float = table.get("thickness", Box.thickness)
    mesh = _imported_mesh(table, thickness, comm) if "file" in table else _box(table, thickness, comm, is_fine)
    if mesh.dim == 2:
        table.set_default("thickness", thickness)
    elif "thickness" in table:
        (table.location / "thickness").refuse("only a 2D mesh has a thickness: remove it")
    return mesh


def _imported_mesh(table: TableValues, thickness: float, comm: "MPI.Comm | None") -> BaseMesh:
    from hmmpetsc.readers.meshes.read import read_mesh

    path = Path(table["file"])
    metres_per_unit: float = table["unit"]
    with errors_on_all_ranks(comm):
        mesh = read_mesh(path, scale=metres_per_unit, thickness=thickness)
    table.location.note(*mesh.notices)
    with (table.location / "refine").collect_errors():
        parts: int = table["refine"] or 1
        if parts.bit_count() != 1:
            raise InputError(f"{parts} is no power of two. The cells of a file can only be halved, again and again")
        _require_room(mesh.vertex_count * parts**mesh.dim, comm)
        for _ in range(parts.bit_length() - 1):
            mesh = halved(mesh)
    return mesh


def _box(table: TableValues, thickness: float, comm: "MPI.Comm | None", is_fine: bool) -> Box:
    size: tuple[float, ...] = table["size"]
    dim = len(size)

    origin = (0.0,) * dim
    table.raw.setdefault("origin", list(origin))
    with (table.location / "origin").collect_errors():
        origin = table.per_axis("origin", dim) or origin

    shape = (_STAND_IN_BLOCKS,) * dim
    with (table.location / "cells").collect_errors():
        blocks = tuple(map(operator.mul, table.per_axis("cells", dim), refinement(table, dim)))
        if is_fine:
            memory.require_room_for_cells(math.prod(blocks), comm)
        _require_room(math.prod(count + 1 for count in blocks), comm)
        shape = blocks

    for low, length, count in zip(origin, size, shape, strict=True):
        if length / count < _LEAST_RELATIVE_SPACING * abs(low):
            fault = "cells so small are lost in rounding so far out: move the origin to 0"
            raise (table.location / "origin").error(fault)
    return Box(origin, size, shape, thickness if dim == 2 else Box.thickness)


def refinement(table: TableValues, dim: int) -> tuple[int, ...]:
    """`refine` of a box, for each axis."""
    return table.per_axis("refine", dim) or (1,) * dim


def _require_room(vertex_count: int, comm: "MPI.Comm | None") -> None:
    """Collective."""
    if vertex_count > limits.VERTICES:
        raise InputError(f"{vertex_count:.3g} vertices are past the limit of {limits.VERTICES:,}: use fewer cells")
    if shortage := memory.shortage(memory.LEAST_BYTES_PER_VERTEX * vertex_count, comm):
        raise InputError(
            f"{vertex_count:,} vertices do not fit: they need over {shortage}. Use fewer cells or more nodes"
        )
