"""What a simulation is given: fluids, curves, fields, regions, wells and boundaries.

In the order in which to read them:

    problem                       a whole case in SI units, which holds all the others
    fluids, curves                the two phases, their relative permeabilities and capillary pressure
    curve_tables                  the curves as the solver uses them, and the saturation unknown u
    rock, regions, selection      the rock, and where each kind of it lies
    fields                        constants, grids and tensors; `formula` and `given_arrays` add two kinds
    wells, boundaries, schedule   what drives the flow, and when
    settings                      how it is solved
"""
