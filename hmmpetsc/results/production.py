"""Cumulative production, from the tables of a results folder. A `phase` is "wetting" or "nonwetting"."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.results.reader import Results


class Production(NamedTuple):
    time: Floats
    """(steps + 1,), in s."""
    volume: Floats
    """(steps + 1,), in m³: what has left the rock since time 0."""


def field_production(results: Results, phase: str) -> Production:
    """Through all wells, boundaries and sinks."""
    return Production(results.history["time"], results.history[f"{phase}_out"])


def well_production(results: Results, name: str, phase: str) -> Production:
    """A step's rate is that at its end."""
    well = results.wells[name]
    produced_rate = np.maximum(-well[f"{phase}_rate"], 0)
    return Production(well["time"], np.cumsum(produced_rate * np.diff(well["time"], prepend=0)))


def displaced_phase(results: Results) -> str:
    """The phase of which the rock has lost some. If it has lost neither, the one of which more has left."""
    wetting_volume = results.history["wetting_volume"]
    gained = wetting_volume[-1] - wetting_volume[0]
    if abs(gained) <= results.summary["pore_volume"] * max(2 * results.summary["mass_error"], 1e-12):
        return max(("nonwetting", "wetting"), key=lambda phase: field_production(results, phase).volume[-1])
    return "nonwetting" if gained > 0 else "wetting"
