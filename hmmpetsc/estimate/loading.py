"""Copying the pieces of a vertex from the arrays of the mesh and of a step into a batch."""

from typing import NamedTuple

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import tensor_at, weighted_sum
from hmmpetsc.core.tensors.vectors import unsigned
from hmmpetsc.estimate.batch import EQUATIONS, PieceBatch, PieceGeometry, store_tensor
from hmmpetsc.estimate.cells import EstimatorCells
from hmmpetsc.estimate.driving_force import (
    NODAL_MOBILITY_N,
    NODAL_MOBILITY_W,
    NODAL_SATURATION,
    PhaseMobilities,
    edge_drops,
)
from hmmpetsc.estimate.patches import Patches
from hmmpetsc.estimate.reference import ReferencePiece


class StepFields(NamedTuple):
    """What the kernels read of a solved step. Fluxes are [TOTAL, WETTING], in m³/s."""

    new: Floats
    """(local sub-volumes, 6): the nodal values of `driving_force` at the step's end."""
    old: Floats
    """The same at its start."""
    new_extra_drops: Floats
    """As `CellFluxes.extra_drops` gives them, like the next."""
    old_extra_drops: Floats
    dual_fluxes: Floats
    """(cells, edges, 2): the flux of u through each edge's dual face, from its first corner to its second."""
    inflows: Floats
    """(d × boundary faces, 2): what is given to enter each vertex of each boundary face."""
    net_outflows: Floats
    """(owned, 2): what u must take out of each dual volume, through all of its faces."""


class _Corner(NamedTuple):
    """Where a piece lies in the mesh."""

    vertex: int
    cell: int
    number: int
    """Among the corners of the cell."""


@fastmath
def load_patch(
    cells: EstimatorCells,
    patches: Patches,
    step: StepFields,
    reference: ReferencePiece,
    vertex: int,
    batch: PieceBatch,
    offset: int,
    dim: int,
) -> float:
    """Copy the pieces of a vertex into the batch, from its column `offset` on. Both numbers are unsigned.

    It returns ∫ (Φ (ΔS − ΔS_vertex))² over the dual volume, in m³, where Φ is the porosity and ΔS the step's change of
    saturation. That is the one integral that needs neither u nor V, and its values are at hand here.
    """
    storage_variation = 0.0
    first = patches.start[vertex]
    for number in range(first, patches.start[vertex + unsigned(1)]):
        cell, corner_number = divmod(unsigned(patches.corners[number]), unsigned(dim + 1))
        corner = _Corner(vertex, cell, corner_number)
        piece = offset + number - first
        storage_variation += _storage_variation(cells, step, reference, corner, dim)
        _load_flows(cells, step, reference, corner, batch, piece, dim)
        _load_geometry(cells, reference, corner, batch.geometry, piece, dim)
        for equation in range(EQUATIONS):
            net_outflow = patches.outflow_fractions[number] * step.net_outflows[vertex, equation]
            batch.flows[equation].imbalance[piece] = net_outflow
    return storage_variation


@fastmath
def _load_flows(
    cells: EstimatorCells,
    step: StepFields,
    reference: ReferencePiece,
    corner: _Corner,
    batch: PieceBatch,
    piece: int,
    dim: int,
) -> None:
    """The drops of V along a piece's edges, and the flux of u through its dual faces."""
    own = cells.subvolumes[corner.cell, corner.number]
    new_mobilities = _centroid_mobilities(cells, step.new, reference, corner, dim)
    old_mobilities = _centroid_mobilities(cells, step.old, reference, corner, dim)
    for k in range(dim):
        other_corner = reference.other_corners[corner.number, k]
        other = cells.subvolumes[corner.cell, other_corner]
        new_drops = edge_drops(step.new, own, other, new_mobilities)
        old_drops = edge_drops(step.old, own, other, old_mobilities)
        edge = reference.cell_edges[corner.number, k]
        direction = _direction(corner.number, other_corner)
        for equation in range(EQUATIONS):
            flow = batch.flows[equation]
            flow.new_drops[k, piece] = new_drops[equation]
            flow.old_drops[k, piece] = old_drops[equation]
            if len(step.new_extra_drops):
                flow.new_drops[k, piece] += step.new_extra_drops[corner.cell, corner.number, other_corner, equation]
                flow.old_drops[k, piece] += step.old_extra_drops[corner.cell, corner.number, other_corner, equation]
            flow.correction_on_dual_faces[k, piece] = direction * step.dual_fluxes[corner.cell, edge, equation]


@fastmath
def _load_geometry(
    cells: EstimatorCells, reference: ReferencePiece, corner: _Corner, geometry: PieceGeometry, piece: int, dim: int
) -> None:
    geometry.volume[piece] = cells.volumes[corner.cell] / (dim + 1)
    for k in range(dim):
        other_corner = reference.other_corners[corner.number, k]
        other_vertex = cells.vertices[corner.cell, other_corner]
        for axis in range(dim):
            geometry.edges[k, axis, piece] = cells.points[other_vertex, axis] - cells.points[corner.vertex, axis]
        contrast = cells.edge_contrasts[corner.cell, reference.cell_edges[corner.number, k]]
        geometry.edge_contrasts[k, piece] = _direction(corner.number, other_corner) * contrast

    permeability = tensor_at(cells.tensors, cells.tensor_index[corner.cell, corner.number])
    store_tensor(geometry.permeability, piece, dim, permeability)
    store_tensor(geometry.resistance, piece, dim, tensor_at(cells.resistances, corner.vertex))
    if len(cells.exact_tensors):
        exact = tensor_at(cells.exact_tensors, corner.vertex)
        store_tensor(geometry.permeability_error, piece, dim, weighted_sum(exact, 1.0, permeability, -1.0))


@fastmath
def _direction(start: int, end: int) -> float:
    """+1 if the cell's edge between two corners runs from `start` to `end`, and −1 if it runs the other way."""
    return 1.0 if start < end else -1.0


@fastmath
def _centroid_mobilities(
    cells: EstimatorCells, nodal: Floats, reference: ReferencePiece, corner: _Corner, dim: int
) -> PhaseMobilities:
    """The mobilities, interpolated to the piece's centroid."""
    own = cells.subvolumes[corner.cell, corner.number]
    own_weight = 1 - dim * reference.centroid
    wetting = own_weight * nodal[own, NODAL_MOBILITY_W]
    nonwetting = own_weight * nodal[own, NODAL_MOBILITY_N]
    for k in range(dim):
        other = cells.subvolumes[corner.cell, reference.other_corners[corner.number, k]]
        wetting += reference.centroid * nodal[other, NODAL_MOBILITY_W]
        nonwetting += reference.centroid * nodal[other, NODAL_MOBILITY_N]
    return PhaseMobilities(wetting, nonwetting)


@fastmath
def _storage_variation(
    cells: EstimatorCells, step: StepFields, reference: ReferencePiece, corner: _Corner, dim: int
) -> float:
    """∫ (Φ (ΔS − ΔS_vertex))² over a piece. There ΔS − ΔS_vertex = Σ_k x_k a_k, with its values a at the corners."""
    own = cells.subvolumes[corner.cell, corner.number]
    own_change = step.new[own, NODAL_SATURATION] - step.old[own, NODAL_SATURATION]
    total = 0.0
    squares = 0.0
    for k in range(dim):
        other = cells.subvolumes[corner.cell, reference.other_corners[corner.number, k]]
        a_k = step.new[other, NODAL_SATURATION] - step.old[other, NODAL_SATURATION] - own_change
        total += a_k
        squares += a_k**2
    # By symmetry, the second moments have only two distinct entries.
    mixed_products = total**2 - squares
    mean_square = reference.second_moments[0, 0] * squares + reference.second_moments[0, 1] * mixed_products
    volume = cells.volumes[corner.cell] / (dim + 1)
    return cells.pore_volumes[corner.cell, corner.number] ** 2 / volume * mean_square
