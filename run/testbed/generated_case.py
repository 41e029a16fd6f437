"""A generated model as a case of hmmpetsc, and its run in memory."""

from contextlib import closing
from pathlib import Path

import numpy as np
import tomli_w

from hmmpetsc.case import load_case
from hmmpetsc.simulation.start import start_loop
from run.testbed.generated import STEPS, GeneratedWell, Model

DAY = 86400
BAR = 1e5
VARIANTS = {
    "fine": ["solver.scale=fine"],
    "coarse": [],
    "adaptive": ["adapt.levels=2", "adapt.max_vertices=700"],
}
"""The settings of each way to run a model."""


def write_case(model: Model, folder: Path) -> Path:
    """A model of one layer, or of one row, becomes a 2D case. The top of the rock is at z = 0."""
    folder.mkdir(parents=True, exist_ok=True)
    axes = _axes(model)
    extent = model.cell_size * model.shape
    mesh = {"size": extent[axes].tolist(), "cells": [model.coarse_cells[axis] for axis in axes]}
    mesh["origin"] = np.array([0, 0, -extent[2]])[axes].tolist()
    if len(axes) == 2:
        mesh["thickness"] = float(np.delete(extent, axes)[0])

    def grid(name, values):
        np.save(folder / f"{name}.npy", (values * model.is_active).squeeze())
        return {"file": f"{name}.npy", "axes": "".join("xyz"[axis] for axis in axes)}

    ratios = np.array([1, 1, model.vertical_ratio])[axes]
    rock = _curves(model, 0, folder) | {
        "permeability": [grid(f"k{n}", ratio * model.permeability) | {"unit": "mD"} for n, ratio in enumerate(ratios)],
        "porosity": grid("porosity", model.porosity),
    }
    if len(model.tables) > 1:
        axis, index = model.border
        place = index * model.cell_size[axis]
        name = "xyz"[axes.index(axis)]
        where = f"{name} < {-place}" if axis == 2 else f"{name} > {place}"
        rock["region"] = [{"where": where} | _curves(model, 1, folder)]
        # With one coarse cell across the border, the region might hold the centre of none.
        mesh["cells"][axes.index(axis)] = max(model.coarse_cells[axis], 2)

    fluids = {
        phase: {"viscosity": viscosity * 1e-3, "density": density}
        for phase, viscosity, density in zip(("wetting", "nonwetting"), model.viscosities, model.densities, strict=True)
    }
    fluids["gravity"] = [0.0] * (len(axes) - 1) + [-9.80665 * model.has_gravity]
    initial = {"saturation": model.saturation} if model.contact is None else {"equilibrium": {"level": -model.contact}}
    case = {
        "mesh": mesh,
        "rock": rock,
        "fluids": fluids,
        "initial": initial,
        "well": [_well(model, well) for well in model.wells],
        "time": {"end": STEPS * model.step * DAY, "step": model.step * DAY},
        "output": {"report": False},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"


def _axes(model: Model) -> list[int]:
    return [axis for axis in range(3) if model.shape[axis] > 1]


def _curves(model: Model, number: int, folder: Path) -> dict:
    name = f"curves{number}.csv"
    np.savetxt(folder / name, model.tables[number], "%.10g", ",", header="Sw,krw,kro,Pc [bar]", comments="")
    return {"relative_permeability": {"file": name}, "capillary_pressure": {"file": name}}


def _well(model: Model, well: GeneratedWell) -> dict:
    half_cell = np.eye(3)[well.axis] / 2
    ends = np.array([well.cells[0] - half_cell, well.cells[-1] + half_cell]) + 0.5
    path = (ends * model.cell_size * [1, 1, -1])[:, _axes(model)]
    table = {"name": well.name, "radius": well.radius, "skin": float(well.skin), "crossflow": well.crossflow}
    table |= {"position": path[0].tolist()} if model.shape[2] == 1 else {"path": path.tolist()}
    if well.is_injector:
        table["inject"] = "nonwetting" if model.injects_gas else "wetting"
    for key, unit in (("rate", 1 / DAY), ("pressure", BAR)):
        rows = [(target.step * model.step * DAY, getattr(target, key)) for target in well.schedule]
        if any(value is not None for _, value in rows):
            table[key] = [[time, "shut" if value is None else value * unit] for time, value in rows]
    if "rate" not in table and "pressure" not in table:
        table["rate"] = "shut"
    return table


def simulate(model: Model, case_path: Path, settings, comm) -> dict:
    """Collective. The summary, with `produced`: the displaced phase's production in m³ after each model step."""
    column = "wetting_out" if model.injects_gas else "nonwetting_out"
    with closing(start_loop(load_case(case_path, settings, comm).problem, comm)) as loop:
        rows = [loop.record().history]
        while not loop.finished:
            loop.step()
            rows.append(loop.record().history)
        times, produced = np.array([(row["time"], row[column]) for row in rows]).T
        report_times = np.arange(1, STEPS + 1) * model.step * DAY
        return loop.summary() | {"produced": np.interp(report_times, times, produced).tolist()}
