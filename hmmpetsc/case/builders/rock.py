"""The rock of a case and its regions."""

from dataclasses import replace

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.base_cells import cell_batches, sample_cells
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.curves import build_capillary_pressure, build_relative_permeability
from hmmpetsc.case.builders.field_domain import FieldDomain, TrialPoints
from hmmpetsc.case.builders.fields import build_field
from hmmpetsc.case.builders.selections import build_cell_selection
from hmmpetsc.case.builders.tensors import build_tensor
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.definition.rock import PROPERTY_NAMES
from hmmpetsc.case.messages import AlreadyReported
from hmmpetsc.errors import InputError
from hmmpetsc.model.curves import NO_CAPILLARITY, RockCurves, TabulatedRelPerm
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection

_LEAST_MOBILE_RANGE = 1e-6
"""Of the saturation, between the two residual ones."""


def build_rocks(table: TableValues, context: BuildContext) -> tuple[Rock, ...]:
    """Collective. The rock of `[rock]` itself, and then that of each region. A property that is refused is None."""
    base = _with_defaults(_rock(table, Selection(), context), table)
    region_tables = table.get("region", ())
    regions = [_region(region_table, context) for region_table in region_tables]
    _warn_of_unused_residuals(table, base, base, regions)
    for region_table, region in zip(region_tables, regions, strict=True):
        _warn_of_unused_residuals(region_table, region, base, regions)
    return (base, *regions)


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


def _region(table: TableValues, context: BuildContext) -> Rock:
    if not any(name in table for name in PROPERTY_NAMES):
        table.location.refuse(f"this region changes nothing. Give at least one of: {', '.join(PROPERTY_NAMES)}")
    selection = None
    with table.location.collect_errors():
        selection = build_cell_selection(table, context)
    return _rock(table, selection, context)


def _rock(table: TableValues, selection: Selection | None, context: BuildContext) -> Rock:
    """If the selection was refused, the curves are still checked, but the result is a rock that changes nothing."""

    def domain() -> FieldDomain:
        if selection is None:
            raise AlreadyReported
        return FieldDomain(context.mesh, TrialPoints.INSIDE_CELLS, selection)

    permeability = table.build("permeability", lambda source: build_tensor(source, domain(), context))
    porosity = table.build("porosity", lambda source: build_field(source, domain(), context, "PORO"))
    residual_saturations = table.build("residual_saturations", _checked_residual_saturations)
    relative_permeability = table.build("relative_permeability", build_relative_permeability)
    capillary_pressure = table.build("capillary_pressure", build_capillary_pressure)
    if selection is None:
        return Rock()
    return Rock(
        selection,
        permeability=permeability,
        porosity=porosity,
        relative_permeability=relative_permeability,
        capillary_pressure=capillary_pressure,
        residual_saturations=residual_saturations,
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
    regions_with_curves = [region for region in regions if _sets_a_curve(region)]
    if not regions_with_curves:
        return [RockCurves(base.relative_permeability, base.capillary_pressure, base.residual_saturations)]

    mesh = context.mesh
    rock_of_cells = Regions(mesh, [base, *regions_with_curves])
    batches = cell_batches(mesh) if mesh.cell_count <= limits.VISITED_CELLS else [sample_cells(mesh)]
    codes = set()
    for cells in batches:
        membership = rock_of_cells.membership(cells)
        codes.update(np.unique(rock_of_cells.curve_codes(membership)).tolist())
    return list(dict.fromkeys(rock_of_cells.curves(code) for code in sorted(codes)))


def _sets_a_curve(rock: Rock) -> bool:
    return bool(rock.relative_permeability or rock.capillary_pressure or rock.residual_saturations)
