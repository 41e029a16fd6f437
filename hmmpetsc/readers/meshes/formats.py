"""Telling a mesh file's format. meshio reads most, but not those whose groups it would lose or mix up."""

from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.abaqus import read_abaqus
from hmmpetsc.readers.meshes.exodus import read_exodus
from hmmpetsc.readers.meshes.gmsh import is_gmsh, read_gmsh
from hmmpetsc.readers.meshes.meshio_file import meshio_format, read_other_format
from hmmpetsc.readers.meshes.raw import RawMesh

HEAD_BYTES = 4096
"""This much of a file's beginning is enough to tell its format."""

_EXODUS_SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_ADVICE_TO_CONVERT = "Save it as Gmsh (.msh), VTU, XDMF, Medit (.mesh), Abaqus (.inp) or Exodus."
_MAX_CAUSE_LENGTH = 200


def read_raw_mesh(path: Path, head: bytes) -> RawMesh:
    """The mesh in a file, as the file has it. `head` is the file's first HEAD_BYTES."""
    if not head:
        raise InputError("the file is empty. Save the mesh again.")
    try:
        return _read_by_format(path, head)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"this format needs the Python package {error.name}. Install it, or convert the file."
        ) from None
    except Exception as error:  # On a damaged file the readers raise whatever they run into.
        cause = f" ({str(error)[:_MAX_CAUSE_LENGTH]})" if str(error) else ""
        raise InputError(
            f"the file is damaged, or is of a kind that cannot be read{cause}. {_ADVICE_TO_CONVERT}"
        ) from None


def _read_by_format(path: Path, head: bytes) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix == ".inp":
        return read_abaqus(path)
    if suffix in _EXODUS_SUFFIXES:
        return read_exodus(path)
    if is_gmsh(head):
        return read_gmsh(path, head)
    if suffix == ".geo":
        raise InputError(f"this is a Gmsh geometry, not a mesh. Mesh it first: gmsh -2 {path.name} (or -3).")
    format_name = meshio_format(suffix)
    if format_name is None:
        raise InputError(f"the ending {suffix!r} is that of no known mesh format. {_ADVICE_TO_CONVERT}")
    return read_other_format(path, format_name, head)
