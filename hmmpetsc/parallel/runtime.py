"""Importing this module starts MPI and PETSc, in the one order that works. Every other module takes them from here."""

import os

# The libraries read these as they are loaded. The ranks already fill the cores, so threads in BLAS would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# HDF5's locks fail on many shared file systems, and would keep a reader out of the results of a run in progress.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# PETSc's wheel finds libmpi only if mpi4py has loaded it first.
import petsc4py  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from hmmpetsc.parallel.requirements import check_petsc  # noqa: E402

__all__ = ["MPI", "PETSc"]

check_petsc(PETSc.Sys.getVersion(), petsc4py.__version__, PETSc.ScalarType)
