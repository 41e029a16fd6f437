"""A discretisation's state as the result files and the checkpoints hold it, and the way back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats
from hmmpetsc.estimate.indicators import NAMES, PARTS
from hmmpetsc.flow import fluxes
from hmmpetsc.flow.system import System
from hmmpetsc.mesh.leaves import Leaves, even_share
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.simulation.discretisation import Context, Discretisation
from hmmpetsc.simulation.records import Snapshot, StoredState, WellRecord


def well_records(problem: Problem, system: System) -> tuple[WellRecord, ...]:
    wells = system.wells
    total, wetting = (np.bincount(wells.well, rates).tolist() for rates in wells.rates.T)
    rows = zip(problem.wells, (wells.pressures + system.reference).tolist(), total, wetting, strict=True)
    return tuple(WellRecord(well.name, pressure, water, both - water) for well, pressure, both, water in rows)


def snapshot_of(now: Discretisation, time: float, indicators: Floats | None) -> Snapshot:
    """`indicators` holds their squares over the last step."""
    mesh, system = now.mesh, now.system
    cells = mesh.numbering.cells.copy()
    inverted = mesh.inverted[: mesh.own_cells]
    cells[inverted, :2] = cells[inverted, 1::-1]
    fields = {
        "saturation": system.saturation.copy(),
        "pressure": system.pressure,
        "global_pressure": system.pressure + system.by_vertex[:, fluxes.PI],
        "capillary_pressure": system.by_vertex[:, fluxes.PC].copy(),
        "pore_volume": system.network.pore_volume.copy(),
        "permeability": now.vertex_tensors,
        "velocity": now.fluxes.velocities(),
    }
    if indicators is not None:
        squares = dict(zip(NAMES, indicators.T, strict=True))
        squares["total"] = squares["pressure"] + squares["saturation"]
        squares["weighted"] = sum(squares[name] for name in PARTS)
        names = "total", "CR", "CF", "DF", "APP", "MOD", "weighted", *PARTS
        fields |= {f"estimator_{name}": np.sqrt(squares[name]) for name in names}
    return Snapshot(time, mesh.points[: mesh.owned], cells, fields)


def stored_arrays(context: Context, now: Discretisation, indicators: Floats) -> dict[str, NDArray[Any]]:
    """The leaves are left out while they are the base cells themselves."""
    mesh = now.mesh
    arrays: dict[str, NDArray[Any]] = {"unknowns": now.system.unknowns, "indicators": indicators}
    if mesh.comm.allreduce(mesh.own_cells + int(now.refinement.sum())) > mesh.base.cell_count:
        leaves = mesh.leaves
        arrays |= {"leaf_base": leaves.base, "leaf_corners": leaves.corners, "leaf_refinement": now.refinement}
    else:
        none = np.zeros(0, np.int64)
        arrays |= {"leaf_base": none, "leaf_corners": np.zeros((0, mesh.dim + 1, mesh.dim)), "leaf_refinement": none}
    if context.pool:
        arrays["cell_keys"], arrays["cell_values"] = context.pool.export()
    else:
        arrays["cell_keys"], arrays["cell_values"] = np.zeros((0, 1), np.int64), np.zeros((0, 1))
    return arrays


def restore(context: Context, stored: StoredState) -> tuple[Discretisation, Floats]:
    comm, base = context.comm, context.problem.mesh

    def share(name: str) -> NDArray[Any]:
        return stored.rows(name, *even_share(comm, stored.length(name)))

    context.reference = stored.scalars["reference_pressure"]
    if context.pool:
        if stored.length("cell_keys"):
            context.pool.restore(share("cell_keys"), share("cell_values"))
        context.pool.solves = stored.scalars["cell_solves"]
    if stored.length("leaf_base"):
        cells = share("leaf_base")
        families = Route(comm, cells * comm.size // base.cell_count)
        leaves = Leaves(families.send(cells), families.send(share("leaf_corners")))
        refinement = families.send(share("leaf_refinement"))
    else:
        leaves = Leaves.unrefined(base, np.arange(*even_share(comm, base.cell_count)))
        refinement = 0 * leaves.base
    now = Discretisation.balanced(context, leaves, refinement)
    start, stop = now.mesh.numbering.ranges[comm.rank : comm.rank + 2].tolist()
    now.system.load(stored.rows("unknowns", start, stop))
    now.system.begin_step(stored.scalars["ledger"]["time"], stored.scalars["ledger"]["time"])
    now.system.evaluate()
    return now, stored.rows("indicators", start, stop)
