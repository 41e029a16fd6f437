"""What the fine flow asks of the mesh: the flux of each edge and each perforation, and the potential of each vertex."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hmmpetsc.calibration.fine_flow import FineWells
from hmmpetsc.calibration.samples import Samples
from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY, TINY_TO_SQUARE
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.edges import edge_keys
from hmmpetsc.model.cell_grid import SplitGrid
from hmmpetsc.parallel.sum_table import SumTable


@dataclass(frozen=True, eq=False)
class EdgeTargets:
    """Sums over the faces between the samples of an edge's two ends. Each is (edges,)."""

    flux: Floats
    """From the first end to the second, in m³ Pa."""
    gross_flux: Floats
    """In both directions together."""
    contact: Floats
    """The faces' transmissibilities, in m³. Rock within the dual volumes can only lower what the edge conducts."""
    variance: Floats
    """In Pa²: that of the samples' potentials about their mean, summed over the two ends."""


@dataclass(frozen=True, eq=False)
class WellTargets:
    """Every rank holds all. Each array has a row for each vertex that a well is open to, by well and then by vertex."""

    well: Ints
    vertex: Ints
    """A global number."""
    rate: Floats
    """Into the rock, in m³ Pa."""
    fine_index: Floats
    """The sum of the well's indices in the vertex's samples, in m³."""


@dataclass(frozen=True, eq=False)
class Targets:
    edges: EdgeTargets
    wells: WellTargets
    potential: Floats
    """(local vertices,), in Pa: the mean of the samples', weighted by throughput."""
    outflow: Floats
    """(owned,): what leaves the vertex's samples for all others. Some of those are no neighbours by an edge."""


def find_targets(mesh: DualMesh, ends: Ints, split: SplitGrid, samples: Samples, wells: FineWells) -> Targets:
    """Collective. `ends` is (edges, 2): local vertices, of which the first has the lower global number."""
    shape = split.grid.shape
    own = np.flatnonzero(samples.cell < mesh.own_cell_count)
    vertex = mesh.numbers[samples.vertex[own]]
    vertex_table = SumTable(
        mesh.comm, np.ravel_multi_index(tuple(samples.indices[own].T), shape), vertex[:, None] + np.ones(1)
    )

    def vertex_of(indices: Ints) -> Ints:
        """Collective. The global vertex of each of some samples, or −1 for one that is inactive or beyond the grid."""
        found = vertex_table.at(np.ravel_multi_index(tuple(indices.T), shape, mode="clip"))[:, 0].astype(np.int64)
        return np.where((indices < shape).all(axis=1), found - 1, -1)

    # The faces between the samples of two vertices, each taken from its low side.
    beyond = np.column_stack([vertex_of(samples.indices[own] + step) for step in np.eye(mesh.dim, dtype=np.int64)])
    rows, axes = np.nonzero((beyond >= 0) & (beyond != vertex[:, None]))
    low, high = vertex[rows], beyond[rows, axes]
    flux = samples.high_flux[own[rows], axes]
    of_faces = [np.where(low < high, flux, -flux), np.abs(flux), samples.high_transmissibility[own[rows], axes]]
    edge_table = SumTable(mesh.comm, edge_keys(low, high), np.column_stack(of_faces))
    outflows = SumTable(mesh.comm, np.append(low, high), np.append(flux, -flux)[:, None])

    potential, variance = _potentials(mesh, samples)
    edge_flux, gross_flux, contact = edge_table.at(edge_keys(*mesh.numbers[ends].T)).T
    return Targets(
        edges=EdgeTargets(edge_flux, gross_flux, contact, variance[ends].sum(axis=1)),
        wells=_well_targets(wells, split, vertex_of),
        potential=potential,
        outflow=outflows.at(mesh.numbers[: mesh.owned])[:, 0],
    )


def _potentials(mesh: DualMesh, samples: Samples) -> tuple[Floats, Floats]:
    weight = samples.throughput + TINY_TO_SQUARE
    total = sum_by(samples.vertex, weight, len(mesh.points)) + TINY

    def means(values: Floats) -> Floats:
        result = sum_by(samples.vertex, weight * values, len(mesh.points)) / total
        mesh.partition.update_ghosts(result)
        return result

    potential = means(samples.potential)
    return potential, means((samples.potential - potential[samples.vertex]) ** 2)


def _well_targets(wells: FineWells, split: SplitGrid, vertex_of: Callable[[Ints], Ints]) -> WellTargets:
    """The samples of a perforated cell share its rate and its index equally."""
    perforation, indices = split.children(wells.cell)
    share = 1 / np.bincount(perforation)[perforation]
    vertex = vertex_of(indices)
    pairs, row = np.unique(np.column_stack([wells.well[perforation], vertex]), axis=0, return_inverse=True)
    rate, fine_index = (sum_by(row, share * values[perforation]) for values in (wells.rate, wells.well_index))
    return WellTargets(pairs[:, 0], pairs[:, 1], rate, fine_index)
