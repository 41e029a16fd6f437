"""The curves over time, thinned to a bounded number of points."""

from collections.abc import Mapping

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.report.packing import Packed, exact

MOST_WELLS = 24
_MOST_POINTS = 600


def history_curves(history: Mapping[str, Floats], pore_volume: float) -> dict[str, Packed]:
    """The columns, with the volumes over the pore volume and each phase's error in its balance."""
    gained = history["wetting_volume"] - history["wetting_volume"][0]
    volumes = {name: values for name, values in history.items() if name.endswith(("_in", "_out"))}
    volumes["wetting_error"] = gained - history["wetting_in"] + history["wetting_out"]
    volumes["nonwetting_error"] = -gained - history["nonwetting_in"] + history["nonwetting_out"]
    kept = {name: values for name, values in history.items() if name in ("time", "vertices", "step")}
    kept |= {name: values for name, values in history.items() if name.startswith("estimator_")}
    return _thinned(kept | {name: values / pore_volume for name, values in volumes.items()})


def well_curves(wells: Mapping[str, Mapping[str, Floats]]) -> list[Packed]:
    """Of the wells with the greatest rates, in the case's order."""

    def activity(name: str) -> float:
        return float(np.nansum(np.abs(wells[name]["wetting_rate"] + wells[name]["nonwetting_rate"])))

    shown = sorted(wells, key=activity, reverse=True)[:MOST_WELLS]
    return [{"name": name, **_thinned(columns)} for name, columns in wells.items() if name in shown]


def _thinned(columns: Mapping[str, Floats]) -> dict[str, Packed]:
    count = len(columns["time"])
    rows = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    return {name: exact(values[rows], "f8") for name, values in columns.items()}
