"""The mobilities at the ends of the connections, where they depend on the direction. See `volumes.local_curves`."""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.flow.columns import CAP_N, CAP_W, CAPILLARY_PRESSURE, D_CAPILLARY_PRESSURE, MOBILITY_N, MOBILITY_W
from hmmpetsc.flow.tables import Tables, VolumeCurves, slope
from hmmpetsc.model import curve_tables
from hmmpetsc.volumes.local_curves import OWN_CURVES


@inline
def place_among_levels(curves: VolumeCurves, row: int, u: float) -> tuple[int, float]:
    """For the `row` that holds u: a level of the window's table, and the fraction of the way to the next."""
    ports = curves.ports
    beyond_row = u - curves.tables.rows[row, curve_tables.UNKNOWN]
    return ports.level[row], min(max(ports.fraction[row, 0] + ports.fraction[row, 1] * beyond_row, 0.0), 1.0)


@inline
def evaluate_ports(curves: VolumeCurves, row: int, u: float, properties: Floats, subvolume: int) -> None:
    """Fill the properties of a sub-volume's ports, after its own."""
    ports = curves.ports
    level, fraction = place_among_levels(curves, row, u)
    for port in range(ports.start[subvolume], ports.start[subvolume + 1]):
        own = len(curves.table) + port
        curve = ports.curve[port]
        for phase, column in enumerate((MOBILITY_W, MOBILITY_N)):
            if curve == OWN_CURVES:
                mobility = properties[subvolume, column]
                derivative = properties[subvolume, column + 1]
            else:
                low = ports.mobilities[curve, level, phase]
                high = ports.mobilities[curve, level + 1, phase]
                mobility = (1 - fraction) * low + fraction * high
                derivative = (high - low) * ports.fraction[row, 1]
            properties[own, column] = ports.factor[port] * mobility
            properties[own, column + 1] = ports.factor[port] * derivative
        properties[own, CAPILLARY_PRESSURE] = properties[subvolume, CAPILLARY_PRESSURE]
        properties[own, D_CAPILLARY_PRESSURE] = properties[subvolume, D_CAPILLARY_PRESSURE]


@kernel
def caps_of_ports(curves: VolumeCurves, caps: Floats) -> Floats:
    """(ports, 2): each one's mobilities where the mean ones of its sub-volume equal the (sub-volumes, 2) caps."""
    ports = curves.ports
    result = np.empty((len(ports.curve), 2))
    for subvolume in range(len(curves.table)):
        for phase, cap_column in enumerate((CAP_W, CAP_N)):
            cap = caps[subvolume, cap_column]
            row, u = _where_mobility_is(curves.tables, curves.table[subvolume], phase, cap)
            level, fraction = place_among_levels(curves, row, u)
            for port in range(ports.start[subvolume], ports.start[subvolume + 1]):
                mobility = cap
                if ports.curve[port] != OWN_CURVES:
                    by_level = ports.mobilities[ports.curve[port], :, phase]
                    mobility = (1 - fraction) * by_level[level] + fraction * by_level[level + 1]
                result[port, cap_column] = ports.factor[port] * mobility
    return result


@inline
def _where_mobility_is(tables: Tables, table: int, phase: int, mobility: float) -> tuple[int, float]:
    """The row and the u at which a phase has this mobility, or comes closest to it."""
    column = curve_tables.MOBILITY_N if phase else curve_tables.MOBILITY_W
    sign = -1.0 if phase else 1.0
    low = tables.buckets[table, 0]
    high = tables.buckets[table, -1]
    while low < high:
        middle = (low + high + 1) >> 1
        if sign * tables.rows[middle, column] <= sign * mobility:
            low = middle
        else:
            high = middle - 1
    u = tables.rows[low, curve_tables.UNKNOWN]
    if slope(tables, low, column) != 0:
        u += (mobility - tables.rows[low, column]) / slope(tables, low, column)
    return low, u
