"""The curves of each rock type, sampled as rows over the saturation unknown u of a control volume.

Within one rock type u is the wetting saturation S, or for the `kirchhoff_upsilon` scheme Υ scaled to [0, 1]. Where
types meet in one volume, u runs along the path on which they all have one capillary pressure, and each type has its
own rows over it. A curve goes on vertically at its ends there, which keeps the non-wetting phase out of a rock until
its entry pressure is reached.

With the mobilities λ_α = kr_α / μ_α and λ = λ_w + λ_n, and both integrals from the residual saturation:

    Π(S) = ∫ (λ_n / λ) Pc' dS          the global pressure P less the wetting pressure p_w
    Υ(S) = −∫ (λ_w λ_n / λ) Pc' dS     the Kirchhoff transform

A table is an array of shape (rows, 8), with the columns named below. A state's properties have columns of the same
names but other numbers, in `flow.columns`. So write these with their module: `curve_tables.MOBILITY_W`.

Checkpoints hold u, so whatever defines u here is part of their format.
"""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.model.settings import Scheme

UNKNOWN = 0
"""u, strictly rising."""
SATURATION_OFFSET = 1
"""S − u. Storing the difference lets u = S give S without rounding."""
MOBILITY_W = 2
"""In 1 / (Pa s)."""
MOBILITY_N = 3
CAPILLARY_PRESSURE = 4
"""In Pa."""
GLOBAL_SHIFT = 5
"""Π, in Pa."""
KIRCHHOFF = 6
"""Υ, in 1 / s."""
DIFFUSION = 7
"""dΥ/du, in 1 / s."""
COLUMNS = 8

INTERVALS = 1024
"""The mobile range is cut into this many equal steps of S."""
LEAST_UNKNOWN_STEP = 1e-12
"""Rows whose u differ by less count as one, because a slope between them would be mostly rounding error."""
_LEAST_SATURATION_STEP = 1e-9
"""The same for a row of a user's table that falls almost on one of the equal steps."""
_SATURATION_TRACE = 1e-6
"""The part of u that follows S when u is Υ, so that u rises also where Υ is flat to rounding."""
_PRESSURE_WEIGHT = 0.25
"""w of `_common_unknown`. Any weight between 0 and 1 gives the same path, and changes only how u is spread along it.
With the greater part left to the saturations, a limit on Newton's change of u still limits their change."""
_PRESSURE_FLOOR = 0.01
"""ε of `_common_unknown`. It keeps the logarithm finite at the least Pc, and lets it span two decades."""
_VISITS_PER_LEVEL = 4
_LEAST_RISE = 1e-200
"""A floor under the change of Pc over an interval where it is flat. Any pressure divided by it is still finite."""


def scheme_fault(scheme: Scheme, rock_types: Sequence[RockCurves]) -> str | None:
    """Return why a scheme cannot work with these curves, with the remedy, or None if it can."""
    if scheme != "upwind" and len(rock_types) > 1:
        return f'"{scheme}" needs one rock type, but the regions have {len(rock_types)} sets of curves. Use "upwind"'
    if scheme == "kirchhoff_upsilon" and rock_types and not _pressure_falls_strictly(rock_types[0]):
        return (
            f'"{scheme}" needs a capillary pressure that falls strictly with saturation (Pc\' < 0). '
            'Give such a rock.capillary_pressure, or use "kirchhoff" or "upwind"'
        )
    return None


def _pressure_falls_strictly(curves: RockCurves) -> bool:
    _, _, capillary_pressure = curves.at(_mobile_saturations(curves))
    return bool((np.diff(capillary_pressure) < 0).all())


def sample_curves(curves: RockCurves, fluids: Fluids) -> Floats:
    """Return the table of one rock type over its mobile range and all rows of its tables, with u = S."""
    saturation = sampled_saturations(curves)
    kr_w, kr_n, capillary_pressure = curves.at(saturation)
    mobility_w = kr_w / fluids.wetting.viscosity
    mobility_n = kr_n / fluids.nonwetting.viscosity
    fractional_flow_n = mobility_n / np.maximum(mobility_w + mobility_n, TINY)
    capillary_mobility = mobility_w * fractional_flow_n  # λ_w λ_n / λ

    table = np.zeros((len(saturation), COLUMNS))
    table[:, UNKNOWN] = saturation
    table[:, MOBILITY_W] = mobility_w
    table[:, MOBILITY_N] = mobility_n
    table[:, CAPILLARY_PRESSURE] = capillary_pressure
    global_shift = running_integral(fractional_flow_n, capillary_pressure)
    table[:, GLOBAL_SHIFT] = global_shift - global_shift[np.searchsorted(saturation, curves.mobile_range[0])]
    table[:, KIRCHHOFF] = -running_integral(capillary_mobility, capillary_pressure)
    table[:, DIFFUSION] = -capillary_mobility * np.gradient(capillary_pressure, saturation)
    return table


def sampled_saturations(curves: RockCurves) -> Floats:
    """Those of the rows of `sample_curves`."""
    low, high = curves.mobile_range
    tabulated = np.unique(curves.tabulated_saturations)
    tabulated = tabulated[np.diff(tabulated, prepend=-1) > _LEAST_SATURATION_STEP]
    drier = tabulated[tabulated < low - _LEAST_SATURATION_STEP]
    wetter = tabulated[tabulated > high + _LEAST_SATURATION_STEP]
    return np.concatenate([drier, _mobile_saturations(curves), wetter])


def _mobile_saturations(curves: RockCurves) -> Floats:
    """Equal steps over the mobile range, and the rows of a user's tables, so that their corners are kept."""
    low, high = curves.mobile_range
    equal_steps = np.linspace(low, high, INTERVALS + 1)
    inner = np.union1d(equal_steps[1:-1], curves.tabulated_saturations)
    is_apart = np.diff(inner, prepend=low) > _LEAST_SATURATION_STEP
    is_inside = (inner > low + _LEAST_SATURATION_STEP) & (inner < high - _LEAST_SATURATION_STEP)
    return np.concatenate([[low], inner[is_apart & is_inside], [high]])


def mobile_part(table: Floats, curves: RockCurves) -> slice:
    """The rows of a table of `sample_curves` that lie in its mobile range."""
    first, last = np.searchsorted(table[:, UNKNOWN], curves.mobile_range)
    return slice(first, last + 1)


def running_integral(integrand: Floats, variable: Floats) -> Floats:
    """The integral from the first row to each, by the trapezoidal rule."""
    trapezoids = (integrand[1:] + integrand[:-1]) / 2 * np.diff(variable)
    return np.concatenate([[0.0], np.cumsum(trapezoids)])


def with_kirchhoff_unknown(table: Floats, curves: RockCurves) -> Floats:
    """Return a copy of a table of `sample_curves` with u = Υ / max Υ in the place of u = S.

    Beyond the mobile range Υ is constant, and u goes on as S does.
    """
    saturation = table[:, UNKNOWN]
    mobile = mobile_part(table, curves)
    greatest_kirchhoff = table[-1, KIRCHHOFF]
    low, high = curves.mobile_range
    unknown = np.where(saturation < low, saturation - low, 1 + saturation - high)
    trace = _SATURATION_TRACE * np.linspace(0, 1, mobile.stop - mobile.start)
    unknown[mobile] = (1 - _SATURATION_TRACE) * table[mobile, KIRCHHOFF] / greatest_kirchhoff + trace
    result = table.copy()
    result[:, UNKNOWN] = unknown
    result[:, SATURATION_OFFSET] = saturation - unknown
    result[mobile, DIFFUSION] = greatest_kirchhoff
    return result


def mobile_unknowns(tables: Sequence[Floats]) -> tuple[float, float]:
    """For tables over one u: up to which u no wetting phase moves in any of them, and from which no other."""
    unknown = tables[0][:, UNKNOWN]
    wetting, nonwetting = np.sum(tables, axis=0)[:, [MOBILITY_W, MOBILITY_N]].T
    return unknown[wetting == 0].max(initial=unknown[0]), unknown[nonwetting == 0].min(initial=unknown[-1])


def join_rock_types(tables: Sequence[Floats], mobile_ranges: Sequence[tuple[float, float]]) -> list[Floats]:
    """Return the tables of several rock types over one u, along which all have the same capillary pressure.

    The path visits each level of Pc that any type has, from the highest down. Pc may be flat, so that a type has a
    range of saturations at one level. The types then pass in step through what that range has below their mobile
    range, within it, and above it.

    A table may have a u of its own, which then stands for its saturation here and in its mobile range.
    """
    all_pressures = np.concatenate([table[:, CAPILLARY_PRESSURE] for table in tables])
    levels = np.unique(all_pressures)[::-1]
    paths = [_saturation_path(table, levels, mobile) for table, mobile in zip(tables, mobile_ranges, strict=True)]
    pressure = np.repeat(levels, _VISITS_PER_LEVEL)
    places = _places_along(tables, paths, pressure)
    pressure, *saturations = (np.interp(places, np.arange(len(pressure)), values) for values in (pressure, *paths))

    effective = [(path - low) / (high - low) for path, (low, high) in zip(saturations, mobile_ranges, strict=True)]
    unknown = _common_unknown(effective, pressure)
    is_kept = np.diff(unknown, prepend=-np.inf) > LEAST_UNKNOWN_STEP

    result = []
    for table, saturation in zip(tables, saturations, strict=True):
        columns = [np.interp(saturation, table[:, UNKNOWN], column) for column in table.T]
        along_path = np.column_stack(columns)
        along_path[:, UNKNOWN] = unknown
        along_path[:, SATURATION_OFFSET] += saturation - unknown
        along_path[:, CAPILLARY_PRESSURE] = pressure
        result.append(along_path[is_kept])
    return result


def _places_along(tables: Sequence[Floats], paths: Sequence[Floats], pressure: Floats) -> Floats:
    """The path's own points, counted from 0, and between them the rows of the tables where Pc is flat."""
    points = np.arange(len(pressure), dtype=np.float64)
    rows = np.concatenate(
        [np.interp(table[:, UNKNOWN], path, points) for table, path in zip(tables, paths, strict=True)]
    )
    rows = rows[np.abs(rows - rows.round()) > _LEAST_SATURATION_STEP]
    before = rows.astype(np.int64)
    return np.union1d(points, rows[pressure[before] == pressure[before + 1]])


def _common_unknown(effective_saturations: Sequence[Floats], pressure: Floats) -> Floats:
    """Return u at each point of the path, from each type's effective saturation and the falling Pc there.

        u = (1 − w) × (the mean of the types' effective saturations) + w L

    The saturations alone would not do: between two types' ranges of Pc none of them moves, but u must. So L rises from
    0 to 1 as ln(Pc − Pc_min + ε (Pc_max − Pc_min)) falls. The logarithm keeps the steep dry end of a curve, which holds
    most of the range of Pc, from taking most of L.
    """
    mean_saturation = np.mean(effective_saturations, axis=0)
    least_pressure = pressure[-1]
    pressure_range = pressure[0] - least_pressure
    if pressure_range == 0:
        return mean_saturation
    logarithm = np.log(pressure - least_pressure + _PRESSURE_FLOOR * pressure_range)
    return (1 - _PRESSURE_WEIGHT) * mean_saturation + _PRESSURE_WEIGHT * _from_0_to_1(logarithm)


def _from_0_to_1(values: Floats) -> Floats:
    """The values, shifted and scaled so that the first is 0 and the last is 1."""
    return (values - values[0]) / (values[-1] - values[0])


def _saturation_path(table: Floats, levels: Floats, mobile_range: tuple[float, float]) -> Floats:
    """(4 × levels,): at each level, the least saturation, those nearest the mobile range's ends, and the greatest."""
    saturation = table[:, UNKNOWN]
    pressure = table[:, CAPILLARY_PRESSURE]
    # Pc falls with S. So −Pc rises with S, and from the wet end Pc rises with −S.
    least = _first_reaching(saturation, -pressure, -levels)
    greatest = -_first_reaching(-saturation[::-1], pressure[::-1], levels)
    nearest_ends = [np.clip(end, least, greatest) for end in mobile_range]
    return np.column_stack([least, *nearest_ends, greatest]).ravel()


def _first_reaching(x: Floats, y: Floats, levels: Floats) -> Floats:
    """The least x at which a piecewise linear y(x) that never falls has risen to each level, within the range of x."""
    after = np.clip(np.searchsorted(y, levels), 1, len(x) - 1)
    before = after - 1
    rise = np.maximum(y[after] - y[before], _LEAST_RISE)
    fraction = np.clip((levels - y[before]) / rise, 0, 1)
    return x[before] + fraction * (x[after] - x[before])
