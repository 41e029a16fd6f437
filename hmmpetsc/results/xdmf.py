"""`solution.xdmf`: the index of the field files that ParaView opens. Its paths are relative, so the folder may move."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.core.files import naming, write_text

Forms = Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]
"""The shape and the type of each dataset in a file."""
VIEW = "view"
"""The group of a 2D field file that holds vectors and tensors padded to three dimensions."""

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "</Grid>\n</Domain>\n</Xdmf>\n"
_KINDS = {(): "Scalar", (3,): "Vector", (3, 3): "Tensor"}


@dataclass(frozen=True)
class Entry:
    """What the index says of one field file."""

    path: Path
    time: float
    forms: Forms


def write_index(path: Path, entries: Iterable[Entry]) -> None:
    write_text(path, collection(_grid(path.parent, entry) for entry in entries))


def collection(grids: Iterable[str]) -> str:
    """The whole text of an index, given that of each time."""
    return _HEAD + "".join(grids) + _TAIL


def extend_index(path: Path, entry: Entry) -> None:
    """Add one time, at a cost that does not grow with the times before it."""
    with naming(path), path.open("r+b") as file:
        file.seek(-len(_TAIL), os.SEEK_END)
        file.write((_grid(path.parent, entry) + _TAIL).encode())


def is_field(name: str) -> bool:
    return name not in ("points", "cells") and name.partition("/")[0] != VIEW


def _grid(folder: Path, entry: Entry) -> str:
    link, forms = entry.path.relative_to(folder).as_posix(), entry.forms
    cell_count, corners = forms["cells"][0]
    shape, space = ("Triangle", "XY") if corners == 3 else ("Tetrahedron", "XYZ")
    cells, points = (data_item(link, forms, name) for name in ("cells", "points"))
    lines = [
        '<Grid Name="mesh" GridType="Uniform">',
        f'  <Time Value="{float(entry.time)!r}"/>',
        f'  <Topology TopologyType="{shape}" NumberOfElements="{cell_count}">{cells}</Topology>',
        f'  <Geometry GeometryType="{space}">{points}</Geometry>',
    ]
    for name in sorted(filter(is_field, forms)):
        shown = f"{VIEW}/{name}" if f"{VIEW}/{name}" in forms else name
        kind = _KINDS.get(forms[shown][0][1:], "Matrix")
        opening = f'<Attribute Name="{escape(name)}" AttributeType="{kind}" Center="Node">'
        lines.append(f"  {opening}{data_item(link, forms, shown)}</Attribute>")
    return "\n".join([*lines, "</Grid>\n"])


def data_item(link: str, forms: Forms, name: str) -> str:
    shape, dtype = forms[name]
    number = "Float" if dtype.kind == "f" else "Int"
    form = f'Dimensions="{" ".join(map(str, shape))}" NumberType="{number}" Precision="{dtype.itemsize}"'
    return f'<DataItem {form} Format="HDF">{link}:/{escape(name)}</DataItem>'
