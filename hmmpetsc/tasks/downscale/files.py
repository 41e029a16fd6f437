"""The folder `fine/`: an HDF5 file for each reconstructed time, and their index for ParaView."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.files import partial, write_text
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.fine_flow import FineFlow
from hmmpetsc.results.folder import remove
from hmmpetsc.results.hdf5 import write_arrays
from hmmpetsc.results.xdmf import collection, data_item

INDEX = "fine.xdmf"
FORMAT_VERSION = 1
_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}
_AXES = ("edges_x", "edges_y", "edges_z")
_ARRAYS = [field.name for field in fields(FineFlow) if field.name not in ("time", "edges")]


def clear(folder: Path) -> None:
    (folder / layout.FINE).mkdir(exist_ok=True)
    remove([folder / layout.FINE / INDEX, *layout.numbered(folder / layout.FINE)])


def write_flow(folder: Path, name: str, flow: FineFlow) -> None:
    """Call on one rank. `name` is that of the field file."""
    path = folder / layout.FINE / name
    # VTK reads no cell data on a flat grid, so a 2D one is a voxel thick.
    arrays = dict(zip(_AXES, (*flow.edges, np.array([0.0, np.diff(flow.edges[0]).mean()])), strict=False))
    arrays |= {name: _as_paraview_takes(getattr(flow, name), len(flow.edges)) for name in _ARRAYS}
    attributes = {"format_version": FORMAT_VERSION, "time": flow.time, "dimension": len(flow.edges)}
    write_arrays(MPI.COMM_SELF, partial(path), attributes, arrays)
    partial(path).replace(path)


def write_index(folder: Path) -> None:
    grids = ("\n".join(_grid(path)) for path in layout.numbered(folder / layout.FINE))
    write_text(folder / layout.FINE / INDEX, collection(grids))


def _as_paraview_takes(values: Floats, dim: int) -> Floats:
    """Indexed [z, y, x], with three components to a vector and nine to a tensor."""
    if dim == 2:
        values = np.pad(values, [(0, 0)] * 2 + [(0, 1)] * (values.ndim - 2))[:, :, None]
    return (values.reshape(*values.shape[:3], 9) if values.ndim == 5 else values).swapaxes(0, 2)


def _grid(path: Path) -> Iterator[str]:
    with h5py.File(path, "r") as file:
        time, forms = float(file.attrs["time"]), {name: (file[name].shape, file[name].dtype) for name in file}
    yield '<Grid Name="fine" GridType="Uniform">'
    yield f'  <Time Value="{time!r}"/>'
    counts = " ".join(str(forms[axis][0][0]) for axis in reversed(_AXES))
    yield f'  <Topology TopologyType="3DRectMesh" Dimensions="{counts}"/>'
    yield f'  <Geometry GeometryType="VXVYVZ">{"".join(data_item(path.name, forms, axis) for axis in _AXES)}</Geometry>'
    for name in _ARRAYS:
        opening = f'<Attribute Name="{name}" AttributeType="{_KINDS[forms[name][0][3:]]}" Center="Cell">'
        yield f"  {opening}{data_item(path.name, forms, name)}</Attribute>"
    yield "</Grid>\n"
