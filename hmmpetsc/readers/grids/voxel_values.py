"""From a file's numbers to a field's: inactive cells, impossible values, the unit and the user's minimum."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Grid, GridSource
from hmmpetsc.readers.grids.placement import Placement
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels

PropertyKind = Literal["permeability", "off-diagonal", "porosity", "other"]
"""Decides which values an array may have. "permeability" is a diagonal entry of the tensor, or an isotropic one."""

_NEVER_NEGATIVE = ("permeability", "porosity")
_NEEDS_UNIT = ("permeability", "off-diagonal")
_NO_DATA_VALUES = (-99.0, -999.0, -999.25, -9999.0, -99999.0)
"""What geomodelling tools write where a cell has no value."""


def field_grid(
    name: str, kind: PropertyKind, voxels: Voxels, placement: Placement, request: GridRequest
) -> tuple[Grid, list[str]]:
    """A file's array as a field in SI, and notices that count its inactive, raised and zero cells.

    Its values are a new array along the mesh's axes, of shape (nx, ny) or (nx, ny, nz). Inactive cells hold 0.

    name        the array's name in the file, for messages
    kind        the property that it serves as
    voxels      the array as the file has it
    placement   how it lies in the mesh
    request     gives the unit and the minimum
    """
    source = _SourceArray(name, voxels, placement, request)
    values = np.array(placement.along_mesh_axes(voxels.values), dtype=np.float64, order="C")
    is_inactive = _inactive_cells(values, kind, voxels, placement)
    values[is_inactive] = 0.0

    remedy = "Give one, or make these cells inactive with ACTNUM."
    source.refuse_cells(~np.isfinite(values), "has no finite value", remedy)
    if kind in _NEVER_NEGATIVE and request.minimum is None:
        remedy = "Correct them, give `minimum`, or make them inactive with ACTNUM."
        source.refuse_cells(values < 0, "is negative", remedy)

    values *= _factor_to_si(name, kind, voxels, request)
    if kind == "porosity":
        source.refuse_cells(values > 1, "is above 1", 'If it is in percent, give unit = "%".')
    notices = []
    # An entry off the diagonal may well be zero or negative, so the minimum is not for it.
    if kind != "off-diagonal":
        notices += source.count_cells(is_inactive, "are inactive and hold 0")
    if kind != "off-diagonal" and request.minimum is not None:
        is_raised = (values < request.minimum) & ~is_inactive
        values[is_raised] = request.minimum
        notices += source.count_cells(is_raised, "were raised to the minimum")
    if kind in _NEVER_NEGATIVE:
        notices += source.count_cells((values == 0) & ~is_inactive, f"have zero {kind}")
    active = np.ascontiguousarray(~is_inactive) if is_inactive.any() else None
    return Grid(values, placement.edges, active, _grid_source(voxels, placement)), notices


def _grid_source(voxels: Voxels, placement: Placement) -> GridSource:
    top_depth = voxels.top_depth or 0.0
    _, _, thicknesses = voxels.widths
    if voxels.top_depth is not None and thicknesses is not None:
        _, _, layers_run_down = voxels.backward
        kept = placement.layers
        left_out_above = thicknesses[: kept.start] if layers_run_down else thicknesses[kept.stop :]
        top_depth += float(left_out_above.sum())
    return GridSource(placement.axes, voxels.backward, top_depth, voxels.is_eclipse, voxels.has_net_to_gross)


def _inactive_cells(values: Floats, kind: PropertyKind, voxels: Voxels, placement: Placement) -> Flags:
    """The cells that the file marks as inactive, or that hold a no-data value. Both arrays have the mesh's axes."""
    if voxels.active is None:
        is_inactive = np.zeros(values.shape, bool)
    else:
        is_inactive = ~placement.along_mesh_axes(voxels.active)
    # All no-data values are negative, so most arrays need not be searched. A NaN hides the least value.
    least = values.min()
    if kind in _NEVER_NEGATIVE and (least < 0 or np.isnan(least)):
        is_inactive |= np.isin(values, _NO_DATA_VALUES)
    return is_inactive


def _factor_to_si(name: str, kind: PropertyKind, voxels: Voxels, request: GridRequest) -> float:
    if request.scale is not None:
        return request.scale
    if voxels.scale is not None:
        return voxels.scale
    if kind in _NEEDS_UNIT:
        raise InputError(f'{request.path}: the file does not say which unit {name} has. Give one, as in unit = "mD".')
    return 1.0


@dataclass(frozen=True, eq=False)
class _SourceArray:
    """Makes the messages about an array's cells. The flags that pick the cells have the mesh's axes."""

    name: str
    voxels: Voxels
    placement: Placement
    request: GridRequest

    def count_cells(self, is_counted: Flags, what: str) -> list[str]:
        """A notice that says how many cells are flagged, or none if no cell is."""
        count = np.count_nonzero(is_counted)
        if count == 0:
            return []
        return [f"{self.request.path}: {self.name}: {count:,} of {is_counted.size:,} cells {what}."]

    def refuse_cells(self, is_wrong: Flags, fault: str, remedy: str) -> None:
        """If any cell is wrong, raise an error that shows the first one as the file has it."""
        if not is_wrong.any():
            return
        cell = self._first_cell_in_file(is_wrong)
        counted_from_one = tuple(index + 1 for index in cell)
        value = self.voxels.values[cell]
        holds = f", which holds {value:g}" if np.isfinite(value) else ""
        raise InputError(
            f"{self.request.path}: {self.name} {fault} in {is_wrong.sum():,} of {is_wrong.size:,} cells, such as "
            f"(i, j, k) = {counted_from_one}{holds}. {remedy}"
        )

    def _first_cell_in_file(self, flags: Flags) -> tuple[int, ...]:
        """The indices (i, j, k) of the first flagged cell, found by placing the indices as the values were placed."""
        first = np.unravel_index(flags.argmax(), flags.shape)
        file_shape = self.voxels.values.shape
        indices_by_axis: tuple[Ints, ...] = np.indices(file_shape, sparse=True)
        cell = []
        for sparse_indices in indices_by_axis:
            indices = np.broadcast_to(sparse_indices, file_shape)
            cell.append(int(self.placement.along_mesh_axes(indices)[first]))
        return tuple(cell)
