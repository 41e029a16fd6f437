"""Curves that vary on the fine scale: the key `leverett`, and regions with a period."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hmmpetsc.case.base_cells import sample_cells, scattered_points
from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.containers import TableValues
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.curves import NO_CAPILLARITY, TabulatedPressure
from hmmpetsc.model.leverett import Leverett
from hmmpetsc.model.regions import has_leverett
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection

_TRIAL_POINTS = 50_000


def build_leverett(table: TableValues | Literal[False]) -> Leverett | Literal[False]:
    return False if table is False else Leverett(table["permeability"], table["porosity"])


def check_laminae(tables: Sequence[TableValues], rocks: Sequence[Rock], context: BuildContext) -> None:
    """For `[rock]` and each region, all of which are sound by themselves. Faults are recorded."""
    pressures = [rock.capillary_pressure for rock in rocks if rock.capillary_pressure not in (None, NO_CAPILLARITY)]
    scales_some = any(not (isinstance(each, TabulatedPressure) and each.leverett) for each in pressures)
    for table, rock in zip(tables, rocks, strict=True):
        if rock.leverett and not scales_some:
            reason = "a table of J needs no reference rock" if pressures else "the rock has no capillary_pressure"
            (table.location / "leverett").warn(f"this has no effect on the run, since {reason}")
        if rock.selection.period and not _selects_some(rock.selection, context.mesh):
            (table.location / "where").refuse("it holds nowhere in a period. X, Y and Z run from 0 to 1")
    if not context.is_fine:
        _require_one_period(tables, rocks)


def _selects_some(selection: Selection, mesh: BaseMesh) -> bool:
    centres = mesh.corners(sample_cells(mesh)).mean(axis=1)
    points = np.resize(centres, (max(_TRIAL_POINTS, len(centres)), mesh.dim))
    return bool(selection.holds_at(points, scattered_points(*points.shape)).any())


def _require_one_period(tables: Sequence[TableValues], rocks: Sequence[Rock]) -> None:
    """A window is one period, so all that varies together within it must have that period."""

    def periods(rock: Rock) -> list[tuple[float, ...]]:
        parts = (rock.permeability, rock.porosity, rock.selection)
        return [part.period for part in parts if part is not None and part.period]

    for number, (table, rock) in enumerate(zip(tables, rocks, strict=True)):
        if rock.selection.period:
            together = [period for each in rocks[: number + 1] for period in periods(each)]
        else:
            together = periods(rock) if has_leverett(rocks) else []
        if together and not np.allclose(together, together[0], rtol=1e-9, atol=0):
            table.location.refuse(
                "the curves vary within a period here, but the formulas and regions that act together have different "
                "periods. Give them one: it may span several repeats of a pattern"
            )
