"""The folder `fine/` of a run's results: an HDF5 file for each downscaled time, and their index for ParaView."""

from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.files import remove_files, replace_text, replacing
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.hdf5 import write_arrays
from hmmpetsc.results.xdmf import data_item, index_text

FORMAT_VERSION = 1

_EDGE_NAMES = ("edges_x", "edges_y", "edges_z")
_FIELD_NAMES = [field.name for field in fields(FineFlow) if field.name not in ("time", "edges")]
_GRID_AXES = 3
"""A file's grid has three axes also for a 2D model, because VTK reads no cell data on a flat one."""
_ATTRIBUTE_TYPES = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}
"""XDMF's word for a field, by the shape of its value in one voxel."""


def clear(folder: Path) -> None:
    """Make `fine/` within a results folder, or remove from it what an earlier downscaling wrote."""
    fine_folder = folder / layout.RECONSTRUCTED
    fine_folder.mkdir(exist_ok=True)
    half_written = [path for path in layout.partial_files(folder) if path.parent == fine_folder]
    remove_files([folder / layout.RECONSTRUCTED_INDEX, *layout.numbered_files(fine_folder), *half_written])


def write_flow(folder: Path, name: str, flow: FineFlow) -> None:
    """Write the flow of one time under `name`, which is that of its coarse field file. Call it on one rank."""
    dim = len(flow.edges)
    arrays = dict(zip(_EDGE_NAMES, _edges_in_3d(flow.edges), strict=True))
    for field_name in _FIELD_NAMES:
        arrays[field_name] = _in_paraview_layout(getattr(flow, field_name), dim)
    attributes = {"format_version": FORMAT_VERSION, "time": flow.time, "dimension": dim}

    with replacing(folder / layout.RECONSTRUCTED / name) as temporary:
        write_arrays(MPI.COMM_SELF, temporary, attributes, arrays)


def write_index(folder: Path) -> None:
    """Write the index of all files in `fine/`. Call it on one rank."""
    fine_folder = folder / layout.RECONSTRUCTED
    grids = (_xdmf_grid(path) for path in layout.numbered_files(fine_folder))
    replace_text(folder / layout.RECONSTRUCTED_INDEX, index_text(grids))


def _edges_in_3d(edges: tuple[Floats, ...]) -> tuple[Floats, ...]:
    """A 2D grid is made one voxel thick, and as thick as its voxels are long."""
    if len(edges) == _GRID_AXES:
        return edges
    thickness = np.diff(edges[0]).mean()
    return (*edges, np.array([0.0, thickness]))


def _in_paraview_layout(values: Floats, dim: int) -> Floats:
    """A field of `FineFlow`, indexed [z, y, x], with three components to a vector and nine to a tensor."""
    component_axes = values.ndim - dim
    if dim == 2:
        zeros_for_z = [(0, 0)] * dim + [(0, 1)] * component_axes
        values = np.expand_dims(np.pad(values, zeros_for_z), axis=2)
    is_tensor = component_axes == 2
    if is_tensor:
        values = values.reshape(*values.shape[:_GRID_AXES], -1)
    return values.swapaxes(0, 2)


def _xdmf_grid(path: Path) -> str:
    """What the index says of one file."""
    with h5py.File(path, "r") as file:
        time = float(file.attrs["time"])
        shapes = {name: file[name].shape for name in file}
        forms = {name: (shapes[name], file[name].dtype) for name in file}

    node_counts = " ".join(str(shapes[name][0]) for name in reversed(_EDGE_NAMES))
    edge_items = "".join(data_item(path.name, forms, name) for name in _EDGE_NAMES)
    lines = [
        '<Grid Name="fine" GridType="Uniform">',
        f'  <Time Value="{time!r}"/>',
        f'  <Topology TopologyType="3DRectMesh" Dimensions="{node_counts}"/>',
        f'  <Geometry GeometryType="VXVYVZ">{edge_items}</Geometry>',
    ]
    for name in _FIELD_NAMES:
        attribute_type = _ATTRIBUTE_TYPES[shapes[name][_GRID_AXES:]]
        opening = f'<Attribute Name="{name}" AttributeType="{attribute_type}" Center="Cell">'
        lines.append(f"  {opening}{data_item(path.name, forms, name)}</Attribute>")
    lines.append("</Grid>\n")
    return "\n".join(lines)
