"""Opening a mesh file. meshio reads it, except where it would lose or mix up the file's groups."""

import codecs
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.abaqus import read_abaqus
from hmmpetsc.readers.meshes.exodus import read_exodus
from hmmpetsc.readers.meshes.gmsh import GmshFile
from hmmpetsc.readers.meshes.raw import SHAPES, Block, RawMesh
from hmmpetsc.readers.text import read_bytes, read_text

_MATERIAL = re.compile(r"material|region|subdomain|physical|:ref$|entityids|name_to_read|facies|zone|marker|tags?$")
_MOST_VALUES = 1000
_CONVERT = "Save it as Gmsh (.msh), VTU, XDMF, Medit (.mesh), Abaqus (.inp) or Exodus."


def read_raw(path: Path, head: bytes) -> RawMesh:
    """`head` is the file's beginning. Errors do not name the file."""
    suffix = path.suffix.lower()
    if not head:
        raise InputError("the file is empty. Save the mesh again.")
    with _intact():
        if suffix == ".inp":
            return read_abaqus(path)
        if suffix in (".e", ".exo", ".ex2", ".exii", ".g", ".gen"):
            return read_exodus(path)
        if b"$MeshFormat" in head.replace(b"\0", b""):
            file = GmshFile(path)
            mesh = _through_meshio(path, "gmsh", file.without_groups)
            return RawMesh(mesh.points, [file.grouped(block, mesh.cell_data, n) for n, block in _blocks(mesh)])
        return _read_other(path, head)


def _read_other(path: Path, head: bytes) -> RawMesh:
    import meshio

    suffix = path.suffix.lower()
    if suffix == ".geo":
        raise InputError(f"this is a Gmsh geometry, not a mesh. Mesh it first: gmsh -2 {path.name} (or -3).")
    if suffix not in meshio.extension_to_filetypes:
        raise InputError(f"the ending {suffix!r} is that of no known mesh format. {_CONVERT}")
    is_marked = head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    is_text = suffix == ".mesh" or (suffix == ".vtk" and b"ASCII" in head[:400])
    is_recoded = is_text or (is_marked and suffix not in (".vtu", ".xdmf", ".xmf", ".xml"))
    content = read_text(path).encode() if is_recoded else None
    mesh = _through_meshio(path, meshio.extension_to_filetypes[suffix][0], content)
    if suffix == ".vtu":
        stated = sum(map(int, re.findall(rb"""NumberOfCells=["'] *(\d+)""", read_bytes(path))))
        if stated > sum(map(len, mesh.cells)):
            raise InputError(f"only some of its {stated:,} cells can be read. Save it in one piece, with plain shapes.")
    blocks = [Block(block.shape, block.nodes, _groups(mesh, n, block.dim)) for n, block in _blocks(mesh)]
    return RawMesh(mesh.points, blocks, {str(name): np.asarray(nodes) for name, nodes in mesh.point_sets.items()})


def _through_meshio(path: Path, name: str, content: bytes | None) -> Any:
    """`content`, if given, is read in place of the file's own."""
    import meshio
    from meshio._mesh import topological_dimension

    # meshio 5.3 reads these shapes, and then fails on a table that lacks them.
    topological_dimension.update(wedge15=3, pyramid13=3)
    # Its own `read` ends the process when it fails, and its readers print their warnings.
    reader, printed = getattr(meshio, name.replace("-xml", "")).read, io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings(action="ignore"):
        if content is None:
            mesh = reader(str(path))
        else:
            with tempfile.NamedTemporaryFile(suffix=path.suffix) as copy:
                copy.write(content)
                copy.flush()
                mesh = reader(copy.name)
    if "cannot handle" in " ".join(printed.getvalue().split()):
        raise InputError("some of its cells have a shape that cannot be read. Tetrahedralise it, and save it again.")
    return mesh


def _blocks(mesh: Any) -> Iterator[tuple[int, Block]]:
    for n, cells in enumerate(mesh.cells):
        shape = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        shape = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(shape, shape)
        if shape == "polygon":
            shape = {3: "triangle", 4: "quad"}.get(cells.data.shape[1], shape)
        if shape not in SHAPES:
            raise InputError(f"cells of the shape {cells.type} are not supported. Split them into simplices first.")
        if len(cells):
            yield n, Block(shape, np.asarray(cells.data).astype(np.int64))


def _groups(mesh: Any, block: int, dim: int) -> dict[str, Ints]:
    """Sets by name, and each whole-number array's values as `array=value`. A material's number also stands alone."""
    groups: dict[str, Ints] = {
        name: np.asarray(rows[block], np.int64) for name, rows in mesh.cell_sets.items() if rows[block] is not None
    }
    arrays = {name: np.asarray(blocks[block]) for name, blocks in mesh.cell_data.items()}
    arrays = {
        name: values.ravel()
        for name, values in arrays.items()
        if values.size == len(values) and (values.dtype.kind in "iu" or _MATERIAL.search(name.lower()))
    }
    material = next((name for name in arrays if _MATERIAL.search(name.lower()) or len(arrays) == 1), None)
    for name, values in arrays.items():
        distinct = np.unique(values)
        if len(distinct) > _MOST_VALUES or np.any(distinct % 1 != 0):
            continue
        for value in map(int, distinct):
            names = [f"{name}={value}", *([str(value), *_names_of(mesh, value, dim)] if name == material else [])]
            rows = np.flatnonzero(values == value)
            groups.update({own: np.union1d(groups[own], rows) if own in groups else rows for own in names})
    return groups


def _names_of(mesh: Any, value: int, dim: int) -> list[str]:
    """Files converted from Gmsh keep its names as field data, and MED names its families."""
    named = [name for name, entry in mesh.field_data.items() if np.array_equal(np.ravel(entry), (value, dim))]
    return named + list(getattr(mesh, "cell_tags", {}).get(value, ()))


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"this format needs the Python package {error.name}. Install it, or convert the file."
        ) from None
    except Exception as error:  # On a damaged file the readers raise whatever they run into.
        cause = f" ({str(error)[:200]})" if str(error) else ""
        raise InputError(f"the file is damaged, or is of a kind that cannot be read{cause}. {_CONVERT}") from None
