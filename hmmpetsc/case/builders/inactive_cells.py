"""Cells without pore volume in rock from Eclipse files. As in Flow they are inactive, and pass no flow.

The porosity and the permeability may come from different files, from different regions, or only one of them from a
file. So the cells are found here, once all of the case's rock is built.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.lattice import holding_cells
from hmmpetsc.model.fields import Constant, Field, Grid, common_edges
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection

_Result = TypeVar("_Result")


def without_inactive_cells(rocks: list[Rock], location: KeyLocation, context: BuildContext) -> list[Rock]:
    """Collective. The rock and its regions, with neither permeability nor pores in the cells that are inactive.

    location   that of `[rock]`
    """
    if not any(_is_from_eclipse(field) for rock in rocks for field in _fields_of(rock)):
        return rocks
    rocks = [_with_pores_only_where_active(rock, location, context) for rock in rocks]
    _warn_of_one_sided_net_to_gross(rocks[0], location)
    if all(rock.porosity.values.all() for rock in rocks if isinstance(rock.porosity, Grid)):
        return rocks

    has_pores = _once_per_node(context, lambda: _voxels_with_pores(rocks, context.mesh))
    count = has_pores.values.size - np.count_nonzero(has_pores.values)
    if count == 0:
        return rocks
    location.note(f"{location}: {count:,} cells have no pore volume, so they are inactive and pass no flow")
    return [_with_flow_only_in(has_pores, rock, location, context) for rock in rocks]


def _fields_of(rock: Rock) -> list[Field | None]:
    return [rock.porosity, *(rock.permeability.parts if rock.permeability else ())]


def _is_from_eclipse(field: Field | None) -> bool:
    return isinstance(field, Grid) and field.source is not None and field.source.is_eclipse


def _eclipse_permeability(rock: Rock) -> Grid | None:
    """An entry of the rock's permeability that comes from an Eclipse file."""
    parts = rock.permeability.parts if rock.permeability else []
    return next((part for part in parts if isinstance(part, Grid) and _is_from_eclipse(part)), None)


def _with_pores_only_where_active(rock: Rock, location: KeyLocation, context: BuildContext) -> Rock:
    """A cell that the permeability's file makes inactive is so in the porosity's grid too."""
    permeability = _eclipse_permeability(rock)
    porosity = rock.porosity
    if permeability is None or permeability.active is None or porosity is None:
        return rock
    if not isinstance(porosity, Grid):
        location.warn(
            f"{np.count_nonzero(~permeability.active):,} cells are inactive in the file of the permeability, but the "
            "porosity gives them pores, whose fluid counts as in place. Take the porosity from a file too"
        )
        return rock
    masked = _once_per_node(context, lambda: _masked(porosity, permeability))
    return replace(rock, porosity=masked or porosity)


def _warn_of_one_sided_net_to_gross(rock: Rock, location: KeyLocation) -> None:
    """Each file applies only its own NTG."""
    grids = [_eclipse_permeability(rock), rock.porosity]
    sources = [grid.source for grid in grids if isinstance(grid, Grid) and grid.source and grid.source.is_eclipse]
    if len({source.has_net_to_gross for source in sources}) > 1:
        location.warn(
            "NTG multiplies only one of the permeability and the porosity, where Flow applies it to both. "
            "Take both from one file, which may INCLUDE the others"
        )


def _voxels_with_pores(rocks: Sequence[Rock], mesh: BaseMesh) -> Grid:
    """A grid that is inactive, and 0, where the porosity that holds is a grid's 0. Elsewhere it is 1."""
    grids = [rock.porosity for rock in rocks if isinstance(rock.porosity, Grid)]
    edges = common_edges(grids)
    axes = [middles(borders) for borders in edges]
    has_pores = np.ones([len(coordinates) for coordinates in axes], bool)
    for rock in rocks:
        if rock.porosity is None:
            continue
        is_porous = rock.porosity.on_lattice(axes) > 0 if isinstance(rock.porosity, Grid) else True
        np.copyto(has_pores, is_porous, where=_selects_lattice(rock.selection, mesh, axes))
    return Grid(has_pores.astype(np.float64), edges, has_pores)


def _selects_lattice(selection: Selection, mesh: BaseMesh, axes: Sequence[Floats]) -> Flags:
    """Whether each point of a lattice is selected, with one axis for each of space."""
    is_selected = np.ones([len(coordinates) for coordinates in axes], bool)
    if selection.group != Selection.group:
        cells = holding_cells(mesh.corners, mesh.cell_count, axes)
        is_in_group = (cells >= 0) & mesh.in_cell_group(selection.group, cells.clip(0))
        is_selected = is_in_group.reshape(is_selected.shape)
    if selection.conditions:
        is_selected[is_selected] = selection.holds_at(lattice_points(axes)[is_selected.ravel()])
    return is_selected


def _with_flow_only_in(has_pores: Grid, rock: Rock, location: KeyLocation, context: BuildContext) -> Rock:
    tensor = rock.permeability
    if tensor is None:
        return rock
    if rock.selection != Selection():
        axes = [middles(borders) for borders in has_pores.edges]
        if has_pores.values[_selects_lattice(rock.selection, context.mesh, axes)].all():
            return rock
    if any(isinstance(part, Formula) for part in tensor.parts):
        location.warn(
            "a permeability that is a formula still passes flow through the cells without pore volume. "
            "Give it as a grid, or give the porosity a `minimum`"
        )
        return rock
    masked_parts = _once_per_node(context, lambda: [_masked(part, has_pores) for part in tensor.parts])
    masked = {id(part): new for part, new in zip(tensor.parts, masked_parts, strict=True)}
    return replace(rock, permeability=tensor.with_parts(lambda part: masked[id(part)] or part))


def _masked(field: Field, keeps: Grid) -> Grid | None:
    """A grid or a constant, as a grid that is inactive where the grid `keeps` is. None if no value would change."""
    if isinstance(field, Constant):
        field = Grid(np.broadcast_to(field.value, keeps.values.shape), keeps.edges)
    assert isinstance(field, Grid)
    edges = common_edges([field, keeps])
    axes = [middles(borders) for borders in edges]
    is_kept = keeps.active_on_lattice(axes)
    values = field.on_lattice(axes)
    if not values[~is_kept].any():
        return None
    return Grid(np.where(is_kept, values, 0.0), edges, field.active_on_lattice(axes) & is_kept, field.source)


def _once_per_node(context: BuildContext, make: Callable[[], _Result]) -> _Result:
    """Collective. The ranks of a node share what one of them makes, as they share the grids that are read."""
    if context.comm is None or context.comm.size == 1:
        return make()
    from hmmpetsc.parallel.sharing import once_per_node

    return once_per_node(context.comm, make)
