"""Keeping each iteration's change of saturation small, and within the range where the solution can lie."""

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.boundaries import DIRICHLET
from hmmpetsc.flow.columns import SATURATION_UNKNOWN
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.tables import VolumeCurves, find_row, saturation_at

LARGEST_CHANGE = 0.2
"""In one Newton iteration, as a fraction of the mobile range."""
_OVERSHOOT = 0.5
"""How far u may leave its range in a Kirchhoff scheme, whose solution can oscillate."""
_MOST_HALVINGS = 40
_ROUNDING_MARGIN = 1.001


@inline
def unknown_range(curves: VolumeCurves, volume: int, old: FlowState, is_kirchhoff: bool) -> tuple[float, float]:
    """Where a volume's new u lies. Upwinding never drains a phase that is immobile."""
    table = curves.table[curves.start[volume]]
    old_u = old.unknowns[volume, SATURATION_UNKNOWN]
    margin = _OVERSHOOT if is_kirchhoff else 0.0
    low = min(curves.tables.mobile_low[table], old_u) - margin
    high = max(curves.tables.mobile_high[table], old_u) + margin
    return low, high


@inline
def limit_update(
    curves: VolumeCurves, kind: Ints, old: FlowState, is_kirchhoff: bool, unknowns: Floats, update: Floats
) -> None:
    """Shorten Newton's update of u in place. The next iterate is `unknowns` less `update`, both (owned, 2)."""
    tables = curves.tables
    for volume in range(len(unknowns)):
        if kind[volume] == DIRICHLET:
            continue
        table = curves.table[curves.start[volume]]
        largest = LARGEST_CHANGE * (tables.mobile_high[table] - tables.mobile_low[table])
        low, high = unknown_range(curves, volume, old, is_kirchhoff)
        u = unknowns[volume, SATURATION_UNKNOWN]
        decrease = min(max(update[volume, SATURATION_UNKNOWN], -largest), largest)
        new_u = min(max(u - decrease, low), high)
        if is_kirchhoff:
            new_u = _limit_saturation_changes(curves, volume, u, new_u, largest)
        else:
            new_u = _stop_at(u, _stop_at(u, new_u, tables.mobile_low[table]), tables.mobile_high[table])
            if curves.start[volume + 1] - curves.start[volume] > 1:
                new_u = _limit_saturation_changes(curves, volume, u, new_u, LARGEST_CHANGE)
        update[volume, SATURATION_UNKNOWN] = u - new_u


@inline
def _stop_at(u: float, new_u: float, end: float) -> float:
    """An update stops at an end of the mobile range. The slopes on its one side say nothing of the other."""
    return end if (u - end) * (new_u - end) < 0 else new_u


@inline
def _limit_saturation_changes(curves: VolumeCurves, volume: int, u: float, new_u: float, largest: float) -> float:
    """Where u is Υ, or where rock types meet, a saturation can be steep in u. Shorten until none changes by much."""
    tables = curves.tables
    for subvolume in range(curves.start[volume], curves.start[volume + 1]):
        table = curves.table[subvolume]
        saturation = saturation_at(tables, find_row(tables, table, u), u)
        for _ in range(_MOST_HALVINGS):
            change = saturation_at(tables, find_row(tables, table, new_u), new_u) - saturation
            if abs(change) <= _ROUNDING_MARGIN * largest:
                break
            new_u = (u + new_u) / 2
    return new_u
