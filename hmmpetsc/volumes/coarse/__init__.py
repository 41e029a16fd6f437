"""Makes the graph from the dual volumes of a mesh of simplices and the results of the cell problems.

In the order in which to read them:

    maker              calls all the others
    rock_map           which rock lies in which cell, and its pore volumes
    medium             which tensor acts where: from a window, or from `cell_means` and `point_contacts`
    transmissibility   from those tensors to each edge's T
    boundary           where the boundary conditions act
    well_index         the wells' indices, with `well_box`, `near_well` and `steady_flow`
"""
