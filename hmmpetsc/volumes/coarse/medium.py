"""The effective rock on a mesh: a permeability tensor and a pore volume at every corner, and the transmissibilities.

A cell gets its tensors in one of three ways.

- Rock that is constant, and all rock when the multiscale method is off, is taken as it is: one tensor for the cell.
- Other rock has a window round each vertex, whose cell problem gives the tensor at the corners there. An edge takes
  the harmonic mean of its two corners.
- Gridded rock, with windows that follow the mesh, also has a window round the middle of each edge. It has no gap
  between its scales, and the mean of two vertices would disconnect a channel that bends between them. The diagonals
  of a box's bricks get no window: see `_is_main_edge`.
"""

from dataclasses import dataclass, fields

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.cell.values import CellValues
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.volumes.coarse import layered_rock
from hmmpetsc.volumes.coarse.cell_means import tensor_means
from hmmpetsc.volumes.coarse.point_contacts import contact_factors
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.transmissibility import NO_TENSOR, edge_transmissibilities

_RIGHT_ANGLE = 1e-12
"""Two faces are at a right angle if the square of the cosine between them is below this."""


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays over cells include the ghost cells."""

    values: CellValues
    """One row for each window, each constant rock, and each cell whose rock is taken as it is."""
    tensor_index: Ints
    """(cells, d + 1): the row of `values` at each corner."""
    pore_volumes: Floats
    """(cells, d + 1), in m³."""
    transmissibilities: Floats
    """(cells, edges), in m³: each cell's part of the transmissibility of each of its edges."""
    acts_by_edges: Flags
    """(cells,): whether its transmissibilities do not follow from the tensors at its corners alone."""
    speed_spread: Floats
    """(owned,): the variance of ln(speed) within each dual volume, as far as a finer mesh would lower it."""
    is_calibrated: bool = False

    def acting_tensors(self, mesh: DualMesh) -> tuple[Floats, Ints]:
        """The tensors that the scheme works with, as (n, d, d), and the row at each corner.

        A cell that acts by its edges counts as the one tensor that would give it the same transmissibilities:
        K = Σ T e ⊗ e / volume, over its edges e.
        """
        by_edges = self.acts_by_edges
        first, second = corner_pairs(mesh.dim).T
        corners = mesh.points[mesh.cells[by_edges]]
        edges = corners[:, second] - corners[:, first]
        weights = self.transmissibilities[by_edges] / mesh.cell_volumes[by_edges, None]
        from_edges = (edges * weights[..., None]).transpose(0, 2, 1) @ edges

        used_rows, place_among_used = np.unique(self.tensor_index[~by_edges], return_inverse=True)
        index = np.empty(self.tensor_index.shape, np.uint32)
        index[~by_edges] = place_among_used
        index[by_edges] = len(used_rows) + np.arange(len(from_edges))[:, None]
        return np.concatenate([self.values.tensor[used_rows], from_edges]), index


@dataclass(frozen=True, eq=False)
class _Tensors:
    """The part of a medium that says which tensor acts where."""

    values: CellValues
    at_corners: Ints
    """(cells, d + 1): a row of `values`."""
    at_edges: Ints
    """(cells, edges): a row of `values`, or NO_TENSOR."""


def build_medium(
    mesh: DualMesh, rocks: RockMap, pool: CellPool | None, settings: MultiscaleSettings, window_levels: Ints
) -> Medium:
    """Collective. `window_levels` is how often the windows' meshes are refined in each own cell. They need a pool."""
    box = mesh.base
    with collective_errors(mesh.comm):
        field_numbers = rocks.permeability_numbers(mesh.local_leaves)
        is_gridded = np.array([field.is_gridded for field in rocks.permeabilities])[field_numbers]
        is_varying = np.array([not field.is_constant for field in rocks.permeabilities])[field_numbers]
        has_windows = is_varying & (pool is not None)
        plain, at_corners = _plain_tensors(mesh, rocks, field_numbers, ~has_windows)
        pore_volumes = rocks.pore_volumes(mesh.leaves)
    if pool is None and any(field.is_gridded for field in rocks.permeabilities) and not isinstance(box, LayeredBox):
        plain, at_corners = _with_point_contacts_closed(mesh, plain, at_corners, is_gridded[:, 0])
    at_edges = np.full((len(mesh.cells), len(corner_pairs(mesh.dim))), NO_TENSOR)
    tensors = _Tensors(_without_error(plain), at_corners, at_edges)

    windows_follow_mesh = settings.window is None and settings.sampling is None
    has_edge_windows = has_windows & is_gridded & windows_follow_mesh
    if pool is not None:
        a, b = corner_pairs(mesh.dim).T
        conducts = layered_rock.conducting_edges(box, mesh) if isinstance(box, LayeredBox) else _is_main_edge(mesh)
        edge_has_window = has_edge_windows[:, a] & (field_numbers[:, a] == field_numbers[:, b]) & conducts
        tensors = _with_windows(tensors, mesh, pool, field_numbers, has_windows, edge_has_window, window_levels)

    arguments = (mesh, tensors.values.tensor, tensors.at_corners, tensors.at_edges)
    if isinstance(box, LayeredBox):
        transmissibilities = layered_rock.layered_transmissibilities(box, *arguments)
    else:
        transmissibilities = edge_transmissibilities(*arguments)
    return Medium(
        values=tensors.values,
        tensor_index=tensors.at_corners,
        pore_volumes=mesh.with_ghost_cells(pore_volumes),
        transmissibilities=transmissibilities,
        acts_by_edges=has_edge_windows[:, 0] | isinstance(box, LayeredBox),
        speed_spread=_speed_spread(mesh, tensors, has_edge_windows & rocks.follows_outlines),
    )


def _speed_spread(mesh: DualMesh, tensors: _Tensors, follows_mesh: Flags) -> Floats:
    """From the cell bases. If ln(speed) has the variance σ², the mean square is exp(σ²) times the squared mean."""
    values = tensors.values
    squared_mean = np.einsum("nij,nij->n", values.upper, values.upper)
    ratio = np.divide(values.flux_norm**2, squared_mean, out=np.ones(len(squared_mean)), where=squared_mean > 0)
    return mesh.sum_corners(np.log(ratio.clip(1))[tensors.at_corners] * follows_mesh) / mesh.cells_per_vertex()


def _plain_tensors(mesh: DualMesh, rocks: RockMap, field_numbers: Ints, is_plain: Flags) -> tuple[Floats, Ints]:
    """The tensors of the rock that is taken as it is, and the row at each corner that has such rock."""
    box = mesh.base
    at_corners = np.full(mesh.cells.shape, NO_TENSOR)
    parts = [np.empty((0, mesh.dim, mesh.dim))]

    def add(tensors: Floats) -> Ints:
        parts.append(tensors)
        return sum(map(len, parts[:-1])) + np.arange(len(tensors))

    for number, field in enumerate(rocks.permeabilities):
        has_it = is_plain & (field_numbers == number)
        if field.is_constant:
            at_corners[has_it] = add(field.at(box.lower[None]))
        elif isinstance(box, LayeredBox):
            for corner, cells in enumerate(has_it.T):
                corners = layered_rock.group_corners(box, mesh.points[mesh.cells[cells]], corner)
                at_corners[cells, corner] = add(tensor_means(field, corners))
        elif (cells := has_it[:, 0]).any():
            at_corners[cells] = add(tensor_means(field, mesh.points[mesh.cells[cells]]))[:, None]
    return np.concatenate(parts), at_corners


def _with_point_contacts_closed(
    mesh: DualMesh, tensors: Floats, at_corners: Ints, is_gridded: Flags
) -> tuple[Floats, Ints]:
    """Give a lower tensor to each corner at which gridded rock touches better rock only in a point."""
    trace = np.einsum("nkk->n", tensors)
    factors = contact_factors(mesh, trace[at_corners[:, 0]])
    is_lowered = (factors < 1) & is_gridded[:, None]
    lowered = tensors[at_corners[is_lowered]] * factors[is_lowered, None, None]
    at_corners = at_corners.copy()
    at_corners[is_lowered] = len(tensors) + np.arange(len(lowered))
    return np.concatenate([tensors, lowered]), at_corners


def _is_main_edge(mesh: DualMesh) -> Flags:
    """(cells, edges): whether an edge would conduct in isotropic rock.

    The diagonal of a brick would not. It conducts only by a tensor's off-diagonal entries, for which the windows of
    its vertices will do.
    """
    products = np.einsum("nak,nbk->nab", mesh.gradients, mesh.gradients)
    a, b = corner_pairs(mesh.dim).T
    return products[:, a, b] ** 2 > _RIGHT_ANGLE * products[:, a, a] * products[:, b, b]


def _with_windows(
    tensors: _Tensors,
    mesh: DualMesh,
    pool: CellPool,
    field_numbers: Ints,
    has_windows: Flags,
    edge_has_window: Flags,
    window_levels: Ints,
) -> _Tensors:
    """Add the tensors of the windows at the corners of some cells, and at the middles of some edges."""
    vertices = mesh.cells[has_windows]
    cells, edges = np.nonzero(edge_has_window)
    edge_ends = mesh.cells[cells[:, None], corner_pairs(mesh.dim)[edges]]

    # A window lies midway between two vertices. For a vertex's own window, that vertex stands twice.
    ends = np.concatenate([np.column_stack([vertices, vertices]), edge_ends])
    window_fields = np.append(field_numbers[has_windows], field_numbers[cells, corner_pairs(mesh.dim)[edges, 0]])
    solved, rows = _solve_windows(mesh, pool, ends, window_fields, window_levels)
    rows = rows + len(tensors.values.tensor)

    at_corners = tensors.at_corners.copy()
    at_corners[has_windows] = rows[: len(vertices)]
    at_edges = tensors.at_edges.copy()
    at_edges[edge_has_window] = rows[len(vertices) :]
    return _Tensors(_concatenated(tensors.values, solved), at_corners, at_edges)


def _solve_windows(
    mesh: DualMesh, pool: CellPool, ends: Ints, field_numbers: Ints, window_levels: Ints
) -> tuple[CellValues, Ints]:
    """The values of the distinct windows midway between (n, 2) pairs of vertices, and the row of each pair."""
    i, j = ends.T
    first, rows = distinct(np.column_stack([np.minimum(i, j), np.maximum(i, j), field_numbers]))
    i, j = ends[first].T

    levels = np.zeros(len(mesh.points), np.int64)
    np.maximum.at(levels, mesh.cells.ravel(), mesh.with_ghost_cells(window_levels).repeat(mesh.dim + 1))
    mesh.partition.update_ghosts(levels)
    return pool.evaluate(field_numbers[first], *window_boxes(mesh, i, j), np.maximum(levels[i], levels[j])), rows


def window_boxes(mesh: DualMesh, i: Ints, j: Ints) -> tuple[Floats, Floats]:
    """Collective. The (n, d) centres and sizes, in m, of the windows midway between n pairs of local vertices."""
    dual_sizes = mesh.dual_sizes()
    centres = (mesh.points[i] + mesh.points[j]) / 2
    sizes = np.sqrt(dual_sizes[i] * dual_sizes[j])
    if isinstance(mesh.base, LayeredBox):
        centres[:, -1], sizes[:, -1] = layered_rock.window_heights(mesh.base, mesh.points[i, -1], mesh.points[j, -1])
    return centres, sizes


def _without_error(tensors: Floats) -> CellValues:
    """Tensors that no cell problem made, and which so carry no error of one."""
    eigenvalues = np.linalg.eigvalsh(tensors).astype(np.float64)
    zeros = np.zeros(len(tensors))
    never = np.zeros(len(tensors), dtype=bool)
    return CellValues(
        tensor=tensors,
        lower=tensors,
        upper=tensors,
        k_min=eigenvalues[:, 0],
        k_max=eigenvalues[:, -1],
        flux_jump=zeros,
        sampling_error=zeros,
        flux_norm=zeros,
        gap=zeros,
        subsampled=never,
        refinable=never,
    )


def _concatenated(first: CellValues, second: CellValues) -> CellValues:
    names = [field.name for field in fields(CellValues)]
    return CellValues(**{name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names})
