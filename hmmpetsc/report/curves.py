"""The curves over time, thinned to a bounded number of points."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.report.packing import PackedArray, PageData, evenly_spread_indices, pack_exactly
from hmmpetsc.results.production import Production, field_production, well_production
from hmmpetsc.results.reader import Results

_MAX_WELLS = 24
_MAX_VERIFIED_WELLS = 7
"""As many as the page has colours."""
_MAX_POINTS = 600
_UNSCALED_COLUMNS = ("time", "vertices", "step")
_EXCHANGED_VOLUMES = ("wetting_in", "wetting_out", "nonwetting_in", "nonwetting_out")

Columns = Mapping[str, Floats]
"""The columns of a table by name, with `time` among them."""


def history_curves(history: Columns, pore_volume: float) -> dict[str, PackedArray]:
    """The columns of `history.csv` that the page draws, with each phase's error in its volume balance.

    The errors are `wetting_error` and `nonwetting_error`. They and the volumes in and out are in pore volumes.
    """
    curves = {}
    for name, values in history.items():
        if name in _UNSCALED_COLUMNS or name.startswith("estimator_"):
            curves[name] = values
    for name in _EXCHANGED_VOLUMES:
        curves[name] = history[name] / pore_volume

    # The pores are always full, so the non-wetting phase loses the volume that the wetting phase gains.
    wetting_gain = history["wetting_volume"] - history["wetting_volume"][0]
    wetting_error = wetting_gain - history["wetting_in"] + history["wetting_out"]
    nonwetting_error = -wetting_gain - history["nonwetting_in"] + history["nonwetting_out"]
    curves["wetting_error"] = wetting_error / pore_volume
    curves["nonwetting_error"] = nonwetting_error / pore_volume
    return _thinned(curves)


def well_curves(wells: Mapping[str, Columns]) -> list[PageData]:
    """The `name` and the columns of each of the wells with the greatest rates, in the case's order."""
    busiest_first = sorted(wells, key=lambda name: _summed_rate(wells[name]), reverse=True)
    shown_names = busiest_first[:_MAX_WELLS]
    return [{"name": name, **_thinned(wells[name])} for name in wells if name in shown_names]


def verified_curves(run: Results, check: Results) -> PageData:
    """The cumulative production that `verify` has compared, in m³.

    `phase` is its name. `field` has the `time` and the `volume` of the `run` and of the `check`. `wells` has the same
    with a `name` for each of those that are furthest off.
    """
    verification = run.summary["verification"]
    phase = verification["phase"]

    def both(curve_of: Callable[[Results], Production]) -> PageData:
        return {"run": _thinned(curve_of(run)._asdict()), "check": _thinned(curve_of(check)._asdict())}

    errors = verification["wells"]
    worst = sorted(errors, key=lambda name: errors[name]["error"] or 0, reverse=True)[:_MAX_VERIFIED_WELLS]
    wells = [
        {"name": name, **both(partial(well_production, name=name, phase=phase))} for name in errors if name in worst
    ]
    return {"phase": verification["fluid"], "field": both(partial(field_production, phase=phase)), "wells": wells}


def _summed_rate(well: Columns) -> float:
    """How busy a well is: the size of its total rate, summed over the steps."""
    total_rate = well["wetting_rate"] + well["nonwetting_rate"]
    return float(np.nansum(np.abs(total_rate)))


def _thinned(columns: Columns) -> dict[str, PackedArray]:
    rows = evenly_spread_indices(len(columns["time"]), _MAX_POINTS)
    return {name: pack_exactly(values[rows], "f8") for name, values in columns.items()}
