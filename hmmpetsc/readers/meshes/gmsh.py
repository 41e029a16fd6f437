"""Gmsh's physical groups.

meshio keeps only the first number of an entity that is in several groups, mixes up groups of one name in two
dimensions, and fails if some entities are in none. So it gets the file without its groups, and they are read here.
"""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.raw import Block
from hmmpetsc.readers.text import read_bytes, read_text

_FORMAT = re.compile(rb"\$MeshFormat\s+(\S+)\s+(\d)\s+(\d+)")
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', re.MULTILINE)
# A hexahedron of second order has eight times the nodes of a simple one.
_MOST_ENTRIES = 8 * limits.MESH_CELLS


class GmshFile:
    def __init__(self, path: Path) -> None:
        header = _FORMAT.search(read_bytes(path, 4096))
        is_binary = header is not None and header[2] == b"1"
        data = read_bytes(path) if is_binary else _tidy(read_text(path)).encode()
        if not is_binary and re.search(rb"\$Nodes\n\d+ \d+ *\n", data):
            # Gmsh writes version 4.0 as 4, which meshio takes for 4.1.
            data = data.replace(b"$MeshFormat\n4 ", b"$MeshFormat\n4.0 ", 1)
        header = _FORMAT.search(data)
        if header is None or b"$EndElements" not in data:
            raise InputError("the Gmsh file is cut short, or holds no elements. Mesh the geometry, and save it again.")
        if b"$PartitionedEntities" in data:
            raise InputError("the mesh is partitioned. Save it unpartitioned: hmmpetsc divides it among the ranks.")
        names, data = _cut(data[header.start() :], b"PhysicalNames")
        entities, self.without_groups = _cut(data, b"Entities")
        if not is_binary:
            _check_counts(data, header[1])
        self.names = {(int(dim), int(tag)): name for dim, tag, name in _NAME.findall(_decoded(names))}
        take = _binary(entities, int(header[3])) if is_binary else _text(entities)
        self.entities = _read_entities(take, 6 if header[1] == b"4.0" else 3) if entities else None

    def grouped(self, block: Block, cell_data: Mapping[str, Sequence[Ints]], number: int) -> Block:
        """A block of meshio's, with each physical group under its number and its name."""
        rows: dict[int, Ints] = {}
        if self.entities is not None:
            tags = self.entities.get((block.dim, int(cell_data["gmsh:geometrical"][number][0])), ())
            rows = dict.fromkeys(map(abs, tags), np.arange(len(block.nodes)))
        elif "gmsh:physical" in cell_data:
            physical = np.abs(cell_data["gmsh:physical"][number])
            rows = {int(tag): np.flatnonzero(physical == tag) for tag in np.unique(physical) if tag}
        groups: dict[str, Ints] = {}
        for tag, members in rows.items():
            for name in filter(None, (self.names.get((block.dim, tag)), str(tag))):
                groups[name] = np.union1d(groups[name], members) if name in groups else members
        return Block(block.shape, block.nodes, groups)


def _tidy(text: str) -> str:
    """meshio counts lines, so it needs them without empty ones between."""
    return re.sub(r"\n\s+", "\n", text).rstrip() + "\n"


def _decoded(names: bytes) -> str:
    try:
        return names.decode()
    except UnicodeDecodeError:
        return names.decode("cp1252", "replace")


def _cut(data: bytes, section: bytes) -> tuple[bytes, bytes]:
    """A section's content, and the file without that section."""
    start, end = data.find(b"\n$" + section), data.find(b"\n$End" + section)
    if start < 0 or end < start:
        return b"", data
    return data[data.find(b"\n", start + 1) + 1 : end], data[:start] + data[data.find(b"\n", end + 1) :]


def _check_counts(data: bytes, version: bytes) -> None:
    """meshio trusts the stated counts: too low a one would drop cells, and too high a one take memory."""
    for section in ("Nodes", "Elements"):
        content = _cut(data, section.encode())[0]
        first = [int(word) for word in content[:200].partition(b"\n")[0].split()]
        blocks, count = (0, first[0]) if version.startswith(b"2") else first[:2]
        if count > _MOST_ENTRIES:
            raise InputError(f"{count:,} {section.lower()} are past the limit of {limits.MESH_CELLS:,} cells.")
        lines = content.count(b"\n") - blocks
        if lines != count and not (section == "Nodes" and blocks and lines == 2 * count):
            raise InputError(f"${section} announces {count:,} entries, but has {lines:,} lines. Save the mesh again.")


Take = Callable[[str, int], Sequence[Any]]


def _text(content: bytes) -> Take:
    words = iter(content.split())
    return lambda kind, count: [(float if kind == "d" else int)(next(words)) for _ in range(count)]


def _binary(content: bytes, size: int) -> Take:
    offset = 0

    def take(kind: str, count: int) -> Sequence[Any]:
        nonlocal offset
        layout = struct.Struct(f"={count}{'I' if kind == 'Q' and size == 4 else kind}")
        offset += layout.size
        return layout.unpack_from(content, offset - layout.size)

    return take


def _read_entities(take: Take, point_coordinates: int) -> dict[tuple[int, int], Sequence[int]]:
    """The physical numbers of each entity, by its dimension and tag."""
    entities = {}
    for dim, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (tag,) = take("i", 1)
            take("d", 6 if dim else point_coordinates)
            entities[dim, tag] = take("i", take("Q", 1)[0])
            if dim:
                take("i", take("Q", 1)[0])
    return entities
