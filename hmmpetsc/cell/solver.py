"""Solving the cell problems of a batch. On a cell of volume 1, the cell basis w_i and the effective tensor satisfy

    ∫ K (e_i + ∇w_i) · ∇ψ = 0 for all ψ,        K_eff,ij = ∫ K (e_i + ∇w_i) · (e_j + ∇w_j).

The w_i are periodic, or zero on the sides (Dirichlet), or they let a uniform flux cross the sides (see `neumann`).

The true pressure has the least energy, so continuous elements give an upper bound on K_eff. The true flux has the least
dissipation, so a method whose flux is free of divergence gives a lower bound. `layout` lists the methods.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell import assembly, dead_rock, neumann, oversampling
from hmmpetsc.cell.cells import CellBatch, along
from hmmpetsc.cell.forms import EnergyForm, make_form
from hmmpetsc.cell.layout import UNKNOWNS, LinkLayout, Method, make_layout, node_numbers
from hmmpetsc.cell.linear import DIRECT_UP_TO, BlockSolver, CellSystem
from hmmpetsc.cell.sparsity import ENTRIES
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import groups
from hmmpetsc.core.tensors import stacks
from hmmpetsc.model.settings import CellBoundary

KEPT_ENTRIES = 4_000_000
"""The matrices of shapes that are not in use are dropped once they have more entries than this."""

# An iteration's tolerance follows the ratio of K_eff to the mean of K, along the axis that it solves for.
TOLERANCE = 1e-3
"""The tolerance is this fraction of that ratio, relative to the norm of the pressure in uniform rock."""
_FIRST_RATIO = 0.1
"""The ratio that is assumed before K_eff is known."""
_LOOSE, _FIRST_RATIO_IF_LOOSE = 0.01, 0.3
"""With a tolerance above the first, a solve takes so few iterations that guessing too low would double them."""
_REPEAT_BELOW = 0.3
"""The iteration goes on if the ratio turns out to be less than this fraction of what was assumed."""
_LEAST_RATIO = 1e-11
"""A floor under the ratio, so that the tolerance stays one that rounding errors let an iteration reach."""
_LEAST_MEAN = 1e-200
"""A floor under the mean of K, which is zero along a dead axis."""


class _Rules(NamedTuple):
    """The arguments of `CellSolver`."""

    boundary: CellBoundary
    tolerance: float
    is_for_dips: bool


class _Solution(NamedTuple):
    values: Floats
    """(d, cells, unknowns + 1): w_i, or y_i + w_i under Neumann conditions."""
    gradients: Floats
    """(cells, d, elements, m): e_i + ∇w_i along each link."""
    energies: Floats
    """(cells, d, d)."""


@dataclass(frozen=True, eq=False)
class _DiscreteProblem:
    """A batch's cell problems as they are assembled. Their matrix is with the linear solver."""

    boundary: CellBoundary
    layout: LinkLayout
    form: EnergyForm
    loads: Floats
    """(d, cells, unknowns + 1)."""
    open_directions: Floats
    """(cells, d, d): the projector on the directions in which flow can cross the cell."""

    @property
    def open_axes(self) -> Flags:
        """(cells, d)."""
        return stacks.diagonal(self.open_directions) > 0

    def solution_from(self, unknowns: Floats) -> _Solution:
        """The solution for what the linear solver has found, which has the shape of the loads."""
        if self.boundary == "neumann":
            values = neumann.with_unit_gradients(unknowns, self.loads, self.open_directions)
            added_slope = 0.0
        else:
            values = unknowns
            added_slope = 1.0
        gradients = assembly.link_gradients(self.layout, self.form, values, added_slope)
        return _Solution(values, gradients, assembly.energies(self.form.weights, gradients))


class CellSolver:
    """Solves batches of cells on this rank, and keeps what cells of one shape share. Close it after use."""

    def __init__(self, boundary: CellBoundary, tolerance: float = TOLERANCE, is_for_dips: bool = False) -> None:
        """`tolerance` is as `TOLERANCE` describes. The error in K_eff goes with its square.

        `is_for_dips` is for oversampled cells whose laminae dip. One of those can cover a whole layer of the inner box,
        and yet let a fluid rise along it. So a dead layer then closes its axis only if it crosses the margins too.
        """
        self._boundary = boundary
        self._rules = _Rules(boundary, tolerance, is_for_dips)
        self._systems: dict[tuple[Method, tuple[int, ...]], CellSystem] = {}
        """In the order of their last use."""

    def upper_bound_and_basis(self, cells: CellBatch) -> tuple[Floats, Floats]:
        """The tensors of P1 elements, (cells, d, d), and their w_i, (cells, nodes in C order, d)."""
        method: Method = "edges" if cells.is_diagonal else "p1"
        tensors = np.empty((len(cells), cells.dim, cells.dim))
        basis = np.empty((len(cells), *cells.node_shape, cells.dim))
        for rows, collapsed in _collapse_constant_axes(cells, self._boundary):
            system = self._system(method, collapsed.shape)
            tensors[rows], values = _solve_in_batches(system, method, collapsed, self._rules)
            # Along a collapsed axis, the first layer of nodes is broadcast to all.
            layers = _first_layer_where(np.not_equal(collapsed.shape, cells.shape))
            unknown_at_node = system.new_numbers[node_numbers(collapsed.shape, self._boundary)[layers]]
            basis[rows] = np.moveaxis(values[:, :, unknown_at_node], 0, -1)
        if self._boundary == "neumann":
            _subtract_coordinates(basis, cells)
        return tensors, basis.reshape(len(cells), -1, cells.dim)

    def lower_bound(self, cells: CellBatch) -> Floats:
        """(cells, d, d): the tensors of a method whose flux is free of divergence."""
        method: Method = "two_point" if cells.is_diagonal else "crouzeix_raviart"
        tensors = np.empty((len(cells), cells.dim, cells.dim))
        for rows, collapsed in _collapse_constant_axes(cells.for_lower_bound(), self._boundary):
            system = self._system(method, collapsed.shape)
            tensors[rows], _ = _solve_in_batches(system, method, collapsed, self._rules)
        return tensors

    def close(self) -> None:
        """Free PETSc's matrices and solvers."""
        for system in self._systems.values():
            system.close()
        self._systems.clear()

    def _system(self, method: Method, shape: tuple[int, ...]) -> CellSystem:
        system = self._systems.pop((method, shape), None)
        if system is None:
            self._drop_old_systems()
            system = CellSystem(make_layout(method, shape, self._boundary), shape)
        self._systems[method, shape] = system
        return system

    def _drop_old_systems(self) -> None:
        """The newest always stays, since the two bounds of one shape take turns."""
        while len(self._systems) > 1:
            if sum(system.stored_entries for system in self._systems.values()) <= KEPT_ENTRIES:
                return
            oldest = next(iter(self._systems))
            self._systems.pop(oldest).close()


def _solve_in_batches(system: CellSystem, method: Method, cells: CellBatch, rules: _Rules) -> tuple[Floats, Floats]:
    """The tensors, (cells, d, d), and the solutions' values, (d, cells, unknowns + 1), of any number of cells."""
    tensors = []
    values = []
    for start in range(0, len(cells), system.batch_size):
        batch = cells.take(slice(start, start + system.batch_size))
        batch_tensors, batch_values = _solve_batch(system, method, batch, rules)
        tensors.append(batch_tensors)
        values.append(batch_values)
    return np.concatenate(tensors), np.concatenate(values, axis=1)


def _solve_batch(system: CellSystem, method: Method, cells: CellBatch, rules: _Rules) -> tuple[Floats, Floats]:
    """What `_solve_in_batches` returns, for as many cells as fit into one matrix."""
    boundary = rules.boundary
    layout = system.layout
    form = make_form(method, cells, boundary)
    matrices, loads = assembly.assemble(layout, system.sparsity, form, cells.dim)
    components = dead_rock.find_components(layout, form, cells.dim)
    if boundary == "neumann":
        loads, open_directions = neumann.uniform_flux_loads(method, cells, layout, form, components)
    else:
        open_directions = components.is_crossed[..., None] * np.eye(cells.dim)
    problem = _DiscreteProblem(boundary, layout, form, loads, open_directions)

    if layout.unknowns == 0:
        solution = problem.solution_from(np.zeros_like(loads))
    else:
        diagonal = system.sparsity.diagonal
        matrices[:, diagonal] += dead_rock.anchors(matrices[:, diagonal], components, boundary, system.is_direct)
        solver = system.solver_for(matrices[:, ENTRIES])
        if system.needs_tolerance:
            solution = _iterate(solver, problem, cells, rules.tolerance)
        else:
            solution = _solve_once(solver, problem)
    return _effective_tensors(method, cells, problem, solution, rules), solution.values


def _solve_once(solver: BlockSolver, problem: _DiscreteProblem) -> _Solution:
    unknowns = np.zeros_like(problem.loads)
    for axis, loads in enumerate(problem.loads):
        solver.solve(loads[:, UNKNOWNS], unknowns[axis, :, UNKNOWNS])
    return problem.solution_from(unknowns)


def _iterate(solver: BlockSolver, problem: _DiscreteProblem, cell: CellBatch, tolerance: float) -> _Solution:
    """Solve a batch of one cell to a tolerance that suits its K_eff: one far below the mean of K needs a tight one."""
    mean_k = np.empty(cell.dim)
    for axis in range(cell.dim):
        integral = (cell.volumes * cell.permeability_along(axis)).sum()
        mean_k[axis] = max(integral, _LEAST_MEAN)
    # The energy norm of the pressure in uniform rock, under a unit flux or under a unit gradient.
    typical_norms = mean_k ** (-0.5 if problem.boundary == "neumann" else 0.5)

    unknowns = np.zeros_like(problem.loads)
    assumed_ratios = np.full(cell.dim, _FIRST_RATIO_IF_LOOSE if tolerance > _LOOSE else _FIRST_RATIO)
    is_pending = np.ones(cell.dim, bool)
    while True:
        tolerances = tolerance * assumed_ratios * typical_norms
        for axis, loads in enumerate(problem.loads):
            if is_pending[axis]:
                solver.solve(loads[:, UNKNOWNS], unknowns[axis, :, UNKNOWNS], tolerances[axis])
        solution = problem.solution_from(unknowns)
        ratios = np.maximum(stacks.diagonal(solution.energies[0]) / mean_k, _LEAST_RATIO)
        is_pending = problem.open_axes[0] & (ratios < _REPEAT_BELOW * assumed_ratios)
        if not is_pending.any():
            return solution
        assumed_ratios = np.where(is_pending, ratios, assumed_ratios)


def _effective_tensors(
    method: Method, cells: CellBatch, problem: _DiscreteProblem, solution: _Solution, rules: _Rules
) -> Floats:
    """(cells, d, d), with exact zeros along the axes that dead rock closes. It may overwrite the gradients."""
    open_axes = problem.open_axes
    if cells.inner:
        gradients = solution.gradients
        gradients *= open_axes[:, :, None, None]
        tensors = oversampling.inner_tensors(
            method, cells, problem.boundary, problem.layout, problem.form, gradients, rules.is_for_dips
        )
    else:
        tensors = solution.energies
    if cells.inner or problem.boundary == "dirichlet":
        # Flow would pass round a wall, through the margins or by way of the sides.
        open_axes &= ~dead_rock.has_dead_plane(cells, rules.is_for_dips)
    return stacks.restricted(tensors, open_axes)


def _collapse_constant_axes(cells: CellBatch, boundary: CellBoundary) -> Iterator[tuple[Ints, CellBatch]]:
    """The cells in groups, each with its indices, and with one voxel along each axis on which its K does not vary.

    A periodic basis does not vary there either. That spares large laminates the iteration, and its error.
    """
    is_small = cells.voxel_count <= min(DIRECT_UP_TO.values())
    if boundary != "periodic" or is_small:
        yield np.arange(len(cells)), cells
        return
    permeability = cells.permeability.reshape(len(cells), *cells.shape, -1)
    varies = np.empty((len(cells), cells.dim), bool)
    for axis in range(cells.dim):
        first_layer = permeability.take([0], 1 + axis)
        varies[:, axis] = (permeability != first_layer).reshape(len(cells), -1).any(axis=1)
    for rows in groups(varies):
        yield rows, _collapsed(cells, rows, is_constant=~varies[rows[0]])


def _collapsed(cells: CellBatch, rows: Ints, is_constant: Flags) -> CellBatch:
    """Some of the cells, with the voxels merged along the axes for which `is_constant`, of shape (d,), holds."""
    layers = _first_layer_where(is_constant)
    widths = [widths[rows] for widths in cells.widths]
    for axis in np.flatnonzero(is_constant):
        widths[axis] = widths[axis].sum(axis=1, keepdims=True)
    inner = None
    if cells.inner:
        inner = tuple(layers[axis] if is_constant[axis] else cells.inner[axis] for axis in range(cells.dim))

    tensor_shape = cells.permeability.shape[2:]
    on_grid = cells.permeability.reshape(len(cells), *cells.shape, *tensor_shape)
    permeability = on_grid[:, *layers][rows].reshape(len(rows), -1, *tensor_shape)
    return CellBatch(tuple(widths), np.ascontiguousarray(permeability), inner)


def _first_layer_where(is_collapsed: Flags) -> tuple[slice, ...]:
    """The index that takes the first layer along each collapsed axis, and all layers along the others."""
    return tuple(slice(1) if collapsed else slice(None) for collapsed in is_collapsed)


def _subtract_coordinates(basis: Floats, cells: CellBatch) -> None:
    """Turn y_i + w_i, given as (cells, *node shape, d), into w_i, in place."""
    for axis, widths in enumerate(cells.widths):
        coordinates = np.zeros((len(cells), cells.node_shape[axis]))
        coordinates[:, 1:] = np.cumsum(widths, axis=1)
        basis[..., axis] -= along(coordinates, axis, cells.dim)
