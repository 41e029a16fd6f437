"""The rock of a case and its regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.base_cells import cell_batches, sample_cells
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.curves import GivenCurves, build_capillary_pressure, build_relative_permeability
from hmmpetsc.case.builders.deck_rock_types import DeckCurves, with_deck_rock_types
from hmmpetsc.case.builders.field_domain import FieldDomain, TrialPoints
from hmmpetsc.case.builders.fields import build_field
from hmmpetsc.case.builders.grids import grid_request
from hmmpetsc.case.builders.inactive_cells import without_inactive_cells
from hmmpetsc.case.builders.laminae import build_leverett, check_laminae
from hmmpetsc.case.builders.selections import build_cell_selection
from hmmpetsc.case.builders.tensors import build_tensor
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.definition.rock import PROPERTY_NAMES
from hmmpetsc.case.field_kinds import DiagonalTensorInput, FieldInput, FullTensorInput, TensorInput
from hmmpetsc.case.messages import AlreadyReported
from hmmpetsc.errors import InputError
from hmmpetsc.model.curves import NO_CAPILLARITY, RockCurves, TabulatedRelPerm
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection
from hmmpetsc.readers.grids.read import GridRequest

_CurvesByName = dict[str, GivenCurves]

_LEAST_MOBILE_RANGE = 1e-6
"""Of the saturation, between the two residual ones."""


def build_rocks(table: TableValues, context: BuildContext) -> tuple[Rock, ...]:
    """Collective. The rock of `[rock]` itself, that of each region, and then the rock types of any deck's SATNUM.

    A property that is refused is None.
    """
    tables = [table, *table.get("region", ())]
    context.porosity = "minimum" if context.as_in_0_1_0 or any(map(_has_minimum_porosity, tables)) else "other"
    curves = [_build_curves(own_table, context) for own_table in tables]
    base = _with_defaults(_rock(table, Selection(), curves[0], context), table)
    regions = [_region(*region, context) for region in zip(tables[1:], curves[1:], strict=True)]
    rocks = [base, *regions]
    for own_table, rock in zip(tables, rocks, strict=True):
        _warn_of_unused_residuals(own_table, rock, base, regions)
    if not table.location.has_problems_within():
        check_laminae(tables, rocks, context)
    if not (table.location.has_problems_within() or context.as_in_0_1_0):
        with table.location.collect_errors():
            rocks = without_inactive_cells(rocks, table.location, context)
            rocks = with_deck_rock_types(rocks, _deck_curves(curves), _grid_requests(tables, context), context)
    return tuple(rocks)


def _build_curves(table: TableValues, context: BuildContext) -> _CurvesByName:
    """Those that the table of the rock or of a region gives soundly."""
    built = {
        "relative_permeability": table.build(
            "relative_permeability", lambda source: build_relative_permeability(source, context)
        ),
        "capillary_pressure": table.build(
            "capillary_pressure", lambda source: build_capillary_pressure(source, context)
        ),
    }
    return {name: given for name, given in built.items() if given is not None}


def _deck_curves(curves: list[_CurvesByName]) -> list[DeckCurves]:
    return [
        DeckCurves(entry, name, given)
        for entry, by_name in enumerate(curves)
        for name, given in by_name.items()
        if given.by_satnum
    ]


def _file_tables(source: FieldInput | TensorInput | None) -> list[TableValues]:
    """The tables that name a file, in the value of a field or of a tensor."""
    if source is None:
        return []
    if isinstance(source, FullTensorInput):
        return [table for row in source.rows for entry in row for table in _file_tables(entry)]
    if isinstance(source, DiagonalTensorInput):
        return [table for entry in source.diagonal for table in _file_tables(entry)]
    return [source.value] if isinstance(source.value, TableValues) and "file" in source.value else []


def _has_minimum_porosity(table: TableValues) -> bool:
    return any(file_table.get("minimum") for file_table in _file_tables(table.get("porosity")))


def _grid_requests(tables: list[TableValues], context: BuildContext) -> list[GridRequest]:
    sources = [table.get(name) for table in tables for name in ("permeability", "porosity")]
    return [grid_request(table, None, context) for source in sources for table in _file_tables(source)]


def _with_defaults(base: Rock, table: TableValues) -> Rock:
    """The rock of `[rock]` must set every property. The defaults go into the document too."""
    if "residual_saturations" not in table:
        base = replace(base, residual_saturations=RockCurves.residual_saturations)
        # Beside a table they would have no effect, so the stored case would draw a warning.
        if not isinstance(base.relative_permeability, TabulatedRelPerm):
            table.raw["residual_saturations"] = list(RockCurves.residual_saturations)
    if "capillary_pressure" not in table:
        base = replace(base, capillary_pressure=NO_CAPILLARITY)
        table.raw["capillary_pressure"] = {"model": "linear", "maximum": 0.0}
    return base


def _region(table: TableValues, curves: _CurvesByName, context: BuildContext) -> Rock:
    if not any(name in table for name in PROPERTY_NAMES):
        table.location.refuse(f"this region changes nothing. Give at least one of: {', '.join(PROPERTY_NAMES)}")
    selection = None
    with table.location.collect_errors():
        selection = build_cell_selection(table, context)
    return _rock(table, selection, curves, context)


def _rock(table: TableValues, selection: Selection | None, curves: _CurvesByName, context: BuildContext) -> Rock:
    """If the selection was refused, the result is a rock that changes nothing."""

    def domain() -> FieldDomain:
        if selection is None:
            raise AlreadyReported
        return FieldDomain(context.mesh, TrialPoints.INSIDE_CELLS, selection)

    permeability = table.build("permeability", lambda source: build_tensor(source, domain(), context))
    porosity = table.build("porosity", lambda source: build_field(source, domain(), context, "PORO"))
    residual_saturations = table.build("residual_saturations", _checked_residual_saturations)
    leverett = table.build("leverett", build_leverett)
    if selection is None:
        return Rock()
    defaults: dict[str, Any] = {name: given.default for name, given in curves.items()}
    return Rock(
        selection, permeability, porosity, residual_saturations=residual_saturations, leverett=leverett, **defaults
    )


def _checked_residual_saturations(saturations: tuple[float, float]) -> tuple[float, float]:
    if sum(saturations) > 1 - _LEAST_MOBILE_RANGE:
        raise InputError(f"they add up to {sum(saturations):g}, so nothing can move. Their sum must be below 1")
    return saturations


def _warn_of_unused_residuals(table: TableValues, rock: Rock, base: Rock, regions: list[Rock]) -> None:
    """A table of relative permeability has its own residual saturations, which are the ones that are used."""
    curves = rock.relative_permeability or base.relative_permeability
    saturations: tuple[float, float] | None = table.get("residual_saturations")
    if saturations is None or not isinstance(curves, TabulatedRelPerm):
        return
    for region in regions:
        # Where such a region lies, its formula may take these saturations.
        has_formula = region.relative_permeability and not isinstance(region.relative_permeability, TabulatedRelPerm)
        if has_formula and (region.residual_saturations is None or rock.relative_permeability is None):
            return
    if not np.allclose(saturations, curves.residual_saturations):
        wetting, nonwetting = curves.residual_saturations
        (table.location / "residual_saturations").warn(
            "this has no effect where relative permeability comes from a table, "
            f"whose own are [{wetting:g}, {nonwetting:g}]"
        )


def find_rock_types(rocks: tuple[Rock, ...], context: BuildContext) -> list[RockCurves]:
    """The distinct sets of curves that the cells have. On a very large mesh, only those of a sample of the cells."""
    if not rocks:
        raise AlreadyReported
    base, *regions = rocks
    if not (base.relative_permeability and base.capillary_pressure and base.residual_saturations):
        raise AlreadyReported
    if not any(map(sets_a_curve, regions)):
        return [RockCurves(base.relative_permeability, base.capillary_pressure, base.residual_saturations)]

    mesh = context.mesh
    rock_of_cells = Regions(mesh, rocks)
    batches = cell_batches(mesh) if mesh.cell_count <= limits.VISITED_CELLS else [sample_cells(mesh)]
    codes = set()
    for cells in batches:
        membership = rock_of_cells.membership(cells)
        codes.update(np.unique(rock_of_cells.curve_codes(membership)).tolist())
    return list(dict.fromkeys(rock_of_cells.curves(code) for code in sorted(codes)))


def sets_a_curve(rock: Rock) -> bool:
    return bool(rock.relative_permeability or rock.capillary_pressure or rock.residual_saturations)
