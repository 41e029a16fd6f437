"""The unit that a file states for an array, and whether the user's own `unit` agrees with it."""

import math
import re
from contextlib import suppress
from dataclasses import replace

from hmmpetsc.core import units
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels
from hmmpetsc.readers.text import excerpt

_PURE_NUMBERS = ("-", "fraction", "frac", "v/v", "m3/m3")
_UNIT_IN_NAME = re.compile(r"[_ ](?P<unit>md|darcy|m2|m\^2)$", re.IGNORECASE)
"""Matches the end of a name such as perm_mD."""
_SAME_UNIT = 1e-6
"""Two factors to SI that differ by less than this fraction are those of one unit."""


def with_stated_unit(voxels: Voxels, name: str, unit: str, request: GridRequest) -> Voxels:
    """The voxels with the factor to SI of `unit`, or if that is empty, of a unit that ends the array's name."""
    if not unit and (ending := _UNIT_IN_NAME.search(name)):
        unit = ending["unit"]
    if not unit:
        return voxels
    scale = _factor_to_si(unit, request)
    if scale is None:
        notice = f"{request.path}: {name}: the file's unit {excerpt(unit)} is not understood here, and is ignored."
        return replace(voxels, notices=(*voxels.notices, notice))
    if request.scale is not None and not math.isclose(request.scale, scale, rel_tol=_SAME_UNIT):
        raise InputError(
            f"{request.path}: the file says that {name} is in {excerpt(unit)}, but `unit` says otherwise. "
            "Leave `unit` out, or correct one of the two."
        )
    return replace(voxels, scale=scale)


def _factor_to_si(unit: str, request: GridRequest) -> float | None:
    """None if the unit is unknown, or is not one of the property that the request wants."""
    if request.default_key is None:
        # Permeability comes first, since D is the darcy there and the day elsewhere.
        dimensions = [units.PERMEABILITY, *units.DIMENSIONS]
    elif request.default_key.startswith("PERM"):
        dimensions = [units.PERMEABILITY]
    else:
        dimensions = [units.NUMBER]
    if unit.lower() in _PURE_NUMBERS:
        return 1.0 if units.NUMBER in dimensions else None
    for dimension in dimensions:
        with suppress(InputError):
            return units.unit_factor(unit, dimension)
    return None
