"""The few routines of PETSc's C interface that petsc4py does not wrap."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.parallel.runtime import PETSc

_INT = np.ctypeslib.as_ctypes_type(PETSc.IntType)


@cache
def _library() -> ctypes.CDLL:
    # Symbols resolve through petsc4py's extension module to the very libpetsc that it has loaded.
    return ctypes.CDLL(PETSc.__file__)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, PETSc.Object):
        return ctypes.c_void_p(value.handle)
    return _INT(value) if isinstance(value, int) else value


def call(name: str, *arguments: Any) -> None:
    """Call a PETSc routine with PETSc objects, contiguous arrays, integers (as PetscInt) or ctypes values."""
    if code := getattr(_library(), name)(*map(_argument, arguments)):
        raise PETSc.Error(code)


def cones(plex: PETSc.DMPlex, count: int) -> NDArray[Any]:
    """A copy of the first `count` entries of all cones, in the order of the points."""
    pointer = ctypes.POINTER(_INT)()
    call("DMPlexGetCones", plex, ctypes.byref(pointer))
    return np.ctypeslib.as_array(pointer, (count,)).astype(np.int64) if count else np.zeros(0, np.int64)


def write_blocks(matrix: PETSc.Mat, inner: NDArray[Any], outer: NDArray[Any]) -> None:
    """Overwrite all values of an assembled AIJ or BAIJ matrix: those in this rank's own columns, then the others."""
    family = "BAIJ" if matrix.getType().endswith("baij") else "AIJ"
    parts = [ctypes.c_void_p(matrix.handle), ctypes.c_void_p()]
    if matrix.getType().startswith("mpi"):
        call(f"MatMPI{family}GetSeq{family}", matrix, ctypes.byref(parts[0]), ctypes.byref(parts[1]), None)
    for part, values in zip(parts, (inner, outer), strict=True):
        if part.value:
            storage = ctypes.c_void_p()
            call(f"MatSeq{family}GetArray", part, ctypes.byref(storage))
            ctypes.memmove(storage, values.ctypes.data, values.nbytes)
            call(f"MatSeq{family}RestoreArray", part, ctypes.byref(storage))
    matrix.stateIncrease()
