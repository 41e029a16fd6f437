"""Watching which limit holds in the windows, as the flow changes. Everything here is collective.

A window's share of the flow is that of its dual volume in Σ volume × (|u_w| + |u_n|). So fluids that pass each other
count, though their total velocity is zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.tags import Tagged
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.result import StepResult
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.simulation.coarse.discretisation import Discretisation
from hmmpetsc.volumes.coarse.capillary_numbers import CHANGE_OF_LIMIT, SURELY_CAPILLARY, SURELY_VISCOUS, flow_gradients
from hmmpetsc.volumes.coarse.window_curves import WindowCurves

_HYSTERESIS = 2.0
"""A window has the wrong limit if its number is beyond CHANGE_OF_LIMIT by this factor."""
_MOST_WRONG = 0.05
"""The limits are chosen again when such windows have this share of the flow, or of the pores."""
_AT_REST = 1e-7
"""The fluids have not moved if their mean way is under this fraction of a cell."""
_MOST_UNSURE = 0.2
"""The run warns if a larger share of its flow lies between the limits, or in one that the case has forced."""


@dataclass
class LimitMemory(Tagged):
    """The integrals over time of the flow through the windows, in m⁴. A restart needs them."""

    capillary: float = 0.0
    between: float = 0.0
    viscous: float = 0.0
    """Windows whose Pc does not vary count here."""
    changes: int = 0
    """How often the limits were chosen again after the start."""

    TAGS = {"capillary": "capillary", "between": "between", "viscous": "viscous", "changes": "changes"}

    def summary(self) -> dict[str, Any]:
        """The keys of `capillary_limits` in the summary."""
        parts = {"capillary": self.capillary, "between": self.between, "viscous": self.viscous}
        total = sum(parts.values())
        return {name: part / total if total > 0 else 0.0 for name, part in parts.items()} | {"changes": self.changes}


class LimitWatch:
    def __init__(self, problem: Problem, curves: WindowCurves, memory: LimitMemory) -> None:
        self._problem = problem
        self._curves = curves
        self.memory = memory

    def better_gradients(self, discretisation: Discretisation, result: StepResult) -> Floats | None:
        """Those of this flow, if the windows should choose their limits again by them."""
        laid = discretisation.laid
        if laid is None or self._problem.multiscale.limit != "auto":
            return None
        gradients = self._by_base_cell(discretisation, self._gradients(discretisation, result))
        if laid.gradients is None:
            return gradients
        numbers = self._curves.numbers(laid, gradients) / CHANGE_OF_LIMIT
        is_wrong = np.where(laid.is_capillary, numbers > _HYSTERESIS, numbers < 1 / _HYSTERESIS)
        weights = [_at_windows(discretisation, each) for each in (_flows(result), result.operator.graph.pore_volume)]
        wrong, total = reduced(discretisation.mesh.comm, [np.dot(weights, is_wrong), np.sum(weights, axis=1)])
        return gradients if (wrong > _MOST_WRONG * total).any() else None

    def record(self, discretisation: Discretisation, result: StepResult) -> None:
        """Add an accepted step."""
        assert discretisation.laid is not None
        numbers = self._curves.numbers(discretisation.laid, self._gradients(discretisation, result))
        flows = result.step.length * _at_windows(discretisation, _flows(result))
        sums = sum_by(np.searchsorted([SURELY_CAPILLARY, SURELY_VISCOUS], numbers), flows, 3)
        capillary, between, viscous = reduced(discretisation.mesh.comm, sums).tolist()
        self.memory.capillary += capillary
        self.memory.between += between
        self.memory.viscous += viscous

    def warning(self) -> str | None:
        """On the run so far."""
        mesh, memory = self._problem.mesh, self.memory
        bulk_volume = np.prod(mesh.upper - mesh.lower) * mesh.thickness
        if memory.capillary + memory.between + memory.viscous < _AT_REST * bulk_volume * mesh.spacing.min():
            return None
        shares = memory.summary()
        limit = self._problem.multiscale.limit
        other = {"capillary": "viscous", "viscous": "capillary"}.get(limit)
        if other and shares[other] > _MOST_UNSURE:
            return (
                f'multiscale.limit is "{limit}", but {100 * shares[other]:.0f} % of the flow is in the {other} limit. '
                'The fronts may be far off. "auto" chooses by the capillary number'
            )
        if shares["between"] > _MOST_UNSURE:
            return (
                f"{100 * shares['between']:.0f} % of the flow lies between the capillary and the viscous limit, where "
                "neither's effective curves hold. Run once with each as multiscale.limit to see how much that matters, "
                'or use solver.scale = "fine"'
            )
        return None

    def _gradients(self, discretisation: Discretisation, result: StepResult) -> Floats:
        """(own cells, d)."""
        velocities = discretisation.cell_fluxes.cell_velocities(result)
        return flow_gradients(self._problem, discretisation.volumes, velocities)[: discretisation.mesh.own_cell_count]

    @staticmethod
    def _by_base_cell(discretisation: Discretisation, gradients: Floats) -> Floats:
        """Each leaf takes the mean of its base cell, which a later mesh can take over."""
        mesh = discretisation.mesh
        _, family = mesh.leaves.families()
        volumes = mesh.cell_volumes[: mesh.own_cell_count]
        sums = np.column_stack([sum_by(family, volumes * column) for column in gradients.T])
        return (sums / sum_by(family, volumes)[:, None])[family]


def _flows(result: StepResult) -> Floats:
    """(owned,), in m⁴/s: about volume × (|u_w| + |u_n|)."""
    graph = result.operator.graph
    ends = graph.connections.volumes
    total, wetting = result.fluxes()[:, [TOTAL, WETTING]].T
    lengths = np.linalg.norm(graph.centres[ends[:, 1]] - graph.centres[ends[:, 0]], axis=1)
    moved = (np.abs(wetting) + np.abs(total - wetting)) * lengths
    return sum_by(ends.ravel(), moved.repeat(2) / 2, graph.partition.local)[: graph.partition.owned]


def _at_windows(discretisation: Discretisation, amounts: Floats) -> Floats:
    """Each window's part of the (owned,) amounts. A ghost's is 0."""
    assert discretisation.laid is not None
    graph = discretisation.volumes.graph
    with_ghosts = np.append(amounts, np.zeros(graph.partition.local - len(amounts)))
    return (with_ghosts[graph.volume_of_subvolumes()] * graph.subvolumes.pore_fraction)[discretisation.laid.subvolumes]
