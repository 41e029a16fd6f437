"""The table `[mesh]`, in its two forms."""

from hmmpetsc.case import limits
from hmmpetsc.case.containers import Key, ListKind, TableFormsKind, TableKind
from hmmpetsc.case.definition.common import BOX_SIZE, LENGTH, POINT
from hmmpetsc.case.kinds import FileKind, FlagKind, IntegerKind, UnitKind
from hmmpetsc.core import units

_THICKNESS = Key(
    "thickness",
    LENGTH,
    "The extent of a 2D model across its plane. Pore volumes and well indices are proportional to it. "
    "A 3D mesh has no such key.",
    default_in_words="1 m",
)

_BOX = TableKind(
    "[mesh] as a box",
    (
        Key(
            "size",
            BOX_SIZE,
            "The length of the box along each axis. Two lengths make the model 2D, and three make it 3D.",
            required=True,
        ),
        Key(
            "cells",
            ListKind(IntegerKind(1, limits.VERTICES), 2, 3),
            "The number of grid blocks along each axis. Each block is cut into 2 triangles or 6 tetrahedra, which are "
            "the cells of the mesh. The unknowns are at the blocks' corners, the vertices.",
            required=True,
        ),
        Key("origin", POINT, "The corner of the box that has the lowest coordinates.", default_in_words="0"),
        Key(
            "refine",
            ListKind(IntegerKind(1, limits.REFINEMENT), 1, 3, allows_single=True),
            "Each block is split into so many along each axis. At the fine scale, each of the rock's own cells is.",
            default_in_words="1",
        ),
        Key(
            "follow_layers",
            FlagKind(),
            "If true, each control volume holds whole layers of the rock's grid. The last entry of `cells` is then the "
            "number of groups of layers, each with one plane of vertices. Use it for layered rock in 3D or in a "
            "section. [The method](method.md#following-the-layers) says how layers are grouped.",
            default=False,
        ),
        _THICKNESS,
    ),
    "A boundary or a rock region can select a part of the mesh by the name of a group. Every mesh has the groups of "
    "boundary faces `xmin`, `xmax`, `ymin` and `ymax`, and in 3D `zmin` and `zmax`. The group `all` is the whole mesh, "
    "or its whole boundary.",
)

_FILE = TableKind(
    "[mesh] from a file",
    (
        Key(
            "file",
            FileKind(),
            "A mesh from Gmsh, or in any other [format that meshio reads](input-files.md#meshes). "
            "Its named sets of cells and faces become groups.",
            required=True,
        ),
        Key("unit", UnitKind(units.LENGTH), "The unit of the coordinates in the file.", default="m"),
        Key(
            "refine",
            IntegerKind(1, limits.REFINEMENT),
            "Each edge of the file's cells is split into so many parts: 1, 2, 4, 8 and so on.",
            default_in_words="1",
        ),
        _THICKNESS,
    ),
)

MESH = TableFormsKind("a box or a mesh file", (_BOX, _FILE))
