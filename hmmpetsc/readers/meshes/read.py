"""Reading a mesh file into an `ImportedMesh`. The package's docstring lists the steps."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.mesh.imported import ImportedMesh
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.faces import find_boundary
from hmmpetsc.readers.meshes.formats import HEAD_BYTES, read_raw_mesh
from hmmpetsc.readers.meshes.groups import cell_groups, face_groups
from hmmpetsc.readers.meshes.nodes import relative_precision, with_clean_nodes
from hmmpetsc.readers.meshes.order import order_cells
from hmmpetsc.readers.meshes.raw import Block, RawMesh
from hmmpetsc.readers.meshes.split import split_into_simplices
from hmmpetsc.readers.text import enough_memory, read_bytes

_SPLIT_NOTICES = {
    "quad": "quadrilaterals are split into triangles",
    "pyramid": "pyramids are split into tetrahedra",
    "wedge": "wedges are split into tetrahedra",
    "hexahedron": "hexahedra are split into tetrahedra",
}


def read_mesh(path: Path | str, scale: float = 1.0, thickness: float = 1.0) -> ImportedMesh:
    """The mesh in a file of any of the formats, as conforming simplices in metres.

    scale       the file's unit of length, in m
    thickness   that of a 2D mesh, in m. A 3D mesh ignores it
    """
    path = Path(path)
    head = read_bytes(path, HEAD_BYTES)
    with enough_memory(path):
        try:
            mesh = _simplex_mesh(read_raw_mesh(path, head))
        except InputError as error:
            fault = str(error).removeprefix(f"{path}: ")  # Errors of `readers.text` name the file already.
            raise InputError(f"{path}: {fault}") from None
    return replace(
        mesh,
        points=mesh.points * scale,
        spacing=mesh.spacing * scale,
        thickness=thickness if mesh.dim == 2 else 1.0,
        notices=tuple(f"{path}: {notice}" for notice in mesh.notices),
    )


def _simplex_mesh(raw: RawMesh) -> ImportedMesh:
    """The finished mesh, still in the file's unit."""
    dim = _dimension_of_cells(raw)
    _check_elements(raw, dim)
    file_notices = [*raw.notices, *_shape_notices(raw.blocks_of_dimension(dim))]

    precision = relative_precision(raw.points)
    raw, node_notices = with_clean_nodes(raw, dim, precision)

    blocks = raw.blocks_of_dimension(dim)
    split_blocks = [split_into_simplices(block, raw.points) for block in blocks]
    ordered = order_cells(raw.points, [split.simplices for split in split_blocks])
    boundary = find_boundary(raw.points, ordered.cells)

    face_members, face_notices = face_groups(raw, boundary, precision)
    cell_members, cell_notices = cell_groups(split_blocks, ordered)
    notices = (*file_notices, *node_notices, *face_notices, *cell_notices)
    return ImportedMesh(raw.points, ordered.cells, ordered.spacing, cell_members, face_members, notices=notices)


def _dimension_of_cells(raw: RawMesh) -> int:
    """The highest dimension of any element: 2 or 3."""
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(
            "it has no cells with an area or a volume. Save them too (in Gmsh, with a Physical Surface or Volume)."
        )
    return dim


def _check_elements(raw: RawMesh, dim: int) -> None:
    """Refuse too many cells, and elements that do not fit the nodes."""
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise InputError(f"its cells are {dim}D, but its nodes do not have {dim} coordinates. Save the mesh again.")
    count = sum(len(block.nodes) for block in raw.blocks_of_dimension(dim))
    if count > limits.MESH_CELLS:
        raise InputError(f"{count:,} cells are past the limit of {limits.MESH_CELLS:,}. Give a coarser base mesh.")
    for block in raw.blocks:
        nodes = block.nodes
        has_all_corners = nodes.ndim == 2 and nodes.shape[1] >= block.corner_count
        if not has_all_corners or np.any(nodes < 0) or np.any(nodes >= len(raw.points)):
            raise InputError(f"a {block.shape} names a node that the file does not hold. Save the mesh again.")


def _shape_notices(cell_blocks: list[Block]) -> list[str]:
    """How many cells are reduced to their corners, and how many of each shape are split."""
    counts: Counter[str] = Counter()
    for block in cell_blocks:
        if block.nodes.shape[1] > block.corner_count:
            counts["cells of second or higher order are reduced to their corners"] += len(block.nodes)
        if block.shape in _SPLIT_NOTICES:
            counts[_SPLIT_NOTICES[block.shape]] += len(block.nodes)
    return [f"{count:,} {what}." for what, count in counts.items()]
