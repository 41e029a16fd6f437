"""`solution.xdmf`: the index of the field files that ParaView opens. Its paths are relative, so the folder may move."""

import os
from collections.abc import Iterable
from html import escape
from pathlib import Path

import h5py

from hmmpetsc.results.files import naming, write_text

VIEW = "view"
"""The group of a 2D field file that holds vectors and tensors padded to three dimensions."""

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "</Grid>\n</Domain>\n</Xdmf>\n"
_KINDS = {(): "Scalar", (3,): "Vector", (3, 3): "Tensor"}


def write_index(path: Path, field_files: Iterable[Path]) -> None:
    write_text(path, _HEAD + "".join(_grid(path.parent, file) for file in field_files) + _TAIL)


def extend_index(path: Path, field_file: Path) -> None:
    """Add one time, at a cost that does not grow with the times before it."""
    grid = _grid(path.parent, field_file)
    with naming(path), path.open("r+b") as file:
        file.seek(-len(_TAIL), os.SEEK_END)
        file.write((grid + _TAIL).encode())


def _grid(folder: Path, field_file: Path) -> str:
    link = field_file.relative_to(folder).as_posix()
    with h5py.File(field_file, "r") as file:
        points, cells, views = file["points"], file["cells"], file.get(VIEW, {})
        shape, space = ("Triangle", "XY") if points.shape[1] == 2 else ("Tetrahedron", "XYZ")
        lines = [
            '<Grid Name="mesh" GridType="Uniform">',
            f'  <Time Value="{float(file.attrs["time"])!r}"/>',
            f'  <Topology TopologyType="{shape}" NumberOfElements="{len(cells)}">{_item(link, cells)}</Topology>',
            f'  <Geometry GeometryType="{space}">{_item(link, points)}</Geometry>',
        ]
        for name in file:
            if name not in ("points", "cells", VIEW):
                values = views[name] if name in views else file[name]
                kind = _KINDS.get(values.shape[1:], "Matrix")
                opening = f'<Attribute Name="{escape(name)}" AttributeType="{kind}" Center="Node">'
                lines.append(f"  {opening}{_item(link, values)}</Attribute>")
    return "\n".join([*lines, "</Grid>\n"])


def _item(link: str, dataset: h5py.Dataset) -> str:
    number = "Float" if dataset.dtype.kind == "f" else "Int"
    form = f'Dimensions="{" ".join(map(str, dataset.shape))}" NumberType="{number}"'
    return (
        f'<DataItem {form} Precision="{dataset.dtype.itemsize}" Format="HDF">{link}:{escape(dataset.name)}</DataItem>'
    )
