"""Relative permeability and capillary pressure, from a model's parameters or from a table in a file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from hmmpetsc.case.containers import TableValues
from hmmpetsc.model import curves

_Curve = TypeVar("_Curve")

_RELATIVE_PERMEABILITY_MODELS: Mapping[str, Callable[..., curves.RelativePermeability]] = {
    "corey": curves.CoreyRelPerm,
    "brooks_corey": curves.BrooksCoreyRelPerm,
    "van_genuchten": curves.VanGenuchtenRelPerm,
}
_CAPILLARY_PRESSURE_MODELS: Mapping[str, Callable[..., curves.CapillaryPressure]] = {
    "linear": curves.LinearPressure,
    "brooks_corey": curves.BrooksCoreyPressure,
    "van_genuchten": curves.VanGenuchtenPressure,
}


def build_relative_permeability(table: TableValues) -> curves.RelativePermeability:
    """The curves of a table that has a `model` or a `file`."""
    if "file" not in table:
        return _from_parameters(table, _RELATIVE_PERMEABILITY_MODELS)
    from hmmpetsc.readers.saturation_tables import read_relative_permeability

    return read_relative_permeability(Path(table["file"]), table["table"])


def build_capillary_pressure(table: TableValues) -> curves.CapillaryPressure:
    """The curve of a table that has a `model` or a `file`."""
    if "file" not in table:
        return _from_parameters(table, _CAPILLARY_PRESSURE_MODELS)
    from hmmpetsc.readers.saturation_tables import read_capillary_pressure

    return read_capillary_pressure(Path(table["file"]), table["table"], table["unit"])


def _from_parameters(table: TableValues, models: Mapping[str, Callable[..., _Curve]]) -> _Curve:
    """Every key but `model` is an argument of the model's class."""
    model = models[table["model"]]
    parameters = {name: table[name] for name in table.kind.key_names if name != "model"}
    return model(**parameters)
