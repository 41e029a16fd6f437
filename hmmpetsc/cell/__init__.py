"""From the rock in a window to its effective permeability tensor.

The coarse mesh, of size H, cannot follow the permeability K. So each vertex is given an effective tensor K_eff, which
passes the same flow as the rock in a window round it. For each axis i, the cell problem finds the pressure y_i + w_i
in the window whose mean gradient is the unit vector e_i:

    ∇ · K (e_i + ∇w_i) = 0,        K_eff,ij = the mean of K (e_i + ∇w_i) · (e_j + ∇w_j).

The functions w_i are the cell basis, also called correctors. In this package a *cell* is one such problem: a window's
rock on a mesh of voxels. It is never a simplex of the coarse mesh.

A request takes this way:

    pool      `CellPool.evaluate` is given points and the sizes of their dual volumes. It describes each point's window
              by a row of integers, which is part of its key (`keys`).
    cache     returns what it holds for the keys, and has the missing windows solved.
    work      finds which of those hold the same rock, and shares the distinct ones out among the ranks.
    windows   says where a window lies. `resolution` chooses its number of voxels, and `meshes` cuts it into them.
    sampler   reads K in the voxels. Windows with meshes of one shape become one `CellBatch` (`cells`).
    solver    solves a batch's cell problems, once for an upper bound on K_eff and once for a lower one.
    values    is what comes back. `evaluation` makes a record of the bounds, their mean, and the error estimate's
              factors (`indicators`). The cache keeps the records, and the pool returns them as `CellValues`.

The solver's own parts are `layout` (the unknowns), `forms` (the coefficients), `sparsity` and `assembly` (the matrix),
`linear` (PETSc), and three special cases: `dead_rock`, `neumann` and `oversampling`. `gradients` turns its basis into
fluxes. With the setting `sampling`, the pool asks only for the nodes of a lattice (`interpolation`).

`two_phase` makes effective curves in the same way, for rock whose curves vary within a window.

Two entry points do without the pool: `upscale` takes the `blocks` of a coarse grid as windows, and `correctors` returns
the cell basis itself.

A window's values are the same to the last bit on any number of ranks, and whatever else is asked for with it. That is
why sums are taken in a fixed order, cell by cell, and never by BLAS. In the shapes of arrays, d is the dimension, and
*shape stands for the numbers of voxels along the axes.
"""
