"""The keys `group`, `where` and `satnum`, by which a region selects cells and a boundary selects faces."""

import numpy as np

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.fields import check_variables
from hmmpetsc.case.builders.grids import grid_from_file
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.messages import format_value, suggest_names
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Field, Grid
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.selection import Selection

_MOST_TYPES_LISTED = 50


def build_cell_selection(table: TableValues, context: BuildContext) -> Selection:
    """Collective. The cells of a `[[rock.region]]`."""
    _require_any_of(table, "group", "where", "satnum")
    group = _existing_group(table, context.mesh, "cells")
    conditions = _where(table, context.mesh.dim, _period(table, context.mesh.dim))
    if "satnum" in table:
        # It goes first, so that `where` is evaluated only within these rock types.
        conditions = (_rock_type_mask(table["satnum"], context), *conditions)
    return Selection(group, conditions)


def build_face_selection(table: TableValues, context: BuildContext) -> Selection:
    """The faces of a `[[boundary]]`."""
    _require_any_of(table, "group", "where")
    group = _existing_group(table, context.mesh, "boundary faces")
    return Selection(group, _where(table, context.mesh.dim))


def _require_any_of(table: TableValues, *names: str) -> None:
    if not any(name in table for name in names):
        raise table.location.error(f'say which part this is, with {" or ".join(names)}. group = "all" is the whole')


def _existing_group(table: TableValues, mesh: BaseMesh, members: str) -> str:
    """The table's `group`, which must be one of the mesh's groups of `members`: "cells" or "boundary faces"."""
    groups_of = {"cells": mesh.cell_groups, "boundary faces": mesh.face_groups}
    name: str = table["group"] or Selection.group
    if name in groups_of[members]:
        return name
    fault = f"no group of {members} is {format_value(name)}"
    for other_members, groups in groups_of.items():
        if name in groups:
            fault += f" (that is a group of {other_members})"
    raise (table.location / "group").error(f"{fault}. {suggest_names(name, groups_of[members])}")


def _period(table: TableValues, dim: int) -> tuple[float, ...] | None:
    location = table.location / "period"
    if "period" in table and "where" not in table:
        raise location.error('it needs a `where` in the fast variables, such as "Y < 0.5"')
    if "period" in table and table["group"] not in (None, Selection.group):
        raise location.error("a region with a period takes no `group`. Bound it in `where`, by x, y and z")
    return table.per_axis("period", dim) or None


def _where(table: TableValues, dim: int, period: tuple[float, ...] | None = None) -> tuple[Field, ...]:
    """The condition of the key `where`, or none."""
    if "where" not in table:
        return ()
    location = table.location / "where"
    condition = Formula(table["where"], period=period, key=str(location))
    check_variables(condition, location, dim, allows_time=False)
    if period and condition.variables.isdisjoint("XYZ"):
        raise (table.location / "period").error("`where` has no X, Y or Z. Use them, or remove this key")
    return (condition,)


def _rock_type_mask(table: TableValues, context: BuildContext) -> Grid:
    """A grid that is 1 in the voxels that have one of the table's rock types, and 0 in the others."""
    with table.location.prefix_errors():
        grid = grid_from_file(table, "SATNUM", context)
        if not np.array_equal(grid.values, np.round(grid.values)):
            raise InputError("the grid holds fractions, not rock types. Name the right array with `key`")

    wanted_types: tuple[int, ...] = table["value"]
    present_types = np.unique(grid.values).astype(np.int64).tolist()
    absent_types = set(wanted_types) - set(present_types)
    if absent_types:
        absent = ", ".join(map(str, sorted(absent_types)))
        present = ", ".join(map(str, present_types[:_MOST_TYPES_LISTED]))
        text = f"no voxel holds {absent}. The grid holds {present}"
        if absent_types == set(wanted_types):
            (table.location / "value").refuse(text)
        else:
            (table.location / "value").warn(text)
    return Grid(np.isin(grid.values, wanted_types).astype(np.float64), grid.edges)
