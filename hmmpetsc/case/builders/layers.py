"""The mesh of `mesh.follow_layers`, and the warning of a mesh that mixes layers."""

import numpy as np

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.containers import TableValues
from hmmpetsc.core.lattice import middles
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.cell_grid import cell_grid, grids_of
from hmmpetsc.model.layer_groups import group_layers, mixed_contrast, read_layers
from hmmpetsc.model.regions import Regions, has_several_pressures
from hmmpetsc.model.rock import Rock

_HIGH_CONTRAST = 4.0
"""Layers whose permeabilities differ by this factor are swept at very different times."""


def fit_to_layers(table: TableValues, rocks: tuple[Rock, ...], context: BuildContext) -> Box:
    """The base mesh. `table` is `[mesh]`, and the context's mesh is the plain box of its `cells` and `refine`."""
    box = context.mesh
    assert isinstance(box, Box)
    location = table.location / "follow_layers"
    follows_layers: bool = table["follow_layers"]
    if context.is_fine:
        if follows_layers:
            location.note("this has no effect at the fine scale, whose cells are the layers' own")
        return box
    if not grids_of(rocks):
        if follows_layers:
            raise location.error("the rock has no grid, and so no layers to follow. Remove this key")
        return box
    try:
        layers = read_layers(Regions(box, rocks), cell_grid(box, rocks, (1,) * box.dim))
    except InputError as error:
        if follows_layers:
            raise location.error(f"it needs rock that the fine scale could take. {error}") from error
        return box

    count = len(layers.thickness)
    if follows_layers:
        # A mesh has at least two planes of vertices.
        borders, centres = group_layers(layers, max(box.shape[-1], 2))
        shape = (*box.shape[:-1], len(centres) - 1)
        box = LayeredBox(
            box.origin, box.size, shape, box.thickness, borders=tuple(borders.tolist()), centres=tuple(centres.tolist())
        )
        remedy = f"Raise the last entry of mesh.cells towards the rock's {count} layers"
    else:
        planes = np.linspace(box.lower[-1], box.upper[-1], box.shape[-1] + 1)
        borders = np.concatenate([planes[:1], middles(planes), planes[-1:]])
        remedy = f"Set mesh.follow_layers = true, with up to {count} as the last entry of mesh.cells"
    if (contrast := mixed_contrast(layers, borders)) > _HIGH_CONTRAST:
        if has_several_pressures(rocks):
            remedy = (
                "Effective curves make up for that where the flow is in the capillary limit. Elsewhere set "
                f"mesh.follow_layers = true, with close to {count} as the last entry of mesh.cells"
            )
        location.warn(
            f"the control volumes mix layers whose permeabilities typically differ by a factor of {contrast:.3g}. "
            f"Fluid in the tight ones then counts as swept with the others. {remedy}"
        )
    return box
