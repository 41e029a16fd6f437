"""From users' files to the values that a simulation is given.

    grids/              permeability, porosity and rock types on a grid, in any of the formats
    saturation_tables   relative permeability and capillary pressure
    meshes/             the base mesh, with its groups of cells and of boundary faces
    eclipse/            the syntax and keywords of Eclipse decks, for grids and tables
    sheets/             the syntax of CSV files, for grids and tables
    text                opening a file and decoding it
    limits              how large a file's data may be

What cannot be read exactly is refused with an `InputError` that names the file, the place and the remedy. Where a
reader assumes or changes something, it returns a notice: a sentence for the user, which the caller shows.
"""
