"""The groups of cells and of boundary faces: those of the file, and the standard ones that every mesh has.

The standard groups are `all` and, for faces, the sides of the bounding box: `xmin`, `xmax`, and so on.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import find
from hmmpetsc.mesh.base import SIDES
from hmmpetsc.readers.meshes.faces import OuterFaces
from hmmpetsc.readers.meshes.order import OrderedCells
from hmmpetsc.readers.meshes.raw import Block, Groups, RawMesh
from hmmpetsc.readers.meshes.split import SplitBlock

_ON_SIDE_TOLERANCE = 1e-6
"""A node lies in a side of the bounding box if it is within this fraction of the box's length of it."""
_MAX_NAMES_SHOWN = 20


def cell_groups(split_blocks: list[SplitBlock], ordered: OrderedCells) -> tuple[Groups, list[str]]:
    """The cells of each group, rising, and notices. A simplex is in the groups of the cell that it was cut from."""
    pieces = defaultdict(list)
    start = 0
    for split in split_blocks:
        end = start + len(split.simplices)
        cells = ordered.cell_of_simplex[start:end]
        for name, rows in split.block.groups.items():
            pieces[name].append(cells[np.isin(split.parents, rows)])
        start = end
    standard: Groups = {"all": np.arange(len(ordered.cells))}
    return _with_standard_groups(_joined(pieces), standard)


def face_groups(raw: RawMesh, boundary: OuterFaces, precision: float) -> tuple[Groups, list[str]]:
    """The numbers of the boundary faces in each group, rising, and notices.

    raw         the mesh with clean nodes
    precision   the relative rounding of the file's coordinates
    """
    # Until the last line, a face is known by its row in `boundary`.
    from_file, notices = _face_groups_of_file(raw, boundary.nodes)
    notices += _notices_of_groups_without_faces(raw, from_file)
    standard: Groups = {"all": np.arange(len(boundary.numbers))}
    standard |= _sides_of_bounding_box(raw.points, boundary.nodes, precision)
    groups, name_notices = _with_standard_groups(from_file, standard)
    return {name: boundary.numbers[rows] for name, rows in groups.items()}, notices + name_notices


def _face_groups_of_file(raw: RawMesh, faces: Ints) -> tuple[Groups, list[str]]:
    """The rows of `faces` in each of the file's groups, and a notice of elements that lie elsewhere.

    A group holds the faces that its elements lie on. A set of nodes holds the faces that have all their nodes in it,
    unless a group of elements has the same name.
    """
    element_dim = faces.shape[1] - 1
    blocks = raw.blocks_of_dimension(element_dim)
    pieces = defaultdict(list)
    inner_count = 0
    for block, covered_faces in zip(blocks, _covered_faces(blocks, faces), strict=True):
        is_inner = np.all(covered_faces < 0, axis=1)
        inner_count += int(is_inner.sum())
        for name, rows in block.groups.items():
            found = covered_faces[rows]
            pieces[name].append(found[found >= 0])
    for name, nodes in raw.node_sets.items():
        if name not in pieces:
            is_in_set = np.isin(faces, nodes).all(axis=1)
            pieces[name].append(np.flatnonzero(is_in_set))
    notices = []
    if inner_count:
        notices.append(
            f"{inner_count:,} elements of dimension {element_dim} are not on the boundary. They carry no flow."
        )
    return _joined(pieces), notices


def _covered_faces(blocks: list[Block], faces: Ints) -> list[Ints]:
    """For each block, the rows of `faces` that each element's corners can form, or −1: (elements, choices).

    A line or a triangle has one choice of corners. A quadrilateral has four, since it may have been cut either way.
    """
    if not blocks:
        return []
    nodes_per_face = faces.shape[1]
    candidates = []
    for block in blocks:
        choices = list(combinations(range(block.corner_count), nodes_per_face))
        candidates.append(np.sort(block.corners[:, choices]).reshape(-1, nodes_per_face))
    # One search serves all blocks, of which a file may have thousands.
    found = find(np.concatenate(candidates), faces)
    block_ends = np.cumsum([len(rows) for rows in candidates])
    found_by_block = np.split(found, block_ends[:-1])
    return [rows.reshape(len(block.nodes), -1) for block, rows in zip(blocks, found_by_block, strict=True)]


def _notices_of_groups_without_faces(raw: RawMesh, groups_of_faces: Groups) -> list[str]:
    """Name the file's groups that hold neither cells nor boundary faces, such as one of points or of inner faces."""
    names = set(raw.node_sets)
    for block in raw.blocks:
        names.update(name for name, rows in block.groups.items() if len(rows))
    for block in raw.blocks_of_dimension(raw.points.shape[1]):
        names.difference_update(block.groups)
    names.difference_update(groups_of_faces)
    chosen_names = sorted(name for name in names if not _is_only_a_number(name))
    if not chosen_names:
        return []
    listed = ", ".join(chosen_names[:_MAX_NAMES_SHOWN])
    return [f"these groups hold no boundary face, so no boundary can name them: {listed}."]


def _is_only_a_number(name: str) -> bool:
    """Whether a group is called `7` or `MaterialIDs=7`, and so has no name that its author chose."""
    return name.rpartition("=")[-1].isdecimal()


def _sides_of_bounding_box(points: Floats, faces: Ints, precision: float) -> Groups:
    """The rows of `faces` that lie in each side of the bounding box."""
    rounding = precision * np.abs(points).max()
    groups: Groups = {}
    for axis, coordinates in enumerate(points.T):
        tolerance = _ON_SIDE_TOLERANCE * np.ptp(coordinates) + rounding
        lower_name, upper_name = SIDES[2 * axis : 2 * axis + 2]
        for name, position in ((lower_name, coordinates.min()), (upper_name, coordinates.max())):
            is_on_side = np.abs(coordinates - position) <= tolerance
            groups[name] = np.flatnonzero(is_on_side[faces].all(axis=1))
    return groups


def _joined(pieces: dict[str, list[Ints]]) -> Groups:
    """Each group's members without repeats, rising. Groups that have none are left out."""
    groups = {name: np.unique(np.concatenate(arrays)) for name, arrays in pieces.items()}
    return {name: members for name, members in groups.items() if len(members)}


def _with_standard_groups(from_file: Groups, standard: Groups) -> tuple[Groups, list[str]]:
    """Both kinds of group, and a notice for each name that means something else in the file.

    A file's `xmin` is what its author means by that, and replaces the standard one. But `all` must stay all.
    """
    groups = dict(standard)
    notices = []
    for name, members in from_file.items():
        differs_from_standard = name in standard and not np.array_equal(members, standard[name])
        if differs_from_standard and name == "all":
            name = "all_in_file"
            notices.append("its group all holds only a part, and is named all_in_file here.")
        elif differs_from_standard:
            notices.append(f"its own group {name} is used in place of that side of the bounding box.")
        groups[name] = members
    return groups, notices
