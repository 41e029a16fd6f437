"""Scalar fields, in any of the forms that a case may give them in."""

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.field_checks import check_field
from hmmpetsc.case.builders.field_domain import FieldDomain
from hmmpetsc.case.builders.grids import grid_from_array, grid_from_file, random_grid
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.field_kinds import FieldInput
from hmmpetsc.case.kinds import QuantityKind
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core.units import NUMBER, PERMEABILITY
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Field, Grid
from hmmpetsc.model.formula import Formula


def build_field(source: FieldInput, domain: FieldDomain, context: BuildContext, keyword: str | None = None) -> Field:
    """Collective. The field in SI, with its values checked.

    domain    where and when the field is used
    keyword   what a GRDECL file calls the property, such as PORO
    """
    table = source.value
    if not isinstance(table, TableValues):
        return Constant(table)

    with source.location.prefix_errors():
        if "formula" in table:
            field = _formula_field(table, domain)
        elif "file" in table:
            _require_unit_of_file(table, source.quantity)
            field = grid_from_file(table, keyword, context)
        elif "random" in table:
            field = random_grid(table, context.mesh)
        else:
            field = grid_from_array(table, source.quantity.si_unit, context)
        check_field(field, source, domain, has_unit="unit" in table or "file" in table)
    if isinstance(field, Grid):
        context.grids[source.location.key] = field
    return field


def _require_unit_of_file(table: TableValues, quantity: QuantityKind) -> None:
    """Whether a permeability needs one depends on the file's format, so its reader decides."""
    if "unit" not in table and quantity.dimension not in (NUMBER, PERMEABILITY):
        raise InputError(f'give the unit of the file, such as unit = "{quantity.si_unit}"')


def _formula_field(table: TableValues, domain: FieldDomain) -> Field:
    """A formula without variables becomes a Constant, which needs no cell problem."""
    mesh = domain.mesh
    period = table.per_axis("period", mesh.dim) or None
    factor_to_si: float = table["unit"] or 1.0
    location = table.location / "formula"
    formula = Formula(table["formula"], factor_to_si, period, str(location))
    check_variables(formula, location, mesh.dim, allows_time=bool(domain.times))
    if period and formula.variables.isdisjoint("XYZ"):
        (table.location / "period").warn("the formula has no X, Y or Z, so it is constant within each period")
    if formula.variables:
        return formula
    (value,) = formula.at(mesh.lower[None])
    return Constant(float(value))


def check_variables(formula: Formula, location: KeyLocation, dim: int, allows_time: bool) -> None:
    """Raise InputError if the formula uses z on a 2D mesh, or t where that is not allowed."""
    formula.require_dimension(dim)
    if "t" in formula.variables and not allows_time:
        raise location.error("only the value of a boundary or a source may depend on t")
