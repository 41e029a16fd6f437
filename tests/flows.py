"""Building and running cases in memory, for the tests and the studies."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from hmmpetsc.case import build_case, load_case
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import Snapshot
from tests.support import DATA

UNIT = {
    "mesh": {"size": [1, 1], "cells": [8, 8]},
    "rock": {"permeability": 1, "porosity": 0.5, "relative_permeability": {"model": "corey", "exponents": [2, 2]}},
    "fluids": {"wetting": {"viscosity": 1, "density": 2}, "nonwetting": {"viscosity": 2, "density": 1}},
    "initial": {"saturation": 0.0},
    "time": {"end": 1, "step": 0.1},
}
SIDE_TO_SIDE = [{"group": "xmin", "pressure": 1, "saturation": 1}, {"group": "xmax", "pressure": 0}]


def tables(**given):
    """A unit square with unit properties. Each table given is laid over its own."""
    merged = {name: UNIT.get(name, {}) | table if isinstance(table, dict) else table for name, table in given.items()}
    if "file" in merged.get("mesh", {}):
        merged["mesh"] = given["mesh"]
    if "initial" in given:
        merged["initial"] = given["initial"]
    return UNIT | merged


def problem(**given):
    return build_case(tables(**given), comm=MPI.COMM_SELF).problem


def box(dim, cells):
    return {"size": [1] * dim, "cells": [cells] * dim}


def formula(text, unit=None):
    return {"formula": text} | ({"unit": unit} if unit else {})


def shared(name, *overrides):
    return load_case(DATA / "cases" / f"{name}.toml", overrides, MPI.COMM_SELF).problem


def layer_overrides(layer):
    grid = f'file = "{DATA}/data/spe10/model2.npz", axes = "zyx", layers = [{layer}, {layer}]'
    return [
        f'rock.permeability={{{grid}, key = "kx", unit = "mD"}}',
        f'rock.porosity={{{grid}, key = "phi", minimum = 0.001}}',
    ]


ADAPTED = ["mesh.cells=[12,44]", "adapt.levels=3", "adapt.max_vertices=2000"]
RESOLVED = ["mesh.cells=[60,220]", "multiscale.enabled=false"]


@dataclass
class Outcome:
    summary: dict
    history: dict
    wells: list
    first: Snapshot
    last: Snapshot
    warnings: list
    seconds: dict

    def __getitem__(self, name):
        return self.last.fields[name]

    @property
    def oil(self):
        return self.history["time"], self.history["nonwetting_out"]


@contextmanager
def opened(posed):
    with closing(TimeLoop(posed, MPI.COMM_SELF)) as simulation:
        yield simulation


def simulate(posed, watch=None):
    """Run to the end, calling `watch` at the start and after each step. Every run must conserve mass."""
    with opened(posed) as simulation:
        records, first = [], simulation.snapshot()
        while True:
            records.append(simulation.record())
            if watch:
                watch(simulation)
            if simulation.finished:
                break
            simulation.step()
        history = {name: np.array([record.history[name] for record in records]) for name in records[0].history}
        summary, wells = simulation.summary(), [record.wells for record in records]
        assert summary["mass_error"] <= 1e-6
        return Outcome(
            summary, history, wells, first, simulation.snapshot(), simulation.warnings, simulation.clock.seconds
        )


def assert_within(result, low, high):
    least, most = result.summary["saturation_range"]
    assert low - 1e-12 <= least <= most <= high + 1e-12


def oil_error(curve, reference):
    """The largest difference in cumulative oil over the reference's times, as a share of its last value."""
    return float(np.abs(np.interp(reference[0], *curve) - reference[1]).max() / reference[1][-1])


def flow_reference(layer):
    return np.loadtxt(DATA / f"reference/flow_layer{layer:02d}.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T


def order(sizes, errors):
    """The fitted order of convergence."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])
