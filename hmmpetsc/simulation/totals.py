"""The running accounts of a simulation, and the history rows and the summary that are made from them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmmpetsc.core.tags import Tagged
from hmmpetsc.estimate.indicators import NAMES, PARTS, Estimate
from hmmpetsc.flow.system import System
from hmmpetsc.parallel.exchange import gather_rows

FLOWS = ("wetting_in", "wetting_out", "nonwetting_in", "nonwetting_out")
PAPER = ("saturation", "pressure", "CR", "CF", "DF", "APP", "MOD")


@dataclass
class Ledger(Tagged):
    """The same on every rank, and fit for JSON."""

    time: float = 0.0
    steps: int = 0
    step: float = 0.0
    pore_volume: float = 0.0
    initial_volume: float = 0.0
    wetting_volume: float = 0.0
    flows: list[float] = field(default_factory=lambda: [0.0] * len(FLOWS))
    mass_error: float = 0.0
    saturation_range: list[float] = field(default_factory=list)
    vertices: int = 0
    vertex_steps: int = 0
    most_vertices: int = 0
    imbalance: float = 1.0
    newton_iterations: int = 0
    linear_iterations: int = 0
    failed_steps: int = 0
    repeated_steps: int = 0
    adaptations: int = 0
    initial_term: float = 0.0
    squares: list[float] = field(default_factory=lambda: [0.0] * len(NAMES))
    """The squares of the indicators, integrated over the run."""
    step_squares: list[float] = field(default_factory=lambda: [0.0] * len(NAMES))

    TAGS = {
        "time": "time",
        "steps": "steps",
        "step": "step",
        "pore_volume": "pore_volume",
        "initial_volume": "initial_volume",
        "wetting_volume": "wetting_volume",
        "flows": "flows",
        "mass_error": "mass_error",
        "saturation_range": "saturation_range",
        "vertices": "vertices",
        "vertex_steps": "vertex_steps",
        "most_vertices": "most_vertices",
        "imbalance": "imbalance",
        "newton_iterations": "newton_iterations",
        "linear_iterations": "linear_iterations",
        "failed_steps": "failed_steps",
        "repeated_steps": "repeated_steps",
        "adaptations": "adaptations",
        "initial_term": "initial_term",
        "squares": "squares",
        "step_squares": "step_squares",
    }

    def book_state(self, system: System) -> None:
        mesh, saturation = system.mesh, system.saturation
        volume = (system.network.pore_volume * saturation).sum()
        row = [volume, saturation.min(initial=np.inf), saturation.max(initial=-np.inf), mesh.own_cells]
        volumes, lows, highs, loads = gather_rows(mesh.comm, np.array([row])).T
        self.pore_volume, self.wetting_volume = system.total_pore_volume, float(volumes.sum())
        extremes = [*self.saturation_range, float(lows.min()), float(highs.max())]
        self.saturation_range = [min(extremes), max(extremes)]
        self.vertices, self.most_vertices = mesh.vertex_count, max(self.most_vertices, mesh.vertex_count)
        self.imbalance = max(self.imbalance, float(loads.max() / loads.mean()))
        if self.steps == 0:
            self.initial_volume = self.wetting_volume

    def book_step(self, system: System, end: float, estimate: Estimate | None) -> None:
        self.time, self.steps, self.step = end, self.steps + 1, system.step
        self.book_state(system)
        self.vertex_steps += self.vertices
        self.flows = (self.flows + system.step * system.exchange_rates()).tolist()
        gained = self.wetting_volume - self.initial_volume
        errors = gained - self.flows[0] + self.flows[1], gained + self.flows[2] - self.flows[3]
        self.mass_error = max(self.mass_error, *(abs(error) / self.pore_volume for error in errors))
        if estimate is not None:
            self.step_squares = (system.step * estimate.totals).tolist()
            self.squares = np.add(self.squares, self.step_squares).tolist()

    def history(self, estimated: bool) -> dict[str, float]:
        row = {"time": self.time, "vertices": self.vertices, "wetting_volume": self.wetting_volume}
        row |= dict(zip(FLOWS, self.flows, strict=True)) | {"step": self.step}
        row |= {"newton_iterations": self.newton_iterations, "linear_iterations": self.linear_iterations}
        if estimated:
            roots = _roots(self.step_squares, 0.0 if self.steps else self.initial_term)
            row |= {f"estimator_{name}": root for name, root in roots.items()}
        return row

    def summary(self, estimated: bool) -> dict[str, Any]:
        names = "time", "steps", "pore_volume", "mass_error", "saturation_range", "newton_iterations"
        names += "linear_iterations", "failed_steps", "repeated_steps", "adaptations", "imbalance"  # type: ignore[assignment]
        result = {name: getattr(self, name) for name in names}
        mean = self.vertex_steps / self.steps if self.steps else self.vertices
        result["vertices"] = {"final": self.vertices, "mean": mean, "max": self.most_vertices}
        result["estimator"] = None
        if estimated:
            roots: dict[str, Any] = _roots(self.squares, self.initial_term)
            parts = {name: roots.pop(name) for name in PARTS}
            largest = max(parts, key=parts.__getitem__)
            result["estimator"] = roots | {"initial": math.sqrt(self.initial_term), "parts": parts, "largest": largest}
        return result


def _roots(values: list[float], initial: float) -> dict[str, float]:
    squares = dict(zip(NAMES, values, strict=True))
    weighted = sum(squares[name] for name in PARTS)
    result = {"total": initial + squares["saturation"] + squares["pressure"]} | {name: squares[name] for name in PAPER}
    result |= {"weighted": weighted, "relative": weighted / max(squares["flow"], weighted, 1e-300)}
    return {name: math.sqrt(square) for name, square in (result | {name: squares[name] for name in PARTS}).items()}
