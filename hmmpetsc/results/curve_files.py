"""Effective curves as CSV, and as the saturation tables of an Eclipse deck."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.core.units import BAR
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves, PhasePair, UpscaledCurves

_LEAST_STEP = 1e-6
"""Eclipse needs a saturation that rises strictly, also where only Pc changes."""
_DIGITS = 8
_LEAST_MOBILE = 1e-5
"""Each phase's kr must reach this. Flow takes one of up to 1e-6 for zero, and can abort if a phase never flows."""
_ROUNDING = 1e-12
"""A kr below this is zero but for rounding."""
_LEAST_CHANGE_NOTED = 0.005
"""A smaller change to a kr is within the error of the solves."""
_LEAST_ROWS = 20
"""The default of TABDIMS."""
# The columns of a table.
_SATURATION, _KR_W, _KR_N, _PRESSURE = range(4)


class EclipseTables(NamedTuple):
    tables: list[Floats]
    """The distinct ones, each as (rows, 4): Sw, krw, krn and Pc in bar."""
    numbers: Ints
    """(*blocks, d): that of each block's table along each axis, counted from 1."""
    changes: list[str]
    """A sentence for each way in which the curves had to change."""


def curve_columns(curves: EffectiveCurves) -> dict[str, Floats]:
    """The CSV file has a row for each level of each block. Blocks count from 1, with the last axis fastest."""
    dim = curves.centres.shape[-1]
    is_level = np.arange(curves.saturation.shape[-1]) < curves.levels[..., None]
    block = np.nonzero(is_level.reshape(-1, is_level.shape[-1]))[0]
    columns: dict[str, Floats] = {"block": block.astype(np.float64) + 1}
    columns |= {
        f"{name} [m]": centres[block] for name, centres in zip("xyz", curves.centres.reshape(-1, dim).T, strict=False)
    }
    columns |= {"Sw": curves.saturation[is_level], "Pc [Pa]": curves.capillary_pressure[is_level]}
    entries = [(axis, axis) for axis in range(dim)] + list(zip(*np.triu_indices(dim, 1), strict=True))
    for name, tensors in zip(("krw", "krn"), curves.relative_permeabilities(), strict=True):
        for i, j in entries:
            columns[f"{name}_{'xyz'[i]}{'xyz'[j] * bool(i != j)}"] = tensors[is_level][:, i, j]
    if isinstance(curves, UpscaledCurves):
        columns["porosity"] = curves.porosity.ravel()[block]
    return columns


def write_csv(path: Path, columns: dict[str, Floats]) -> None:
    np.savetxt(path, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")


def read_csv(path: Path) -> dict[str, Floats]:
    """The columns of such a file."""
    try:
        with path.open(newline="") as file:
            names, *rows = csv.reader(file)
        return dict(zip(names, np.array(rows, dtype=np.float64).T, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it is no table of curves ({error})") from None


def eclipse_tables(curves: EffectiveCurves) -> EclipseTables:
    """In each table Sw rises strictly, the curves are monotone, and each kr is 0 at one end only."""
    exact_w, exact_n = (np.einsum("...lkk->...kl", each) for each in curves.relative_permeabilities())
    # A solve's error must not let a curve turn back.
    kr_w = np.maximum.accumulate(exact_w.clip(0, 1), axis=-1)
    kr_n = np.minimum.accumulate(exact_n.clip(0, 1), axis=-1)
    pressure = np.minimum.accumulate(curves.capillary_pressure, axis=-1) / BAR
    columns = np.broadcast_arrays(curves.saturation.clip(0, 1)[..., None, :], kr_w, kr_n, pressure[..., None, :])
    tables = np.stack(columns, axis=-1).reshape(-1, kr_w.shape[-1], 4)
    first, numbers = distinct(tables.astype(np.float32).astype(np.float64).reshape(len(tables), -1))
    tables = tables[first]

    changes = []
    largest_change = max(np.abs(kr_w - exact_w).max(), np.abs(kr_n - exact_n).max())
    if largest_change > _LEAST_CHANGE_NOTED:
        changes.append(
            f"a kr was changed by up to {largest_change:.2g}, since Eclipse's curves must be monotone and within 0 to 1"
        )
    if count := np.count_nonzero(np.maximum(tables[:, 0, _KR_W], tables[:, -1, _KR_N]) > _ROUNDING):
        changes.append(
            f"in {count:,} of {len(tables):,} tables a phase still flows at its least saturation. Flow needs it to "
            f"stop, so a row with kr = 0 was added, {_LEAST_STEP:g} in Sw from the next"
        )
    if count := np.count_nonzero(np.minimum(tables[:, -1, _KR_W], tables[:, 0, _KR_N]) < _LEAST_MOBILE):
        changes.append(
            f"in {count:,} of {len(tables):,} tables a phase hardly flows at any saturation. Flow can abort on that, "
            f"so its greatest kr was raised to {_LEAST_MOBILE:g}"
        )
    valid_tables = [_rising(_with_end_points(table)) for table in tables]
    return EclipseTables(valid_tables, numbers.reshape(kr_w.shape[:-1]) + 1, changes)


def props_lines(tables: list[Floats], phases: PhasePair) -> Iterator[str]:
    """The keywords of the PROPS section, for the tables of `eclipse_tables`."""
    most_rows = max(_LEAST_ROWS, *map(len, tables))
    names = phases.upper().replace("-", " and ")
    yield "-- Effective curves by hmmpetsc, in METRIC units, for the PROPS section."
    yield f"-- The RUNSPEC section needs the phases {names}, and"
    yield f"--   TABDIMS\n--   {len(tables)} 1 {most_rows} /\n--   SATOPTS\n--   'DIRECT' /"
    yield "-- Without SATOPTS and KRNUM, every direction takes the curves of the first."
    if phases == "water-gas":
        yield "-- Flow 2022.10 needs PRESSURE, SWAT and SGAS in place of EQUIL, with some gas in every cell."
        yield "-- With these phases it ignores KRNUM. With `--phases oil-gas`, and oil in place of water, it does not."
    by_table = [_records(rows, phases) for rows in tables]
    for keyword in by_table[0]:
        yield f"\n{keyword}"
        for records in by_table:
            yield from (" ".join(f"{value:.{_DIGITS}g}" for value in row) for row in records[keyword].tolist())
            yield "/"


def _records(rows: Floats, phases: PhasePair) -> dict[str, Floats]:
    """One table, by keyword."""
    if phases == "water-oil":
        return {"SWOF": rows}
    wetting_saturation, kr_w, kr_n, pressure = rows[::-1].T
    gas_saturation = 1 - wetting_saturation
    if phases == "oil-gas":
        return {"SGOF": np.column_stack([gas_saturation, kr_n, kr_w, pressure])}
    return {
        "SWFN": rows[:, [_SATURATION, _KR_W, _PRESSURE]],
        "SGFN": np.column_stack([gas_saturation, kr_n, np.zeros(len(rows))]),
    }


def _with_end_points(table: Floats) -> Floats:
    """Each phase is immobile in the row of its least saturation, and mobile in that of its greatest.

    The rows that repeat the one before them are left out.
    """
    rows = table[np.append(True, np.diff(table, axis=0).any(axis=1))]
    if rows[0, _KR_W] > _ROUNDING:
        rows = np.vstack([rows[0], rows])
    if rows[-1, _KR_N] > _ROUNDING:
        rows = np.vstack([rows, rows[-1]])
    rows[0, _KR_W] = rows[-1, _KR_N] = 0
    rows[-1, _KR_W] = max(rows[-1, _KR_W], _LEAST_MOBILE)
    rows[0, _KR_N] = max(rows[0, _KR_N], _LEAST_MOBILE)
    return rows


def _rising(table: Floats) -> Floats:
    """With saturations that rise strictly, between the same ends."""
    saturation = table[:, _SATURATION]
    steps = _LEAST_STEP * np.arange(len(table))
    tilted = np.maximum.accumulate(saturation - steps)
    rising = np.minimum(tilted, saturation[-1] - steps[-1]) + steps
    # Rounding must not take the last above 1, where the gas saturation would be negative.
    rising[-1] = saturation[-1]
    return np.column_stack([rising, table[:, _KR_W:]])
