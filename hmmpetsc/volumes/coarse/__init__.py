"""Makes the graph from the dual volumes of a mesh of simplices and the results of the cell problems.

In the order in which to read them:

    maker              calls all the others
    rock_map           which rock lies in which cell, and its pore volumes
    medium             which tensor acts where: from a window, or from `cell_means` and `point_contacts`
    transmissibility   from those tensors to each edge's T
    layered_rock       the same, and the pores, where the mesh follows the layers
    outlines           how much rock the cells misplace
    barriers           the edges that a wall cuts. It builds on `neighbourhoods`, `flood_fill` and `sides`
    near_walls         the pores and the wells beside a wall
    seals              the walls that hold a fluid back by their capillary pressure
    lost_seals         whether it has missed one
    dead_pores         how many pores count as movable though no flow reaches them
    boundary           where the boundary conditions act
    well_index         the wells' indices, with `well_box`, `near_well` and `steady_flow`

Where the curves vary within a cell, `window_curves` then gives the graph its effective ones, with `capillary_numbers`
and `directions`.
"""
