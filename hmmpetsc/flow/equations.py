"""From the balances to the equations that SNES sees: boundary conditions, scaling, and the measure of convergence."""

from typing import NamedTuple

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.fluxes import PI, SATURATION, fractional_flow
from hmmpetsc.flow.network import Sides
from hmmpetsc.model.curve_tables import EXCESS, Tables, find_row, value

FREE, HELD, OUTLET, DATUM = range(4)
_LARGEST_CHANGE = 0.2


class Conditions(NamedTuple):
    """What holds at each owned vertex during one step. At all but FREE vertices, p + shift Π(u) = pressure."""

    kind: Ints
    pressure: Floats
    shift: Floats
    unknown: Floats
    """The u of a HELD vertex."""
    source: Floats
    """The total and the wetting inflow, without wells."""


class Storage(NamedTuple):
    """Per owned vertex."""

    pore_volume: Floats
    scale_volume: Floats
    """The pore volume, with a floor for rock that has none."""
    stiffness: Floats
    """A typical ∂(total balance)/∂p: the weight of a pressure condition, and the gain of rounding errors in p."""
    old_saturation: Floats
    old_unknown: Floats


@inline
def begin(
    storage: Storage, source: Floats, by_vertex: Floats, step: float, balance: Floats, blocks: Floats, diagonal: Ints
) -> None:
    """Start the balances and the blocks afresh with storage and sources."""
    for k in range(len(blocks)):
        for c in range(4):
            blocks[k, c] = 0.0
    for i in range(len(balance)):
        rate = storage.pore_volume[i] / step
        balance[i, 0] = -source[i, 0]
        balance[i, 1] = rate * (by_vertex[i, SATURATION] - storage.old_saturation[i]) - source[i, 1]
        if len(blocks):
            blocks[diagonal[i], 3] = max(rate * by_vertex[i, SATURATION + 1], 1e-9 * storage.scale_volume[i] / step)


@inline
def residuals(
    storage: Storage,
    conditions: Conditions,
    state: Floats,
    by_vertex: Floats,
    balance: Floats,
    step: float,
    pressure_scale: float,
    residual: Floats,
    measures: Floats,
) -> None:
    """Fill the scaled residual, and the measures: its largest entry beyond rounding and the vertex of that, then the
    total and the wetting volume that the step would lose, and how much of either rounding explains."""
    worst, where, lost_total, lost_wetting, rounding = 0.0, 0, 0.0, 0.0, 0.0
    for i in range(len(balance)):
        kind, scale = conditions.kind[i], step / storage.scale_volume[i]
        total, wetting = balance[i, 0], balance[i, 1]
        noise = 1e-15 * storage.stiffness[i] * (abs(state[i, 0]) + pressure_scale)
        if kind == FREE:
            lost_total += total
        else:
            wetting -= fractional_flow(by_vertex, i)[0] * total
            pressure = state[i, 0] + conditions.shift[i] * by_vertex[i, PI]
            total = storage.stiffness[i] * (pressure - conditions.pressure[i])
        if kind == HELD:
            wetting = (state[i, 1] - conditions.unknown[i]) / scale
        else:
            lost_wetting += wetting
        residual[i, 0], residual[i, 1] = scale * total, scale * wetting
        size = max(abs(total), abs(wetting))
        rounding += min(size, noise)
        if scale * (size - noise) > worst:
            worst, where = scale * (size - noise), i
    measures[0], measures[1] = worst, where
    measures[2], measures[3], measures[4] = step * lost_total, step * lost_wetting, step * rounding


@inline
def finish_blocks(
    storage: Storage,
    conditions: Conditions,
    by_vertex: Floats,
    balance: Floats,
    step: float,
    starts: Ints,
    diagonal: Ints,
    free_columns: Floats,
    blocks: Floats,
    pressure_matrix: Floats,
) -> None:
    """Turn the balances' blocks into those of `residuals`, and copy out the symmetric, unscaled pressure matrix."""
    for i in range(len(balance)):
        kind, scale = conditions.kind[i], step / storage.scale_volume[i]
        if kind == FREE:
            for part in range(2):
                for k in range(starts[part, i], starts[part, i + 1]):
                    pressure_matrix[k] = blocks[k, 0] * free_columns[k]
                    for c in range(4):
                        blocks[k, c] *= scale
            continue
        share, slope = fractional_flow(by_vertex, i)
        keep = 0.0 if kind == HELD else scale
        for part in range(2):
            for k in range(starts[part, i], starts[part, i + 1]):
                blocks[k, 1] = keep * (blocks[k, 1] - share * blocks[k, 0])
                blocks[k, 3] = keep * (blocks[k, 3] - share * blocks[k, 2])
                blocks[k, 0] = blocks[k, 2] = pressure_matrix[k] = 0.0
        k = diagonal[i]
        pressure_matrix[k] = storage.stiffness[i]
        blocks[k, 0] = scale * storage.stiffness[i]
        blocks[k, 2] = blocks[k, 0] * conditions.shift[i] * by_vertex[i, PI + 1]
        blocks[k, 3] += 1.0 if kind == HELD else -scale * slope * balance[i, 0]


@inline
def unknown_range(tables: Tables, table: int, old: float, centred: bool) -> tuple[float, float]:
    """Where the solution lies. Upwinding never drains an immobile phase; the centred schemes may overshoot."""
    margin = 0.5 if centred else 0.0
    return min(tables.mobile[table, 0], old) - margin, max(tables.mobile[table, 1], old) + margin


@inline
def limit_update(
    tables: Tables, sides: Sides, kind: Ints, old: Floats, centred: bool, state: Floats, update: Floats
) -> None:
    """Shorten Newton's update, which is subtracted from the state, to a safe change of u and S at each vertex."""
    for i in range(len(state)):
        if kind[i] == HELD:
            continue
        table, u = sides.table[sides.start[i]], state[i, 1]
        low, high = unknown_range(tables, table, old[i], centred)
        largest = _LARGEST_CHANGE * (tables.mobile[table, 1] - tables.mobile[table, 0])
        change = u - min(max(u - min(max(update[i, 1], -largest), largest), low), high)
        if centred:  # S is steep in Υ at the ends.
            excess = value(tables.rows, find_row(tables.rows, tables.buckets, table, u), EXCESS, u)
            for _ in range(40):
                new = u - change
                moved = value(tables.rows, find_row(tables.rows, tables.buckets, table, new), EXCESS, new) - excess
                if abs(moved - change) <= 1.001 * largest:
                    break
                change /= 2
        update[i, 1] = change
