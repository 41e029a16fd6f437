"""A user's mesh file as a base mesh.

Nodes are numbered by their position and each cell's corners by their numbers, so the result does not depend on the
file's numbering, on the cells' orientation or on nodes that no cell uses.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.imported import ImportedMesh
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes import faces, groups, nodes
from hmmpetsc.readers.meshes.formats import read_raw
from hmmpetsc.readers.meshes.order import bisection_order, typical_spacing
from hmmpetsc.readers.meshes.raw import SHAPES, Block, RawMesh
from hmmpetsc.readers.meshes.split import split
from hmmpetsc.readers.text import enough_memory, read_bytes

_PLURALS = {"quad": "quadrilaterals", "pyramid": "pyramids", "wedge": "wedges", "hexahedron": "hexahedra"}


def read_mesh(path: Path | str, scale: float = 1.0, thickness: float = 1.0) -> ImportedMesh:
    """`scale` is the file's unit of length in metres. `thickness` applies to a 2D mesh."""
    path = Path(path)
    head = read_bytes(path, 4096)
    with enough_memory(path):
        try:
            mesh = _build(read_raw(path, head))
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return replace(
        mesh,
        points=mesh.points * scale,
        spacing=mesh.spacing * scale,
        thickness=thickness if mesh.dim == 2 else 1.0,
        notices=tuple(f"{path}: {notice}" for notice in mesh.notices),
    )


def _build(raw: RawMesh) -> ImportedMesh:
    dim = _checked_dimension(raw)
    notices = _shape_notices([block for block in raw.blocks if block.dim == dim])
    precision = float(np.finfo(np.float32 if raw.points.dtype.itemsize == 4 else np.float64).eps)
    raw, found = _with_clean_nodes(raw, dim, precision)
    points, largest = raw.points, float(np.abs(raw.points).max())
    solids = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    parts, parents = zip(*(split(block.shape, block.nodes, points) for block in solids), strict=True)
    cells, numbers, spacing = _ordered(points, np.sort(np.concatenate(parts)))
    outer = faces.boundary_faces(points, cells, faces.orientations(points, cells, 4e-16 * largest))
    outer_nodes = faces.faces_of(cells[outer // (dim + 1)])[(dim + 1) * np.arange(len(outer)) + outer % (dim + 1)]
    own_faces, unused = groups.face_groups(outer_nodes, raw.blocks, raw.node_sets)
    sides = groups.side_groups(points, outer_nodes, precision * largest)
    face_rows, face_clashes = groups.joined({"all": np.arange(len(outer)), **sides}, own_faces)
    cell_members, clashes = groups.joined({"all": np.arange(len(cells))}, groups.cell_groups(solids, parents, numbers))
    face_members = {name: outer[rows] for name, rows in face_rows.items()}
    notices += found + unused + face_clashes + clashes
    return ImportedMesh(points, cells, spacing, cell_members, face_members, notices=tuple(notices))


def _checked_dimension(raw: RawMesh) -> int:
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(
            "it has no cells with an area or a volume. Save them too (in Gmsh, with a Physical Surface or Volume)."
        )
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise InputError(f"its cells are {dim}D, but its nodes do not have {dim} coordinates. Save the mesh again.")
    count = sum(len(block.nodes) for block in raw.blocks if block.dim == dim)
    if count > limits.MESH_CELLS:
        raise InputError(f"{count:,} cells are past the limit of {limits.MESH_CELLS:,}. Give a coarser base mesh.")
    for block in raw.blocks:
        is_whole = block.nodes.ndim == 2 and block.nodes.shape[1] >= SHAPES[block.shape][1]
        if not is_whole or np.any(block.nodes < 0) or np.any(block.nodes >= len(raw.points)):
            raise InputError(f"a {block.shape} names a node that the file does not hold. Save the mesh again.")
    return dim


def _shape_notices(solids: list[Block]) -> list[str]:
    counts: Counter[str] = Counter()
    for block in solids:
        if block.nodes.shape[1] > block.corners.shape[1]:
            counts["cells of second or higher order are reduced to their corners"] += len(block.nodes)
        if block.shape in _PLURALS:
            into = "triangles" if block.dim == 2 else "tetrahedra"
            counts[f"{_PLURALS[block.shape]} are split into {into}"] += len(block.nodes)
    return [f"{count:,} {what}." for what, count in counts.items()]


def _with_clean_nodes(raw: RawMesh, dim: int, precision: float) -> tuple[RawMesh, list[str]]:
    """Only the cells' corners are kept. Other elements get −1 for a node that is gone."""
    solids = [block.corners for block in raw.blocks if block.dim == dim]
    used = np.flatnonzero(np.bincount(np.concatenate([corners.ravel() for corners in solids])))
    given = raw.points.astype(np.float64)
    points, notices = given[used], list[str]()
    largest = float(np.abs(points).max())
    if not largest < 1e30:
        raise InputError("a node's coordinates are not finite, or beyond 1e30. Correct them.")
    if points.shape[1] > dim:
        points, notices = nodes.flatten(points, 2 * precision * largest)
    steps = np.concatenate([np.abs(given[c[:, 1:]] - given[c[:, :-1]]).max(axis=2).ravel() for c in solids])
    shortest = steps[steps > 1e-9 * steps.max()].min(initial=np.ptp(points, axis=0).max())
    points, merged = nodes.merge(points, max(1e-5 * shortest, min(2 * precision * largest, 1e-2 * shortest)))
    if len(points) < len(used):
        notices.append(f"{len(used) - len(points):,} nodes coincide with others, and are merged with them.")
    numbers = np.full(len(given), -1, np.int64)
    numbers[used] = merged
    blocks = [Block(block.shape, numbers[block.corners], block.groups) for block in raw.blocks if len(block.nodes)]
    node_sets = {name: numbers[np.intersect1d(members, used).astype(int)] for name, members in raw.node_sets.items()}
    return RawMesh(points, blocks, node_sets), notices


def _ordered(points: Floats, simplices: Ints) -> tuple[Ints, Ints, Floats]:
    """The distinct cells in their final order, each simplex's place among them, and the spacing.

    Gmsh's format 2.2 lists a cell once for each group that it is in.
    """
    _, first, distinct = np.unique(faces.row_keys(simplices), return_index=True, return_inverse=True)
    cells = simplices[first]
    spacing = typical_spacing(points, cells)
    centres = sum((points - points.min(axis=0))[column] for column in cells.T)
    order = bisection_order(centres / np.where(spacing > 0, spacing, 1))
    return cells[order], np.argsort(order)[distinct], spacing
