"""From the rock in a window to its effective curves: the capillary pressure, and a tensor for each phase.

At each of some *levels* the fluids lie in the window as one of two limits has it:

    capillary    Pc is the same throughout. That holds where the flow's pressure drop across the window is small
    viscous      the fractional flow is the same throughout. That holds where it is large

That gives the saturation S(y) at each place y, and with it

    S⁰ = ∫ φ S / ∫ φ,        K⁰_α = the effective tensor of K(y) kr_α(S(y))

So each level takes one ordinary cell problem for each phase α.

    rock      reads the permeability, the porosity and the curves in a batch of windows
    path      finds the saturations at a level
    levels    chooses the levels, and solves their cell problems. `model.effective_tables` is what comes of that
    survey    sums a window up without a solve
    dips      finds laminae that dip, which need other windows
    pool      does all this on all ranks, once for windows that are equal or multiples of one another, and keeps it
    upscale   does it for the blocks of a coarse grid

`facies_windows` lays the windows of both.
"""
