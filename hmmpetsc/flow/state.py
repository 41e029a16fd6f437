"""The unknowns on a graph, with the values of the curves there. `columns` names the columns."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.flow.columns import (
    CAPILLARY_PRESSURE,
    D_CAPILLARY_PRESSURE,
    D_GLOBAL_SHIFT,
    D_MOBILITY_N,
    D_MOBILITY_W,
    D_SATURATION,
    GLOBAL_SHIFT,
    MOBILITY_N,
    MOBILITY_W,
    SATURATION,
    SATURATION_UNKNOWN,
    SUBVOLUME_PROPERTIES,
    VOLUME_PROPERTIES,
)
from hmmpetsc.flow.ports import evaluate_ports
from hmmpetsc.flow.tables import VolumeCurves, find_row, saturation_at, slope, value
from hmmpetsc.model import curve_tables
from hmmpetsc.parallel.partition import Partition

_GUARD = 2.0
"""u is sought so far beyond a table's curves, which holds its guard rows."""
_MOST_BISECTIONS = 200


class FlowState(NamedTuple):
    unknowns: Floats
    """(local volumes, 2)."""
    subvolume_properties: Floats
    """(local sub-volumes and then their ports, 6)."""
    volume_properties: Floats
    """(owned volumes, 10). The saturation is the sub-volumes' mean by pore volume, the rest by transmissibility."""

    @property
    def owned_unknowns(self) -> Floats:
        return self.unknowns[: len(self.volume_properties)]

    @property
    def saturation(self) -> Floats:
        """(owned,): of the wetting phase."""
        return self.volume_properties[:, SATURATION]

    def copy(self) -> "FlowState":
        return FlowState(self.unknowns.copy(), self.subvolume_properties.copy(), self.volume_properties.copy())


def empty_state(partition: Partition, curves: VolumeCurves) -> FlowState:
    """Room for a state. Its unknowns are NaN, and so equal to no others."""
    return FlowState(
        np.full((partition.local, 2), np.nan),
        np.empty((len(curves.table) + len(curves.ports.curve), SUBVOLUME_PROPERTIES)),
        np.empty((partition.owned, VOLUME_PROPERTIES)),
    )


def overwrite_state(state: FlowState, owned_unknowns: Floats, partition: Partition, curves: VolumeCurves) -> None:
    """Collective."""
    state.owned_unknowns[:] = owned_unknowns
    partition.update_ghosts(state.unknowns)
    _evaluate_curves(curves, state)


@inline
def evaluate_subvolume(curves: VolumeCurves, row: int, u: float, properties: Floats, subvolume: int) -> None:
    """Fill the properties of one sub-volume and of its ports from the table's `row` that holds u."""
    tables = curves.tables
    factor = curves.pressure_factor[subvolume]
    properties[subvolume, MOBILITY_W] = value(tables, row, curve_tables.MOBILITY_W, u)
    properties[subvolume, D_MOBILITY_W] = slope(tables, row, curve_tables.MOBILITY_W)
    properties[subvolume, MOBILITY_N] = value(tables, row, curve_tables.MOBILITY_N, u)
    properties[subvolume, D_MOBILITY_N] = slope(tables, row, curve_tables.MOBILITY_N)
    properties[subvolume, CAPILLARY_PRESSURE] = factor * value(tables, row, curve_tables.CAPILLARY_PRESSURE, u)
    properties[subvolume, D_CAPILLARY_PRESSURE] = factor * slope(tables, row, curve_tables.CAPILLARY_PRESSURE)
    if len(curves.ports.start):
        evaluate_ports(curves, row, u, properties, subvolume)


@inline
def _evaluate_curves(curves: VolumeCurves, state: FlowState) -> None:
    tables = curves.tables
    means = state.volume_properties
    for volume in range(len(state.unknowns)):
        u = state.unknowns[volume, SATURATION_UNKNOWN]
        is_owned = volume < len(means)
        if is_owned:
            for column in range(VOLUME_PROPERTIES):
                means[volume, column] = 0.0
        for subvolume in range(curves.start[volume], curves.start[volume + 1]):
            row = find_row(tables, curves.table[subvolume], u)
            evaluate_subvolume(curves, row, u, state.subvolume_properties, subvolume)
            if is_owned:
                weight = curves.transmissibility_fraction[subvolume]
                for column in range(SUBVOLUME_PROPERTIES):
                    means[volume, column] += weight * state.subvolume_properties[subvolume, column]
                weight *= curves.pressure_factor[subvolume]
                means[volume, GLOBAL_SHIFT] += weight * value(tables, row, curve_tables.GLOBAL_SHIFT, u)
                means[volume, D_GLOBAL_SHIFT] += weight * slope(tables, row, curve_tables.GLOBAL_SHIFT)
                pores = curves.pore_fraction[subvolume]
                means[volume, SATURATION] += pores * saturation_at(tables, row, u)
                means[volume, D_SATURATION] += pores * (1 + slope(tables, row, curve_tables.SATURATION_OFFSET))


@inline
def fractional_flow(properties: Floats, row: int) -> tuple[float, float]:
    """λ_w / (λ_w + λ_n) in one row of the properties of volumes or sub-volumes, and its derivative by u."""
    wetting = properties[row, MOBILITY_W]
    nonwetting = properties[row, MOBILITY_N]
    total = max(wetting + nonwetting, TINY_TO_SQUARE)
    derivative = (properties[row, D_MOBILITY_W] * nonwetting - properties[row, D_MOBILITY_N] * wetting) / total**2
    return wetting / total, derivative


@kernel
def fractional_flows(properties: Floats) -> Floats:
    """The fractional flow in every row."""
    result = np.empty(len(properties))
    for row in range(len(properties)):
        result[row] = fractional_flow(properties, row)[0]
    return result


def unknown_for_saturation(curves: VolumeCurves, volumes: Ints, saturation: Floats) -> Floats:
    """The u that gives each of some owned volumes this mean saturation."""
    return _bisect(curves, volumes, np.ascontiguousarray(saturation, dtype=np.float64), True)


@kernel
def saturation_for_unknown(curves: VolumeCurves, volumes: Ints, u: Floats) -> Floats:
    """The mean saturation of each of some volumes at this u."""
    result = np.zeros(len(volumes))
    for n in range(len(volumes)):
        for subvolume in range(curves.start[volumes[n]], curves.start[volumes[n] + 1]):
            row = find_row(curves.tables, curves.table[subvolume], u[n])
            result[n] += curves.pore_fraction[subvolume] * saturation_at(curves.tables, row, u[n])
    return result


def unknown_for_capillary_pressure(curves: VolumeCurves, volumes: Ints, pressure: Floats) -> Floats:
    """The u within the curves' range that comes closest to this capillary pressure in each of some owned volumes."""
    return _bisect(curves, volumes, np.ascontiguousarray(pressure, dtype=np.float64), False)


@kernel
def _bisect(curves: VolumeCurves, volumes: Ints, targets: Floats, is_saturation: bool) -> Floats:
    """The saturation rises with u, and the capillary pressure falls."""
    tables = curves.tables
    result = np.empty(len(volumes))
    for n in range(len(volumes)):
        first = curves.start[volumes[n]]
        last = curves.start[volumes[n] + 1]
        guard = _GUARD if is_saturation else 0.0
        low = tables.curves_low[curves.table[first]] - guard
        high = tables.curves_high[curves.table[first]] + guard
        u = targets[n] if is_saturation else high
        for _ in range(_MOST_BISECTIONS):
            mean = 0.0
            for subvolume in range(first, last):
                row = find_row(tables, curves.table[subvolume], u)
                if is_saturation:
                    mean += curves.pore_fraction[subvolume] * saturation_at(tables, row, u)
                else:
                    weight = curves.pore_fraction[subvolume] * curves.pressure_factor[subvolume]
                    mean += weight * value(tables, row, curve_tables.CAPILLARY_PRESSURE, u)
            if mean == targets[n]:
                break
            if (mean < targets[n]) == is_saturation:
                low = u
            else:
                high = u
            middle = (low + high) / 2
            if not low < middle < high:
                break
            u = middle
        result[n] = u
    return result
