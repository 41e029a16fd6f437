"""Gmsh files, of the versions 2.2, 4.0 and 4.1, as text or binary.

meshio keeps only the first number of an entity that is in several physical groups, mixes up groups of one name in two
dimensions, and fails if some entities are in none. So it gets the file without its groups, and they are read here.

In version 2.2 each element carries the tag, or number, of its physical group. From version 4 on it carries the tag of
its entity (a point, curve, surface or volume of the geometry), and the section $Entities lists each entity's groups.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.gmsh_entities import EntityGroups, read_binary_entities, read_text_entities
from hmmpetsc.readers.meshes.meshio_file import blocks_of, read_with_meshio
from hmmpetsc.readers.meshes.raw import Block, Groups, RawMesh, add_to_group
from hmmpetsc.readers.text import decode_utf8_or_windows, read_bytes, read_text

if TYPE_CHECKING:
    import meshio

_HEADER = re.compile(rb"\$MeshFormat\s+(?P<version>\S+)\s+(?P<is_binary>\d)\s+(?P<count_bytes>\d+)")
_PHYSICAL_NAME = re.compile(
    r'^[ \t]*(?P<dim>\d)[ \t]+(?P<tag>\d+)[ \t]+"?(?P<name>.*?)"?[ \t\r]*$',
    re.MULTILINE,
)
_NODES_OF_VERSION_4_0 = re.compile(rb"\$Nodes\n\d+ \d+ *\n")
"""This section begins with two numbers in version 4.0, and with four in 4.1."""

_MAX_NODES_OR_ELEMENTS = 8 * limits.MESH_CELLS
"""A mesh of hexahedra of second order has eight nodes for each cell."""
_MAX_COUNTS_LINE_BYTES = 200


@dataclass(frozen=True, eq=False)
class _GmshFile:
    """A Gmsh file, parted into its groups and the rest."""

    without_groups: bytes
    """The file for meshio."""
    physical_names: dict[tuple[int, int], str]
    """The names of the physical groups that have one, by dimension and tag."""
    entity_groups: EntityGroups | None
    """None if the file has no entities, as in version 2.2."""


def is_gmsh(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a Gmsh mesh. It may be in UTF-16."""
    return b"$MeshFormat" in head.replace(b"\0", b"")


def read_gmsh(path: Path, head: bytes) -> RawMesh:
    """The mesh in a Gmsh file, with each physical group under its tag and its name. `head` is the file's beginning."""
    file = _take_out_groups(path, head)
    mesh = read_with_meshio(path, "gmsh", file.without_groups)
    blocks = []
    for position, block in blocks_of(mesh):
        groups: Groups = {}
        for tag, rows in _rows_by_physical_tag(file, mesh, position, block).items():
            name = file.physical_names.get((block.dim, tag))
            if name:
                add_to_group(groups, name, rows)
            add_to_group(groups, str(tag), rows)
        blocks.append(replace(block, groups=groups))
    return RawMesh(mesh.points, blocks)


def _rows_by_physical_tag(file: _GmshFile, mesh: "meshio.Mesh", position: int, block: Block) -> dict[int, Ints]:
    """The rows in each physical group, of meshio's block at that position. A tag's sign only gives an orientation."""
    if file.entity_groups is not None:
        # All the elements of a block belong to one entity.
        entity = int(mesh.cell_data["gmsh:geometrical"][position][0])
        all_rows = np.arange(len(block.nodes))
        return {abs(tag): all_rows for tag in file.entity_groups.get((block.dim, entity), ())}
    if "gmsh:physical" not in mesh.cell_data:
        return {}
    tags = np.abs(mesh.cell_data["gmsh:physical"][position])
    # The tag 0 stands for no group.
    return {int(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tag != 0}


def _take_out_groups(path: Path, head: bytes) -> _GmshFile:
    """Read and check the file, and part the sections $PhysicalNames and $Entities from the others."""
    header = _HEADER.search(head)
    is_binary = header is not None and header["is_binary"] == b"1"
    data = read_bytes(path) if is_binary else _text_for_meshio(path)
    # A header in UTF-16 shows only after the decoding.
    header = _HEADER.search(data)
    if header is None or b"$EndElements" not in data:
        raise InputError("the Gmsh file is cut short, or holds no elements. Mesh the geometry, and save it again.")
    if b"$PartitionedEntities" in data:
        raise InputError("the mesh is partitioned. Save it unpartitioned: hmmpetsc divides it among the ranks.")
    version = header["version"]

    names_section, data = _cut_section(data[header.start() :], "PhysicalNames")
    entities_section, data = _cut_section(data, "Entities")
    if not is_binary:
        _check_announced_count(data, "Nodes", version)
        _check_announced_count(data, "Elements", version)

    physical_names = {}
    for line in _PHYSICAL_NAME.finditer(decode_utf8_or_windows(names_section)):
        physical_names[int(line["dim"]), int(line["tag"])] = line["name"]
    if not entities_section:
        entity_groups = None
    elif is_binary:
        entity_groups = read_binary_entities(entities_section, version, int(header["count_bytes"]))
    else:
        entity_groups = read_text_entities(entities_section, version)
    return _GmshFile(data, physical_names, entity_groups)


def _text_for_meshio(path: Path) -> bytes:
    """A text file as UTF-8, in a form that meshio reads rightly."""
    # meshio counts lines, so there must be no empty ones.
    text = re.sub(r"\n\s+", "\n", read_text(path))
    text = text.rstrip() + "\n"
    data = text.encode()
    del text  # The file may be large.
    if _NODES_OF_VERSION_4_0.search(data):
        # Gmsh writes version 4.0 as 4, which meshio takes for 4.1.
        data = data.replace(b"$MeshFormat\n4 ", b"$MeshFormat\n4.0 ", 1)
    return data


def _cut_section(data: bytes, name: str) -> tuple[bytes, bytes]:
    """What stands between the lines $name and $Endname, and the file without that section. It may be absent."""
    opening = data.find(f"\n${name}".encode())
    closing = data.find(f"\n$End{name}".encode())
    if opening < 0 or closing < opening:
        return b"", data
    end_of_opening = data.find(b"\n", opening + 1)
    end_of_closing = data.find(b"\n", closing + 1)
    return data[end_of_opening + 1 : closing], data[:opening] + data[end_of_closing:]


def _check_announced_count(data: bytes, section: str, version: bytes) -> None:
    """Refuse a text section whose first line announces another number of nodes or elements than follow.

    meshio trusts that number. Too low a one would drop cells, and too high a one would take memory.
    """
    content, _ = _cut_section(data, section)
    first_line = content[:_MAX_COUNTS_LINE_BYTES].partition(b"\n")[0]
    counts = [int(word) for word in first_line.split()]
    if version.startswith(b"2"):
        block_count = 0
        announced = counts[0]
    else:
        block_count, announced = counts[:2]
    if announced > _MAX_NODES_OR_ELEMENTS:
        raise InputError(f"{announced:,} {section.lower()} are past the limit of {limits.MESH_CELLS:,} cells.")
    # Each block has a line of its own before its entries.
    line_count = content.count(b"\n") - block_count
    # Version 4.1 gives a node's tag and its coordinates a line each.
    has_two_lines_per_node = section == "Nodes" and block_count != 0 and line_count == 2 * announced
    if line_count != announced and not has_two_lines_per_node:
        raise InputError(
            f"${section} announces {announced:,} entries, but has {line_count:,} lines. Save the mesh again."
        )
