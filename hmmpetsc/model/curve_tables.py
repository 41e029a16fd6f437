"""The curves of each rock type, sampled as rows over the saturation unknown u of a control volume.

Within one rock type u is the wetting saturation S, or for the `kirchhoff_upsilon` scheme Υ scaled to [0, 1]. Where
types meet in one volume, u runs along the path on which they all have one capillary pressure, and each type has its
own rows over it. A curve goes on vertically at its ends there, which keeps the non-wetting phase out of a rock until
its entry pressure is reached.

With the mobilities λ_α = kr_α / μ_α and λ = λ_w + λ_n, and both integrals from the residual saturation:

    Π(S) = ∫ (λ_n / λ) Pc' dS          the global pressure P less the wetting pressure p_w
    Υ(S) = −∫ (λ_w λ_n / λ) Pc' dS     the Kirchhoff transform

Every function here takes and gives arrays of shape (rows, 8), with the columns named below.
"""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.model.curves import Curves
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
LEAST_STEP = 1e-12
"""Rows whose u differ by less are one."""
_LEAST_SATURATION_STEP = 1e-9
_SATURATION_TRACE = 1e-6
"""The part of u that follows S when u is Υ, so that u rises also where Υ is flat to rounding."""
_PRESSURE_WEIGHT = 0.25
"""The part of a common u that follows the logarithm of Pc. The rest follows the mean of the types' saturations."""
_PRESSURE_FLOOR = 0.01
"""That logarithm is taken of Pc less its least value, plus this fraction of its range."""
_FLAT = 1e-200
"""Stands for the fall of Pc over an interval where it has none."""


def scheme_fault(scheme: Scheme, rock_types: Sequence[Curves]) -> str | None:
    """Why a scheme cannot work with these curves, with the remedy. None if it can."""
    if scheme != "upwind" and len(rock_types) > 1:
        return f'"{scheme}" needs one rock type, but the regions have {len(rock_types)} sets of curves. Use "upwind"'
    if scheme == "kirchhoff_upsilon" and rock_types:
        _, _, capillary_pressure = rock_types[0].at(_sample_saturations(rock_types[0]))
        if not (np.diff(capillary_pressure) < 0).all():
            return (
                f'"{scheme}" needs a capillary pressure that falls strictly with saturation (Pc\' < 0). '
                'Give such a rock.capillary_pressure, or use "kirchhoff" or "upwind"'
            )
    return None


def sampled(curves: Curves, fluids: Fluids) -> Floats:
    """Rows over the mobile range, with u = S. They include every row of a user's table."""
    saturation = _sample_saturations(curves)
    kr_w, kr_n, capillary_pressure = curves.at(saturation)
    mobility_w = kr_w / fluids.wetting.viscosity
    mobility_n = kr_n / fluids.nonwetting.viscosity
    fractional_flow_n = mobility_n / np.maximum(mobility_w + mobility_n, TINY)

    rows = np.zeros((len(saturation), COLUMNS))
    rows[:, UNKNOWN] = saturation
    rows[:, MOBILITY_W] = mobility_w
    rows[:, MOBILITY_N] = mobility_n
    rows[:, CAPILLARY_PRESSURE] = capillary_pressure
    rows[:, GLOBAL_SHIFT] = _running_integral(fractional_flow_n, capillary_pressure)
    rows[:, KIRCHHOFF] = -_running_integral(mobility_w * fractional_flow_n, capillary_pressure)
    rows[:, DIFFUSION] = -mobility_w * fractional_flow_n * np.gradient(capillary_pressure, saturation)
    return rows


def _sample_saturations(curves: Curves) -> Floats:
    low, high = curves.mobile_range
    models = (curves.relative_permeability, curves.capillary_pressure)
    tabulated = np.concatenate([getattr(model, "saturation", ()) for model in models])
    inner = np.union1d(np.linspace(low, high, INTERVALS + 1)[1:-1], tabulated)
    is_apart = np.diff(inner, prepend=low) > _LEAST_SATURATION_STEP
    is_inside = (inner > low + _LEAST_SATURATION_STEP) & (inner < high - _LEAST_SATURATION_STEP)
    return np.concatenate([[low], inner[is_apart & is_inside], [high]])


def _running_integral(integrand: Floats, variable: Floats) -> Floats:
    """By the trapezoidal rule, from the first row to each."""
    trapezoids = (integrand[1:] + integrand[:-1]) / 2 * np.diff(variable)
    return np.concatenate([[0.0], np.cumsum(trapezoids)])


def over_kirchhoff(rows: Floats) -> Floats:
    """The rows of `sampled`, with u = Υ / max Υ in the place of u = S."""
    greatest = rows[-1, KIRCHHOFF]
    trace = _SATURATION_TRACE * np.linspace(0, 1, len(rows))
    unknown = (1 - _SATURATION_TRACE) * rows[:, KIRCHHOFF] / greatest + trace
    result = rows.copy()
    result[:, UNKNOWN] = unknown
    result[:, SATURATION_OFFSET] = rows[:, UNKNOWN] - unknown
    result[:, DIFFUSION] = greatest
    return result


def joined(types: Sequence[Floats]) -> list[Floats]:
    """The `sampled` rows of several rock types, over one u along which all have the same capillary pressure.

    The path visits each level of Pc that any type has, from the highest down. It visits each twice, with the least and
    the greatest saturation that a type can have there, because Pc may be flat.
    """
    levels = np.unique(np.concatenate([rows[:, CAPILLARY_PRESSURE] for rows in types]))[::-1]
    paths = [_saturation_path(rows, levels) for rows in types]
    pressure = np.repeat(levels, 2)
    unknown = np.mean([(path - path[0]) / (path[-1] - path[0]) for path in paths], axis=0)
    if pressure[0] > pressure[-1]:
        # Between two types' ranges of Pc no saturation moves, but u must.
        logarithm = np.log(pressure - pressure[-1] + _PRESSURE_FLOOR * (pressure[0] - pressure[-1]))
        by_pressure = _PRESSURE_WEIGHT * (logarithm[0] - logarithm) / (logarithm[0] - logarithm[-1])
        unknown = (1 - _PRESSURE_WEIGHT) * unknown + by_pressure
    is_kept = np.diff(unknown, prepend=-1) > LEAST_STEP

    result = []
    for rows, saturation in zip(types, paths, strict=True):
        table = np.column_stack([np.interp(saturation, rows[:, UNKNOWN], column) for column in rows.T])
        table[:, UNKNOWN] = unknown
        table[:, SATURATION_OFFSET] = saturation - unknown
        table[:, CAPILLARY_PRESSURE] = pressure
        result.append(table[is_kept])
    return result


def _saturation_path(rows: Floats, levels: Floats) -> Floats:
    """(2 × levels,): the least and then the greatest saturation at each level of Pc."""
    saturation = rows[:, UNKNOWN]
    pressure = rows[:, CAPILLARY_PRESSURE]
    least = _first_reaching(saturation, -pressure, -levels)
    greatest = -_first_reaching(-saturation[::-1], pressure[::-1], levels)
    return np.column_stack([least, greatest]).ravel()


def _first_reaching(x: Floats, y: Floats, levels: Floats) -> Floats:
    """The least x at which a piecewise linear y(x) that never falls has risen to each level, within the range of x."""
    after = np.clip(np.searchsorted(y, levels), 1, len(x) - 1)
    before = after - 1
    rise = np.maximum(y[after] - y[before], _FLAT)
    return x[before] + np.clip((levels - y[before]) / rise, 0, 1) * (x[after] - x[before])
