# PETSc with hypre and MUMPS, its MPI and the interpreter, in the versions that the tests pass on.
# The launchers read this list. docs/installing.md says how to make an environment of your own from it.
name: hmmpetsc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - petsc=3.26.0=real*
  - mpich=5.0.1
  - c-compiler
