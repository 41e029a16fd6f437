"""What the program needs of the PETSc that it finds."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from hmmpetsc.errors import InputError

OLDEST_PETSC = (3, 23, 5)
"""The first release whose petsc4py tells which options were used, and assembles from coordinate lists."""
_REMEDY = "In a checkout, unset PETSC_DIR and run/hmmpetsc installs one that fits; docs/installing.md has other ways"


def check_petsc(library_version: Sequence[int], bindings_version: str, scalar_type: DTypeLike) -> None:
    """Refuse a PETSc or a petsc4py that is too old, and numbers that are complex or of another precision."""
    oldest = ".".join(map(str, OLDEST_PETSC))
    if tuple(library_version) < OLDEST_PETSC:
        found = ".".join(map(str, library_version))
        raise InputError(f"this PETSc is {found}, and hmmpetsc needs {oldest} or later. {_REMEDY}")
    if tuple(int(part) for part in bindings_version.split(".")[:3] if part.isdecimal()) < OLDEST_PETSC:
        raise InputError(f"this petsc4py is {bindings_version}, and hmmpetsc needs {oldest} or later. {_REMEDY}")
    if np.dtype(scalar_type) != np.float64:
        raise InputError(
            f"this PETSc computes in {np.dtype(scalar_type).name}, and hmmpetsc needs real numbers in double precision "
            f"(--with-scalar-type=real --with-precision=double). {_REMEDY}"
        )
