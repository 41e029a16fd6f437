"""Calling the few routines of PETSc's C interface that petsc4py does not wrap.

Nothing checks these calls: an argument of the wrong type or length corrupts memory.
"""

import ctypes
from functools import cache

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.parallel.runtime import PETSc

_PetscInt = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def call(name: str, *arguments: object) -> None:
    """Call the C routine of this name, and raise `PETSc.Error` if it fails.

    A PETSc object is passed as its handle, an int as a PetscInt, None as a null pointer, and a ctypes value as it is.
    An array is passed as a pointer to its data, so it must be contiguous and of the type that the routine expects.
    """
    routine = getattr(_library(), name)
    error_code = routine(*map(_as_c_argument, arguments))
    if error_code != 0:
        raise PETSc.Error(error_code)


def cones(plex: PETSc.DMPlex, count: int) -> Ints:
    """A copy of the first `count` entries of all cones, laid end to end in the order of the DMPlex's points.

    The cone of a point lists the points that bound it, such as the faces of a cell. petsc4py gives one at a time.
    """
    entries = ctypes.POINTER(_PetscInt)()
    call("DMPlexGetCones", plex, ctypes.byref(entries))
    if count == 0:
        # The pointer may then be null.
        return np.zeros(0, np.int64)
    return np.ctypeslib.as_array(entries, (count,)).astype(np.int64)


def overwrite_values(matrix: PETSc.Mat, inner: Floats, outer: Floats) -> None:
    """Overwrite all values of an assembled AIJ or BAIJ matrix, straight in its storage.

    inner   the entries in this rank's own columns: contiguous, and in the order in which PETSc stores them
    outer   the same for the columns of other ranks. A sequential matrix has none
    """
    matrix_type = matrix.getType()
    family = "BAIJ" if matrix_type.endswith("baij") else "AIJ"
    if matrix_type.startswith("mpi"):
        # PETSc keeps a rank's rows as two sequential matrices.
        inner_part = ctypes.c_void_p()
        outer_part = ctypes.c_void_p()
        routine = f"MatMPI{family}GetSeq{family}"
        call(routine, matrix, ctypes.byref(inner_part), ctypes.byref(outer_part), None)
        _overwrite_sequential(inner_part, family, inner)
        _overwrite_sequential(outer_part, family, outer)
        # An older PETSc misses that this part has changed, and block Jacobi then keeps its first factors for ever.
        matrix.getDiagonalBlock().stateIncrease()
    else:
        _overwrite_sequential(ctypes.c_void_p(matrix.handle), family, inner)
    # This tells the preconditioners that the matrix has changed.
    matrix.stateIncrease()


def _overwrite_sequential(handle: ctypes.c_void_p, family: str, values: Floats) -> None:
    if handle.value is None:
        return
    storage = ctypes.c_void_p()
    call(f"MatSeq{family}GetArray", handle, ctypes.byref(storage))
    ctypes.memmove(storage, values.ctypes.data, values.nbytes)
    call(f"MatSeq{family}RestoreArray", handle, ctypes.byref(storage))


@cache
def _library() -> ctypes.CDLL:
    # Symbols resolve through petsc4py's extension module to the very libpetsc that it has loaded.
    return ctypes.CDLL(PETSc.__file__)


def _as_c_argument(value: object) -> object:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, PETSc.Object):
        return ctypes.c_void_p(value.handle)
    if isinstance(value, int):
        return _PetscInt(value)
    return value
