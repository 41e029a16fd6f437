"""Effective curves as CSV, and as the saturation tables of an Eclipse deck."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.core.units import BAR
from hmmpetsc.errors import InputError
from hmmpetsc.model.effective_curves import EffectiveCurves

_LEAST_STEP = 1e-6
"""Eclipse needs a saturation that rises strictly, also where only Pc changes."""
_DIGITS = 8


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


def eclipse_tables(curves: EffectiveCurves) -> tuple[Floats, Ints]:
    """The distinct tables as (tables, levels, 4) rows of Sw, krw, krn and Pc in Pa, and the (*blocks, d) number of
    each block's along each axis, counted from 1."""
    kr_w, kr_n = (np.einsum("...lkk->...kl", each).clip(0, 1) for each in curves.relative_permeabilities())
    # A solve's error must not let a curve turn back.
    kr_w = np.maximum.accumulate(kr_w, axis=-1)
    kr_n = np.minimum.accumulate(kr_n, axis=-1)
    columns = np.broadcast_arrays(curves.saturation[..., None, :], kr_w, kr_n, curves.capillary_pressure[..., None, :])
    tables = np.stack(columns, axis=-1).reshape(-1, kr_w.shape[-1], 4)
    first, numbers = distinct(tables.astype(np.float32).astype(np.float64).reshape(len(tables), -1))
    return tables[first], numbers.reshape(kr_w.shape[:-1]) + 1


def props_lines(tables: Floats, is_gas: bool) -> Iterator[str]:
    """The keywords of the PROPS section, for the result of `eclipse_tables`."""
    yield "-- Effective curves by hmmpetsc, in METRIC units, for the PROPS section. The RUNSPEC section needs"
    yield f"--   TABDIMS\n--   {len(tables)} 1 {max(tables.shape[1], 20)} /\n--   SATOPTS\n--   'DIRECT' /"
    yield "-- Without SATOPTS, every direction takes the curves of the first."
    all_rows = [_rising(table) for table in tables]
    if is_gas:
        keywords = {
            "SWFN": [rows[:, [0, 1, 3]] for rows in all_rows],
            "SGFN": [np.column_stack([1 - rows[:, 0], rows[:, 2], 0 * rows[:, 3]])[::-1] for rows in all_rows],
        }
    else:
        keywords = {"SWOF": all_rows}
    for keyword, records in keywords.items():
        yield f"\n{keyword}"
        for rows in records:
            yield from (" ".join(f"{value:.{_DIGITS}g}" for value in row) for row in rows.tolist())
            yield "/"


def _rising(table: Floats) -> Floats:
    """Without the rows that repeat the last, with saturations that rise strictly, and with Pc in bar."""
    rows = table[np.append(True, np.diff(table, axis=0).any(axis=1))] / [1, 1, 1, BAR]
    steps = _LEAST_STEP * np.arange(len(rows))
    tilted = np.maximum.accumulate(rows[:, 0] - steps)
    rows[:, 0] = np.minimum(tilted, rows[-1, 0] - steps[-1]) + steps
    return rows
