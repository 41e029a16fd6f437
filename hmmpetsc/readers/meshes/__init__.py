"""From a user's mesh file to conforming triangles or tetrahedra, with their groups of cells and of boundary faces.

`read.read_mesh` takes these steps:

    formats   opens the file as a `raw.RawMesh`, through `gmsh`, `abaqus`, `exodus` or `meshio_file`.
              `abaqus_surfaces` and `exodus_sides` turn numbered sides into elements
    nodes     drops unused nodes, merges those that coincide, and gives a flat mesh two coordinates
    split     cuts quadrilaterals, hexahedra, wedges and pyramids into simplices
    order     drops repeated simplices, and numbers the others so that neighbours have close numbers
    faces     finds the boundary, and refuses cells that do not fit together
    groups    carries the file's groups over to the simplices and the boundary faces

A file's elements are of any dimension. Those of the highest one are the cells, and those of one less may name parts of
the boundary. Nodes are numbered by their position, and each cell's corners by their numbers. So the result does not
depend on the file's numbering, on the cells' orientation, or on nodes that no cell uses.

The steps' errors and notices do not name the file. `read_mesh` puts its path before them.
"""
