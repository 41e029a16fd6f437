"""The error estimate of a solved step on the coarse mesh.

It compares two fluxes, for each of two equations: TOTAL (the pressure equation) and WETTING (the saturation equation).

    −K_eff V   Darcy's law applied to the computed pressure and saturation. K_eff is the effective permeability, and V
               the driving force: the mobility times the gradient of the potential. This flux does not conserve mass.
    u          The equilibrated flux, which is rebuilt from the scheme's own fluxes. It conserves mass, but does not
               quite obey Darcy's law.

The exact solution has one flux that does both, so the mismatch u + K_eff V measures the error. The modules, in the
order in which to read them:

    indicators      what is estimated, and the `Estimator` that the rest of the program calls
    at_rest         what the weighted estimate makes of a contact that does not move
    outline_error   what it makes of a region's outline
    reference       the piece: the part of a cell in one dual volume, on which everything is computed
    driving_force   V
    equilibration   u. It builds on `cell_fluxes`, `dual_faces`, `patches` and `laplacian`
    integrals       the norms of u and V over each dual volume
    integration     the one pass over the mesh that computes them. It builds on `cells`, `batch` and `loading`
"""
