"""What a checkpoint holds of the coarse scale, and the way back. Every name here is part of its format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.adapt.controller import MeshMemory
from hmmpetsc.calibration.calibrator import CalibrationMemory
from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.state import FlowState
from hmmpetsc.mesh.balance import even_share
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.simulation.coarse.discretisation import Discretisation, Discretiser
from hmmpetsc.simulation.coarse.limits import LimitMemory
from hmmpetsc.simulation.records import StoredState
from hmmpetsc.simulation.stored import restored_state, state_arrays


@dataclass(frozen=True)
class CoarseScalars:
    """They are the same on every rank."""

    mesh_memory: MeshMemory
    cell_solves: int
    calibration: CalibrationMemory | None = None
    limits: LimitMemory | None = None
    """None if the run has no windows for its curves. One that began without them goes on so."""

    def to_record(self) -> dict[str, Any]:
        return {
            "memory": self.mesh_memory.to_record(),
            "cell_solves": self.cell_solves,
            "calibration": self.calibration and self.calibration.to_record(),
            "limits": self.limits and self.limits.to_record(),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "CoarseScalars":
        calibration = CalibrationMemory.from_record(record["calibration"]) if record.get("calibration") else None
        limits = LimitMemory.from_record(record["limits"]) if record.get("limits") else None
        return cls(MeshMemory.from_record(record["memory"]), record["cell_solves"], calibration, limits)


def stored_arrays(
    discretiser: Discretiser, discretisation: Discretisation, state: FlowState, indicators: Floats
) -> dict[str, NDArray[Any]]:
    """Collective. This rank's rows. The leaves are left out while they are the base cells themselves.

    A calibrated run stores its pore volumes, since they come of an earlier flow than its last one.
    """
    mesh = discretisation.mesh
    leaves = mesh.leaves
    window_levels = discretisation.volumes.window_levels
    is_base_mesh = mesh.comm.allreduce(len(leaves)) == mesh.base.cell_count
    has_finer_cell_meshes = mesh.comm.allreduce(bool(window_levels.any()))
    is_calibrated = discretiser.calibrator is not None
    gradients = discretisation.gradients
    has_values_by_leaf = has_finer_cell_meshes or is_calibrated or gradients is not None
    kept = slice(0) if is_base_mesh and not has_values_by_leaf else slice(None)

    pool = discretiser.maker.pool
    cell_keys, cell_values = pool.export() if pool else (np.zeros((0, 1), np.int64), np.zeros((0, 1)))
    return {
        **state_arrays(state),
        "indicators": indicators,
        "leaf_base": leaves.base[kept],
        "leaf_corners": leaves.corners[kept],
        "leaf_refinement": window_levels[kept],
        "leaf_pore_volumes": discretisation.volumes.medium.pore_volumes[: len(leaves) * is_calibrated],
        "cell_keys": cell_keys,
        "cell_values": cell_values,
        **(discretiser.window_curves.pool.export() if discretiser.window_curves else {}),
        **({} if gradients is None else {"leaf_gradients": gradients}),
    }


def restore_discretisation(
    discretiser: Discretiser, comm: MPI.Comm, stored: StoredState, problem: Problem
) -> Discretisation:
    """Collective. The pools' caches are filled first, so that no cell problem is solved again."""

    def even_part(name: str) -> NDArray[Any]:
        return stored.rows(name, *even_share(comm, stored.length(name)))

    pool = discretiser.maker.pool
    if pool:
        if stored.length("cell_keys"):
            pool.restore(even_part("cell_keys"), even_part("cell_values"))
    if curves := discretiser.window_curves:
        curves.pool.restore({name: even_part(name) for name in curves.pool.export()})
    if stored.length("leaf_base") == 0:
        return discretiser.on_base_mesh()
    base = problem.mesh
    leaves = Leaves(even_part("leaf_base"), even_part("leaf_corners"))
    # An even part may cut a family in two, so each leaf first goes to a rank that its base cell alone decides.
    route = Route(comm, (leaves.base - leaves.base % base.cells_kept_together) * comm.size // base.cell_count)
    pore_volumes = route.send(even_part("leaf_pore_volumes")) if discretiser.calibrator else None
    has_gradients = curves and problem.multiscale.limit == "auto"
    gradients = route.send(even_part("leaf_gradients")) if has_gradients else None
    return discretiser.on_leaves(leaves.sent(route), route.send(even_part("leaf_refinement")), pore_volumes, gradients)


def restore_state(discretisation: Discretisation, stored: StoredState) -> tuple[FlowState, Floats]:
    """Collective. The state and the indicators."""
    partition = discretisation.mesh.partition
    rows = (partition.first, partition.first + partition.owned)
    return restored_state(discretisation.operator, stored), stored.rows("indicators", *rows)
