"""From a file's numbers to a field's: units, inactive cells, impossible values and the lower bound."""

from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.placement import Placement
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels

Kind = Literal["permeability", "off-diagonal", "porosity", "other"]
# What geomodelling tools write where a cell has no value.
_NO_DATA = (-99.0, -999.0, -999.25, -9999.0, -99999.0)


def clean(
    name: str, kind: Kind, voxels: Voxels, placement: Placement, request: GridRequest
) -> tuple[Floats, list[str]]:
    """The values in SI along the mesh's axes, and what the user should know of them."""
    values = np.array(placement.orient(voxels.values), dtype=np.float64, order="C")
    inactive = np.zeros(values.shape, bool) if voxels.active is None else ~placement.orient(voxels.active)
    is_rock = kind in ("permeability", "porosity")
    if is_rock and not values.min() >= 0:
        inactive = inactive | np.isin(values, _NO_DATA)
    values[inactive] = 0.0

    def refuse(wrong: Flags, fault: str, remedy: str) -> None:
        if wrong.any():
            numbers: tuple[Ints, ...] = np.indices(voxels.values.shape, sparse=True)
            first = np.unravel_index(wrong.argmax(), wrong.shape)
            cell = [int(placement.orient(np.broadcast_to(n, voxels.values.shape))[first]) + 1 for n in numbers]
            value = voxels.values[tuple(n - 1 for n in cell)]
            holds = f", which holds {value:g}" if np.isfinite(value) else ""
            raise InputError(
                f"{request.path}: {name} {fault} in {wrong.sum():,} of {wrong.size:,} cells, such as "
                f"(i, j, k) = {tuple(cell)}{holds}. {remedy}"
            )

    refuse(~np.isfinite(values), "has no finite value", "Give one, or make these cells inactive with ACTNUM.")
    if is_rock and request.minimum is None:
        refuse(values < 0, "is negative", "Correct them, give `minimum`, or make them inactive with ACTNUM.")
    values *= _scale(name, kind, voxels, request)
    if kind == "porosity":
        refuse(values > 1, "is above 1", 'If it is in percent, give unit = "%".')
    if kind == "off-diagonal":
        return values, []
    counts = {"are inactive and hold 0": np.count_nonzero(inactive)}
    if request.minimum is not None:
        low = (values < request.minimum) & ~inactive
        values[low] = request.minimum
        counts["were raised to the minimum"] = np.count_nonzero(low)
    if is_rock:
        counts[f"have zero {kind}"] = np.count_nonzero((values == 0) & ~inactive)
    return values, [
        f"{request.path}: {name}: {n:,} of {values.size:,} cells {what}." for what, n in counts.items() if n
    ]


def _scale(name: str, kind: Kind, voxels: Voxels, request: GridRequest) -> float:
    scale = request.scale if request.scale is not None else voxels.scale
    if scale is None and kind in ("permeability", "off-diagonal"):
        raise InputError(f'{request.path}: the file does not say which unit {name} has. Give one, as in unit = "mD".')
    return 1.0 if scale is None else scale
