"""The running totals of a simulation, and the history rows and the summary that are made from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tags import Tagged
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.estimate.names import INDICATORS, WEIGHTED_PARTS
from hmmpetsc.flow.result import PhaseExchange, StepResult
from hmmpetsc.model.wells import CONTROL_NAMES
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.simulation.records import WellRecord

_PAPERS_INDICATORS = ("saturation", "pressure", "CR", "CF", "DF", "APP", "MOD")
_MOST_PLACES = 10


class GridSize(NamedTuple):
    vertices: int
    """Of the whole mesh. At the fine scale the active cells count in their place."""
    load: int
    """The cells that this rank owns."""


@dataclass
class Totals(Tagged):
    """The same on every rank, and fit for JSON. Times are in s, and volumes in m³."""

    time: float = 0.0
    steps: int = 0
    last_step: float = 0.0
    pore_volume: float = 0.0
    initial_wetting_volume: float = 0.0
    wetting_volume: float = 0.0
    exchanged: list[float] = field(default_factory=lambda: [0.0] * len(PhaseExchange._fields))
    """The volumes that have entered and left, in the order of `PhaseExchange`."""
    mass_error: float = 0.0
    """The largest so far of either phase, as a fraction of the pore volume."""
    saturation_range: list[float] = field(default_factory=list)
    vertices: int = 0
    vertex_steps: int = 0
    """The sum of the vertices over the steps."""
    most_vertices: int = 0
    imbalance: float = 1.0
    """The largest so far of the busiest rank's load over the mean."""
    newton_iterations: int = 0
    linear_iterations: int = 0
    failed_steps: int = 0
    repeated_steps: int = 0
    adaptations: int = 0
    initial_term: float = 0.0
    """The square of the estimate's term for the initial saturation."""
    squares: list[float] = field(default_factory=lambda: [0.0] * len(INDICATORS))
    """The squares of the indicators, integrated over the run."""
    last_squares: list[float] = field(default_factory=lambda: [0.0] * len(INDICATORS))
    """The same over the last step."""
    control_changes: dict[str, list[list[Any]]] = field(default_factory=dict)
    """For each well, a time and the name of its control: for its first state, and each time that it has changed."""
    arbitrary_pressure: dict[str, Any] | None = None
    """The first state with a datum: its `time`, the `count` of its datums, and the `places` of the first few."""

    TAGS = {
        "time": "time",
        "steps": "steps",
        "last_step": "step",
        "pore_volume": "pore_volume",
        "initial_wetting_volume": "initial_volume",
        "wetting_volume": "wetting_volume",
        "exchanged": "flows",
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
        "last_squares": "step_squares",
        "control_changes": "control_changes",
        "arbitrary_pressure": "arbitrary_pressure",
    }

    def record_start(self, result: StepResult, size: GridSize) -> None:
        """Collective."""
        self._record_state(result, size)
        self.initial_wetting_volume = self.wetting_volume

    def record_step(self, result: StepResult, size: GridSize, end: float) -> None:
        """Collective."""
        length = result.step.length
        self.time = end
        self.steps += 1
        self.last_step = length
        self._record_state(result, size)
        self.vertex_steps += self.vertices

        rates = result.exchange_rates()
        self.exchanged = [volume + length * rate for volume, rate in zip(self.exchanged, rates, strict=True)]
        exchanged = PhaseExchange(*self.exchanged)
        gained = self.wetting_volume - self.initial_wetting_volume
        wetting_error = gained - exchanged.wetting_in + exchanged.wetting_out
        nonwetting_error = gained + exchanged.nonwetting_in - exchanged.nonwetting_out
        self.mass_error = max(self.mass_error, max(abs(wetting_error), abs(nonwetting_error)) / self.pore_volume)

    def record_controls(self, wells: Sequence[WellRecord], datum_places: list[list[float]]) -> None:
        """Those of the present state."""
        for well in wells:
            changes = self.control_changes.setdefault(well.name, [])
            if well.control is not None and (not changes or changes[-1][1] != CONTROL_NAMES[well.control]):
                changes.append([self.time, CONTROL_NAMES[well.control]])
        if datum_places and self.arbitrary_pressure is None:
            places = datum_places[:_MOST_PLACES]
            self.arbitrary_pressure = {"time": self.time, "count": len(datum_places), "places": places}

    def record_estimate(self, squares: Floats) -> None:
        """`squares` holds that of each of the `INDICATORS`, integrated over the last step."""
        self.last_squares = squares.tolist()
        self.squares = np.add(self.squares, self.last_squares).tolist()

    def history_row(self) -> dict[str, float]:
        """The columns of `history.csv`, but for those of the estimate."""
        return {
            "time": self.time,
            "vertices": self.vertices,
            "wetting_volume": self.wetting_volume,
            **dict(zip(("wetting_in", "wetting_out", "nonwetting_in", "nonwetting_out"), self.exchanged, strict=True)),
            "step": self.last_step,
            "newton_iterations": self.newton_iterations,
            "linear_iterations": self.linear_iterations,
        }

    def estimate_columns(self) -> dict[str, float]:
        initial_term = self.initial_term if self.steps == 0 else 0.0
        return {f"estimator_{name}": value for name, value in _norms(self.last_squares, initial_term).items()}

    def summary(self) -> dict[str, Any]:
        """Its part of `summary.json`."""
        mean_vertices = self.vertex_steps / self.steps if self.steps else self.vertices
        return {
            "time": self.time,
            "steps": self.steps,
            "pore_volume": self.pore_volume,
            "mass_error": self.mass_error,
            "saturation_range": self.saturation_range,
            "newton_iterations": self.newton_iterations,
            "linear_iterations": self.linear_iterations,
            "failed_steps": self.failed_steps,
            "repeated_steps": self.repeated_steps,
            "adaptations": self.adaptations,
            "imbalance": self.imbalance,
            "vertices": {"final": self.vertices, "mean": mean_vertices, "max": self.most_vertices},
            "well_controls": {
                name: [{"time": time, "control": control} for time, control in changes]
                for name, changes in self.control_changes.items()
            },
            "arbitrary_pressure": self.arbitrary_pressure,
        }

    def estimate_summary(self) -> dict[str, Any]:
        norms = _norms(self.squares, self.initial_term)
        parts = {name: norms.pop(name) for name in WEIGHTED_PARTS}
        largest = max(parts, key=lambda name: parts[name])
        return {**norms, "initial": math.sqrt(self.initial_term), "parts": parts, "largest": largest}

    def _record_state(self, result: StepResult, size: GridSize) -> None:
        operator = result.operator
        saturation = result.state.saturation
        wetting_volume = (operator.graph.pore_volume * saturation).sum()
        own = [wetting_volume, saturation.min(initial=np.inf), saturation.max(initial=-np.inf), size.load]
        volumes, lows, highs, loads = gather_rows(operator.comm, np.array([own])).T

        self.pore_volume = operator.total_pore_volume
        self.wetting_volume = float(volumes.sum())
        extremes = [*self.saturation_range, float(lows.min()), float(highs.max())]
        self.saturation_range = [min(extremes), max(extremes)]
        self.vertices = size.vertices
        self.most_vertices = max(self.most_vertices, self.vertices)
        self.imbalance = max(self.imbalance, float(loads.max() / loads.mean()))


def _norms(indicator_squares: list[float], initial_term: float) -> dict[str, float]:
    """The figures that the results give, from the squares of the indicators `INDICATORS`."""
    squares = dict(zip(INDICATORS, indicator_squares, strict=True))
    weighted = sum(squares[name] for name in WEIGHTED_PARTS)
    reported = {
        "total": initial_term + squares["saturation"] + squares["pressure"],
        **{name: squares[name] for name in _PAPERS_INDICATORS},
        "weighted": weighted,
        "relative": weighted / max(squares["flow"], weighted, TINY),
        **{name: squares[name] for name in WEIGHTED_PARTS},
    }
    return {name: math.sqrt(square) for name, square in reported.items()}
