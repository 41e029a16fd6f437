"""Building cases from dictionaries, and running them in memory on one rank."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from hmmpetsc.case import build_case
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.records import Snapshot, WellRecord
from hmmpetsc.simulation.start import start_loop

UNIT = {
    "mesh": {"size": [1, 1], "cells": [8, 8]},
    "rock": {
        "permeability": 1,
        "porosity": 0.5,
        "relative_permeability": {"model": "corey", "exponents": [2, 2]},
    },
    "fluids": {
        "wetting": {"viscosity": 1, "density": 2},
        "nonwetting": {"viscosity": 2, "density": 1},
    },
    "initial": {"saturation": 0.0},
    "time": {"end": 1, "step": 0.1},
}
"""A closed unit square whose properties are all near 1 in SI."""
SIDE_TO_SIDE = [
    {"group": "xmin", "pressure": 1, "saturation": 1},
    {"group": "xmax", "pressure": 0},
]
"""Boundaries that drive the wetting phase along x."""


def tables(**given):
    """The tables of `UNIT`, with the keys of each given table laid over its own."""
    merged = dict(UNIT)
    for name, table in given.items():
        # The keys of these two exclude those that `UNIT` has.
        replaces = name == "initial" or (name == "mesh" and "file" in table)
        if isinstance(table, dict) and not replaces:
            merged[name] = UNIT.get(name, {}) | table
        else:
            merged[name] = table
    return merged


def problem(**given):
    """The checked problem of `tables(**given)`."""
    return build_case(tables(**given), comm=MPI.COMM_SELF).problem


def box(dim, cells):
    """The mesh table of a unit square or cube, with so many cells a side."""
    return {"size": [1] * dim, "cells": [cells] * dim}


def formula(text, unit=None):
    """The table of a field that a formula gives."""
    if unit is None:
        return {"formula": text}
    return {"formula": text, "unit": unit}


@dataclass(frozen=True)
class Outcome:
    """A finished run. Indexing it by name gives a field of its last state."""

    summary: dict
    history: dict[str, np.ndarray]
    """Each column of `history.csv`."""
    wells: list[tuple[WellRecord, ...]]
    """For each row of the history, a record of each well."""
    first: Snapshot
    last: Snapshot
    warnings: list[str]
    seconds: dict[str, float]
    """The wall time of each stage."""

    def __getitem__(self, name):
        return self.last.fields[name]

    @property
    def oil(self):
        """The times in s, and the cumulative production of the non-wetting phase in m³."""
        return self.history["time"], self.history["nonwetting_out"]

    def mean(self, values):
        """The mean over the pore space of a value at each vertex of the last mesh."""
        return np.average(values, weights=self["pore_volume"])


@contextmanager
def opened(problem):
    """The time loop of a problem at time 0, for a `with` block."""
    with closing(start_loop(problem, MPI.COMM_SELF)) as simulation:
        yield simulation


def simulate(problem, watch=None):
    """Run to the end, calling `watch` at the start and after each step. Every run must conserve mass."""
    with opened(problem) as simulation:
        first = simulation.snapshot()
        records = []
        while True:
            records.append(simulation.record())
            if watch:
                watch(simulation)
            if simulation.finished:
                break
            simulation.step()

        summary = simulation.summary()
        assert summary["mass_error"] <= 1e-6
        history = {}
        for column in records[0].history:
            history[column] = np.array([record.history[column] for record in records])
        return Outcome(
            summary=summary,
            history=history,
            wells=[record.wells for record in records],
            first=first,
            last=simulation.snapshot(),
            warnings=simulation.warnings,
            seconds=simulation.clock.seconds,
        )


def assert_within(result, low, high):
    """The saturation never left this range, but for rounding."""
    least, greatest = result.summary["saturation_range"]
    assert low - 1e-12 <= least <= greatest <= high + 1e-12
