"""Keeping each iteration's change of saturation small, and within the range where the solution can lie."""

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.boundaries import DIRICHLET
from hmmpetsc.flow.columns import SATURATION_UNKNOWN
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.tables import Tables, VolumeCurves, find_row, value
from hmmpetsc.model.curve_tables import SATURATION_OFFSET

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
        decrease = u - min(max(u - decrease, low), high)
        if is_kirchhoff:
            decrease = _limit_saturation_change(tables, table, u, decrease, largest)
        update[volume, SATURATION_UNKNOWN] = decrease


@inline
def _limit_saturation_change(tables: Tables, table: int, u: float, decrease: float, largest: float) -> float:
    """Where u is Υ, the saturation is steep in it at both ends. Halve the decrease of u until that of S is small."""
    offset = value(tables, find_row(tables, table, u), SATURATION_OFFSET, u)
    for _ in range(_MOST_HALVINGS):
        new_u = u - decrease
        offset_change = value(tables, find_row(tables, table, new_u), SATURATION_OFFSET, new_u) - offset
        if abs(offset_change - decrease) <= _ROUNDING_MARGIN * largest:
            break
        decrease /= 2
    return decrease
