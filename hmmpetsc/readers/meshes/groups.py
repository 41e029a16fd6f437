"""The groups of cells and of boundary faces: those of the file, and those that every mesh has."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import SIDES
from hmmpetsc.readers.meshes.faces import row_keys
from hmmpetsc.readers.meshes.raw import Block

Groups = dict[str, Ints]


def cell_groups(blocks: Sequence[Block], parents: Sequence[Ints], numbers: Ints) -> Groups:
    """`parents` gives the row of its block for each simplex, and `numbers` the final cell for all of them in turn."""
    parts, start = defaultdict(list), 0
    for block, rows in zip(blocks, parents, strict=True):
        for name, members in block.groups.items():
            parts[name].append(numbers[start : start + len(rows)][np.isin(rows, members)])
        start += len(rows)
    groups = {name: np.unique(np.concatenate(found)) for name, found in parts.items()}
    return {name: members for name, members in groups.items() if len(members)}


def face_groups(faces: Ints, blocks: Sequence[Block], node_sets: Mapping[str, Ints]) -> tuple[Groups, list[str]]:
    """The rows of the boundary's `faces` in each group, from elements that lie on them or from sets of nodes."""
    dim = faces.shape[1]
    parts: dict[str, list[Ints]] = defaultdict(list)
    elsewhere = 0
    facets = [block for block in blocks if block.dim == dim - 1]
    for block, matches in zip(facets, _matches(faces, facets), strict=True):
        elsewhere += int(np.sum(matches.max(axis=1) < 0))
        for name, rows in block.groups.items():
            parts[name].append(matches[rows].ravel())
    for name, nodes in node_sets.items():
        if name not in parts:
            parts[name].append(np.flatnonzero(np.isin(faces, nodes).all(axis=1)))
    groups = {name: np.setdiff1d(np.concatenate(found), [-1]) for name, found in parts.items()}
    groups = {name: rows for name, rows in groups.items() if len(rows)}
    notices = []
    if elsewhere:
        notices.append(f"{elsewhere:,} elements of dimension {dim - 1} are not on the boundary. They carry no flow.")
    named = {name for block in blocks for name, rows in block.groups.items() if len(rows)} | set(node_sets)
    named -= {name for block in blocks if block.dim == dim for name in block.groups}
    if unused := sorted(name for name in named - set(groups) if not name.rpartition("=")[2].isdecimal()):
        notices.append(f"these groups hold no boundary face, so no boundary can name them: {', '.join(unused[:20])}.")
    return groups, notices


def _matches(faces: Ints, blocks: Sequence[Block]) -> list[Ints]:
    """For each element, the boundary faces that its corners can form, or −1. A quadrilateral may be cut either way."""
    dim = faces.shape[1]
    candidates = [np.sort(b.corners[:, list(combinations(range(b.corners.shape[1]), dim))]) for b in blocks]
    keys = row_keys(np.concatenate([faces, *(rows.reshape(-1, dim) for rows in candidates)]) + 1)
    own, wanted = keys[: len(faces)], keys[len(faces) :]
    order = np.argsort(own)
    nearest = order[np.searchsorted(own[order], wanted).clip(max=len(own) - 1)]
    found = np.split(
        np.where(own[nearest] == wanted, nearest, -1), np.cumsum([c.size // dim for c in candidates], dtype=int)
    )
    return [part.reshape(rows.shape[:2]) for part, rows in zip(found, candidates, strict=False)]


def side_groups(points: Floats, faces: Ints, rounding: float) -> Groups:
    """The faces that lie in each side of the bounding box."""
    groups: Groups = {}
    for n, name in enumerate(SIDES[: 2 * points.shape[1]]):
        column = points[:, n // 2]
        is_near = np.abs(column - (column.max() if n % 2 else column.min())) <= 1e-6 * np.ptp(column) + rounding
        groups[name] = np.flatnonzero(is_near[faces].all(axis=1))
    return groups


def joined(standard: Groups, own: Groups) -> tuple[Groups, list[str]]:
    """A file's `xmin` is what its author means by that. But `all` must stay all."""
    groups, notices = dict(standard), []
    for name, members in own.items():
        if name in standard and not np.array_equal(members, standard[name]):
            if name == "all":
                name = "all_in_file"
                notices.append("its group all holds only a part, and is named all_in_file here.")
            else:
                notices.append(f"its own group {name} is used in place of that side of the bounding box.")
        groups[name] = members
    return groups, notices
