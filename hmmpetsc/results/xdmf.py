"""XDMF indexes such as `solution.xdmf`, which tell ParaView what the HDF5 file of each time holds.

An index has one XML element `Grid` for each time. Its paths are relative, so the folder may be moved.
"""

import os
from collections.abc import Iterable
from html import escape
from pathlib import Path

from hmmpetsc.core.files import errors_naming, replace_text
from hmmpetsc.results.field_file import CELLS, CORNERS, POINTS, FieldFileOutline, ShapesAndTypes, is_field, padded_name

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "</Grid>\n</Domain>\n</Xdmf>\n"

_TOPOLOGY_TYPES = {(2, 3): "Triangle", (3, 4): "Tetrahedron", (2, 4): "Quadrilateral", (3, 8): "Hexahedron"}
"""By the dimension and the corners of a cell."""
_GEOMETRY_TYPES = {2: "XY", 3: "XYZ"}
_ATTRIBUTE_TYPES = {(): "Scalar", (3,): "Vector", (3, 3): "Tensor"}
"""By the shape of the value at one vertex. Any other shape is a Matrix."""


def write_index(path: Path, outlines: Iterable[FieldFileOutline]) -> None:
    """Replace the index by one of these field files."""
    grids = [_grid(path.parent, outline) for outline in outlines]
    replace_text(path, index_text(grids))


def extend_index(path: Path, outline: FieldFileOutline) -> None:
    """Add one field file to the index, at a cost that does not grow with the number before it."""
    new_ending = _grid(path.parent, outline) + _TAIL
    with errors_naming(path), path.open("r+b") as file:
        file.seek(-len(_TAIL), os.SEEK_END)
        file.write(new_ending.encode())


def index_text(grids: Iterable[str]) -> str:
    """The whole text of an index, given the `Grid` element of each time."""
    return _HEAD + "".join(grids) + _TAIL


def data_item(link: str, datasets: ShapesAndTypes, name: str) -> str:
    """The XML element that points at the dataset `name`. `link` is the path of its HDF5 file, seen from the index."""
    shape, dtype = datasets[name]
    dimensions = " ".join(str(length) for length in shape)
    number_type = "Float" if dtype.kind == "f" else "Int"
    return (
        f'<DataItem Dimensions="{dimensions}" NumberType="{number_type}" Precision="{dtype.itemsize}" Format="HDF">'
        f"{link}:/{escape(name)}</DataItem>"
    )


def _grid(folder: Path, outline: FieldFileOutline) -> str:
    """The `Grid` element of one field file, for an index in this folder."""
    link = outline.path.relative_to(folder).as_posix()
    cells_shape, _ = outline.datasets[CELLS]
    cell_count, corner_count = cells_shape
    (_, dim), _ = outline.datasets[POINTS]
    topology = _TOPOLOGY_TYPES[dim, corner_count]
    cells = data_item(link, outline.datasets, CELLS)
    points = data_item(link, outline.datasets, CORNERS if CORNERS in outline.datasets else POINTS)
    lines = [
        '<Grid Name="mesh" GridType="Uniform">',
        f'  <Time Value="{float(outline.time)!r}"/>',
        f'  <Topology TopologyType="{topology}" NumberOfElements="{cell_count}">{cells}</Topology>',
        f'  <Geometry GeometryType="{_GEOMETRY_TYPES[dim]}">{points}</Geometry>',
    ]
    for name in sorted(outline.datasets):
        if is_field(name):
            lines.append(f"  {_attribute(link, outline.datasets, name)}")
    lines.append("</Grid>\n")
    return "\n".join(lines)


def _attribute(link: str, datasets: ShapesAndTypes, name: str) -> str:
    """The XML element of one field. It points at the field's copy in three dimensions, if there is one."""
    shown_name = padded_name(name) if padded_name(name) in datasets else name
    shape, _ = datasets[shown_name]
    attribute_type = _ATTRIBUTE_TYPES.get(shape[1:], "Matrix")
    values = data_item(link, datasets, shown_name)
    place = "Cell" if CORNERS in datasets else "Node"
    return f'<Attribute Name="{escape(name)}" AttributeType="{attribute_type}" Center="{place}">{values}</Attribute>'
